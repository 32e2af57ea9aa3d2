"""What the state keeps of flights: which photographs it has taken in, and the views of regions with no model.

They are marks, so they are committed with an observation, follow a renamed region, and outlast retention.
"""

import hashlib
import json
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from sqdvision.files import write_atomically
from sqdvision.site.storage.checkpoints import unpack_arrays
from sqdvision.site.storage.database import Database, connect_to_read, explained, to_json
from sqdvision.site.storage.tables.regions import last_unsaved

_PHOTOGRAPH, _VIEW = "//photograph/", "//view"  # No file of a source has such a name.
_NO_REGION = ""


def photograph_mark(digest: str, flight: float) -> tuple[str, str]:
    """A name and a mark. `flight` is the time of the card's last photograph."""
    return _PHOTOGRAPH + digest, repr(flight)


class Photographs:
    def __init__(self, database: Database) -> None:
        self._database = database

    def placed(self) -> dict[str, str]:
        """The region of each that went to one, by its digest."""
        query = "SELECT name, region FROM marks WHERE region != ? AND name LIKE ?"
        rows = self._database.execute(query, _NO_REGION, f"{_PHOTOGRAPH}%")
        return {row[0].removeprefix(_PHOTOGRAPH): row[1] for row in rows}

    def set_placed(self, digest: str, region: str, flight: float) -> None:
        """For one that gives no observation."""
        self._set(region, *photograph_mark(digest, flight))

    def unplaced(self, site: str) -> dict[str, str]:
        """Why each went to no region, by its digest, when the regions were those that `site` stands for."""
        rows = self._database.execute("SELECT name, mark FROM marks WHERE region = ?", _NO_REGION)
        marks = {row[0].removeprefix(_PHOTOGRAPH): json.loads(row[1]) for row in rows}
        return {digest: reason for digest, (then, reason) in marks.items() if then == site}

    def set_unplaced(self, digest: str, site: str, reason: str) -> None:
        self._set(_NO_REGION, _PHOTOGRAPH + digest, to_json([site, reason]))

    def view(self, region: str) -> Path | None:
        rows = self._database.execute("SELECT mark FROM marks WHERE region = ? AND name = ?", region, _VIEW)
        return self._database.folder / rows[0][0] if rows else None

    def set_view(self, region: str, jpeg: bytes) -> None:
        name = f"views/{hashlib.sha256(jpeg).hexdigest()[:16]}.jpg"
        with write_atomically(self._database.folder / name, private=True) as file:
            file.write(jpeg)
        self._set(region, _VIEW, name)

    def _set(self, region: str, name: str, mark: str) -> None:
        self._database.execute("INSERT OR REPLACE INTO marks VALUES (?, ?, ?)", region, name, mark)


@dataclass
class StoredEvidence:
    """Of one region. `seen` is the time of its last picture, which for a photograph is the end of its flight."""

    value: float = 0.0
    incident: bool = False
    seen: float = float("-inf")


def stored_evidence(folder: Path, names: list[str]) -> dict[str, StoredEvidence]:
    """As of one commit, also beside the process that writes."""
    found = {name: StoredEvidence() for name in names}
    with explained(folder):
        if not (connection := connect_to_read(folder)):
            return found
        with closing(connection):
            connection.execute("BEGIN")
            alarming = {row[0] for row in connection.execute("SELECT region FROM incidents WHERE ended IS NULL")}
            for name, evidence in found.items():
                memory, *times = connection.execute(
                    "SELECT (SELECT memory FROM regions WHERE name = ?1), "
                    "(SELECT time FROM observations WHERE region = ?1 ORDER BY id DESC LIMIT 1), "
                    "(SELECT max(CAST(mark AS REAL)) FROM marks WHERE region = ?1 AND name LIKE ?2)",
                    [name, f"{_PHOTOGRAPH}%"],
                ).fetchone()
                evidence.value = json.loads(unpack_arrays(memory)[0].tobytes())["value"] if memory else 0.0
                if unsaved := last_unsaved(lambda query, *values: connection.execute(query, values).fetchall(), name):
                    evidence.value = unsaved[1]
                evidence.incident = name in alarming
                evidence.seen = max((each for each in times if each is not None), default=evidence.seen)
    return found
