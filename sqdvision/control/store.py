"""The state directory: observations, each region's memory and position, incidents, and waiting messages."""

import json
import sqlite3
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from datetime import datetime
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sqdvision.control import database
from sqdvision.detection.observation import Observation
from sqdvision.files import write_atomically

Record = dict[str, Any]


def to_json(record: object) -> str:
    return json.dumps(record, allow_nan=False)


class Store:
    """With no folder, only what the outputs need is kept, and only until the process ends."""

    def __init__(self, folder: Path | None) -> None:
        self.lasting = folder is not None
        with ExitStack() as stack, database.explained(folder or Path()):
            self.folder = folder or Path(stack.enter_context(TemporaryDirectory(prefix="sqdvision-")))
            if folder:
                stack.enter_context(closing(database.lock(folder)))
            self._connection = stack.enter_context(closing(database.connect(folder)))
            self._resources = stack.pop_all()
        self._lock = threading.RLock()
        self.site = self.setting("site") or ""

    def __enter__(self) -> "Store":
        return self

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._resources.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._lock, database.explained(self.folder):
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.execute("COMMIT")
            except BaseException:
                with suppress(sqlite3.Error):
                    self._connection.execute("ROLLBACK")
                raise

    def execute(self, statement: str, *values: object) -> list[sqlite3.Row]:
        with self._lock, database.explained(self.folder):
            return self._connection.execute(statement, values).fetchall()

    def vacuum(self) -> None:
        """Give free pages back to the disk."""
        with self._lock, database.explained(self.folder):
            self._connection.executescript("PRAGMA incremental_vacuum")

    def setting(self, key: str) -> str | None:
        return next((row[0] for row in self.execute("SELECT value FROM settings WHERE key = ?", key)), None)

    def marks(self, region: str) -> dict[str, str]:
        return {row[0]: row[1] for row in self.execute("SELECT name, mark FROM marks WHERE region = ?", region)}

    def reply_to(self, region: str, key: str) -> Record | None:
        rows = self.execute("SELECT record FROM observations WHERE region = ? AND key = ?", region, key)
        return json.loads(rows[0][0]) if rows else None

    def add_observation(self, observation: Observation, key: str | None) -> None:
        values = observation.region, observation.time.timestamp(), time.time(), observation.alarm, key
        self.execute("INSERT INTO observations VALUES (NULL, ?, ?, ?, ?, ?, ?)", *values, to_json(observation.record()))

    def add_notice(self, notice: Record) -> None:
        now = time.time()
        self.execute("INSERT INTO notices VALUES (NULL, ?, ?, ?, ?)", notice["region"], now, now, to_json(notice))

    def open_incident(self, observation: Observation, pictures: dict[str, bytes]) -> Record:
        """The pictures are written first. If the commit never comes, the next incident takes their names."""
        when, size = observation.time.isoformat(), sum(map(len, pictures.values()))
        number = self.execute(
            "INSERT INTO incidents (region, first_index, opened, last_alarm, stored, alarms, box, pictures, bytes) "
            "VALUES (?, ?, ?, ?, ?, 1, ?, ?, ?) RETURNING id",
            *(observation.region, observation.index, when, when, time.time()),
            *(to_json(observation.box), to_json(list(pictures)), size),
        )[0][0]
        for kind, jpeg in pictures.items():
            with write_atomically(self.picture_path(number, kind)) as file:
                file.write(jpeg)
        return self.incidents("id = ?", number)[0]

    def prolong_incident(self, observation: Observation) -> None:
        self.execute(
            "UPDATE incidents SET alarms = alarms + 1, last_alarm = ? WHERE region = ? AND ended IS NULL",
            *(observation.time.isoformat(), observation.region),
        )

    def end_incident(self, region: str, when: datetime) -> Record | None:
        rows = self.execute(
            "UPDATE incidents SET ended = ?, stored = ? WHERE region = ? AND ended IS NULL RETURNING id",
            *(when.isoformat(), time.time(), region),
        )
        return self.incidents("id = ?", rows[0][0])[0] if rows else None

    def incidents(self, condition: str, *values: object, limit: int = 1) -> list[Record]:
        """The newest first. `condition` is the program's own SQL, never a user's text."""
        rows = self.execute(
            "SELECT id, region, first_index, opened, last_alarm, ended, alarms, box, pictures, review, note "
            f"FROM incidents WHERE {condition} ORDER BY id DESC LIMIT ?",
            *(*values, limit),
        )
        return [{**row, "box": json.loads(row["box"]), "pictures": json.loads(row["pictures"])} for row in rows]

    def picture_path(self, incident: int, kind: str) -> Path:
        return self.folder / "pictures" / f"{incident}-{kind}.jpg"

    def picture(self, incident: int, kind: str) -> bytes | None:
        try:
            return self.picture_path(incident, kind).read_bytes()
        except FileNotFoundError:
            return None
