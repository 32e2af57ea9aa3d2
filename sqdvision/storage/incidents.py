"""Stored incidents, and their pictures."""

import json
import time
from datetime import datetime
from pathlib import Path

from sqdvision.files import write_atomically
from sqdvision.storage.database import Database, Record, to_json
from sqdvision.watching.observation import Observation


class Incidents:
    def __init__(self, database: Database) -> None:
        self._database = database

    def open(self, observation: Observation, pictures: dict[str, bytes]) -> Record:
        """The pictures are written first. If the commit never comes, the next incident takes their names."""
        when, size = observation.time.isoformat(), sum(map(len, pictures.values()))
        number = self._database.execute(
            "INSERT INTO incidents (region, first_index, opened, last_alarm, stored, alarms, box, pictures, bytes) "
            "VALUES (?, ?, ?, ?, ?, 1, ?, ?, ?) RETURNING id",
            *(observation.region, observation.index, when, when, time.time()),
            *(to_json(observation.box), to_json(list(pictures)), size),
        )[0][0]
        for kind, jpeg in pictures.items():
            with write_atomically(self.picture_path(number, kind)) as file:
                file.write(jpeg)
        return self._select("id = ?", number)[0]

    def prolong(self, observation: Observation) -> None:
        self._database.execute(
            "UPDATE incidents SET alarms = alarms + 1, last_alarm = ? WHERE region = ? AND ended IS NULL",
            *(observation.time.isoformat(), observation.region),
        )

    def end(self, region: str, when: datetime) -> Record | None:
        rows = self._database.execute(
            "UPDATE incidents SET ended = ?, stored = ? WHERE region = ? AND ended IS NULL RETURNING id",
            *(when.isoformat(), time.time(), region),
        )
        return self._select("id = ?", rows[0][0])[0] if rows else None

    def find(self, number: int) -> Record | None:
        return next(iter(self._select("id = ?", number)), None)

    def newest(self, *, before: int, region: str, limit: int) -> list[Record]:
        """An empty `region` stands for all."""
        return self._select("id < ? AND ? IN ('', region)", before, region, limit=limit)

    def review(self, number: int, review: str | None, note: str | None) -> None:
        """None leaves either as it is."""
        self._database.execute(
            "UPDATE incidents SET review = coalesce(?, review), note = coalesce(?, note) WHERE id = ?",
            review,
            note,
            number,
        )

    def withdraw_acceptances(self, region: str) -> None:
        self._database.execute(
            "UPDATE incidents SET review = 'acknowledged' WHERE region = ? AND review = 'accepted'", region
        )

    def _select(self, condition: str, *values: object, limit: int = 1) -> list[Record]:
        """The newest first."""
        rows = self._database.execute(
            "SELECT id, region, first_index, opened, last_alarm, ended, alarms, box, pictures, review, note "
            f"FROM incidents WHERE {condition} ORDER BY id DESC LIMIT ?",
            *(*values, limit),
        )
        return [{**row, "box": json.loads(row["box"]), "pictures": json.loads(row["pictures"])} for row in rows]

    def picture_path(self, incident: int, kind: str) -> Path:
        return self._database.folder / "pictures" / f"{incident}-{kind}.jpg"

    def picture(self, incident: int, kind: str) -> bytes | None:
        try:
            return self.picture_path(incident, kind).read_bytes()
        except FileNotFoundError:
            return None
