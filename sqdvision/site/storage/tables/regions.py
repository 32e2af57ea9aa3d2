"""What is stored of each region between pictures: its memory, its revisions, and how far its feed was read."""

import json
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from pathlib import Path
from typing import Any

from sqdvision.detector.watching.incident_pictures import Held, RecentPictures
from sqdvision.detector.watching.memory import Memory
from sqdvision.detector.watching.new_lights import Lights
from sqdvision.detector.watching.outcomes import Outcome
from sqdvision.imaging.feeds.recorded.backlog import Item
from sqdvision.imaging.pictures.repeats import Repeats
from sqdvision.imaging.pictures.times import Stamp
from sqdvision.site.storage.checkpoints import pack_exemplar, pack_memory, unpack_memory
from sqdvision.site.storage.database import Database, Record, to_json

Execute = Callable[..., Sequence[Any]]
"""Takes a statement and its values, and returns the rows."""

_WHOLE = "SELECT memory FROM regions WHERE name = ?"


@dataclass(frozen=True)
class Unsaved:
    """A picture that came after the whole memory was stored. Only one that can be read again has an `item`."""

    index: int
    value: float
    item: Item | None = None
    time: datetime | None = None
    score: float | None = None


class Regions:
    def __init__(self, database: Database) -> None:
        self._database = database

    def fingerprints(self) -> dict[str, str]:
        return {row[0]: row[1] for row in self._database.execute("SELECT name, fingerprint FROM regions")}

    def set_fingerprint(self, region: str, fingerprint: str) -> None:
        self._database.execute(
            "INSERT INTO regions (name, fingerprint) VALUES (?, ?) "
            "ON CONFLICT (name) DO UPDATE SET fingerprint = excluded.fingerprint",
            *(region, fingerprint),
        )

    def memory(self, region: str) -> Memory | None:
        """The newest that can be had without judging pictures again."""
        return read_memory(self._database.execute, region)

    def whole_memory(self, region: str) -> Memory | None:
        """As it was before the `unsaved` pictures."""
        return _unpacked(self._database.execute, region, _WHOLE)

    def set_memory(self, region: str, memory: Memory) -> None:
        """Call it within a transaction. An exemplar is written once, and deleted when the memory drops it."""
        execute = self._database.execute
        for serial in self._add_exemplars(region, memory):
            execute("DELETE FROM exemplars WHERE region = ? AND serial = ?", region, serial)
        execute("UPDATE regions SET memory = ? WHERE name = ?", pack_memory(memory), region)
        execute("DELETE FROM partial_memories WHERE region = ?", region)
        execute("DELETE FROM unsaved WHERE region = ?", region)

    def set_partial_memory(self, region: str, memory: Memory) -> None:
        """All but its large parts. The exemplars that it has dropped stay: the whole memory may name them."""
        self._add_exemplars(region, memory)
        data = pack_memory(
            replace(memory, scene=None, known=(), thumbnail=memory.thumbnail[:0], lights=Lights(), repeats=Repeats())
        )
        self._database.execute("INSERT OR REPLACE INTO partial_memories VALUES (?, ?)", region, data)

    def _add_exemplars(self, region: str, memory: Memory) -> set[int]:
        """Return the serials of those that are stored and that the memory lacks."""
        execute = self._database.execute
        listed = {each.serial: each for each in memory.learnt.exemplars}
        stored = {row[0] for row in execute("SELECT serial FROM exemplars WHERE region = ?", region)}
        for serial in sorted(listed.keys() - stored):
            execute("INSERT INTO exemplars VALUES (?, ?, ?)", region, serial, pack_exemplar(listed[serial]))
        return stored - listed.keys()

    def add_unsaved(self, outcome: Outcome) -> None:
        observation = outcome.observation
        origin = None
        if item := outcome.item:
            stamp = item.stamp and item.stamp.origin
            when = observation.time.isoformat()
            origin = to_json([str(item.path.absolute()), item.frame, item.mark, stamp, when, observation.score])
        values = observation.region, observation.index, outcome.value, origin
        self._database.execute("INSERT OR REPLACE INTO unsaved VALUES (?, ?, ?, ?)", *values)

    def unsaved(self, region: str) -> list[Unsaved]:
        rows = self._database.execute("SELECT number, value, origin FROM unsaved WHERE region = ? ORDER BY 1", region)
        return [_unsaved(*row) for row in rows]

    def has_unsaved(self, region: str) -> bool:
        return last_unsaved(self._database.execute, region) is not None

    def progress(self, region: str) -> tuple[Record, RecentPictures]:
        """How the region stands, and the recent pictures that go with its whole memory."""
        rows = self._database.execute("SELECT standing, recent FROM progress WHERE region = ?", region)
        standing, recent = rows[0] if rows else ("{}", None)
        lead_up, calm, latest = json.loads(recent) if recent else ([], None, [])
        unwritten = {number: _held(each) for number, each in latest}
        return json.loads(standing), RecentPictures(tuple(map(_held, lead_up)), _held(calm), unwritten)

    def set_progress(self, region: str, standing: Record, recent: RecentPictures) -> None:
        self.set_standing(region, standing)
        self.set_recent(region, recent)

    def set_standing(self, region: str, standing: Record) -> None:
        self._database.execute(
            "INSERT INTO progress VALUES (?1, ?2, NULL) ON CONFLICT DO UPDATE SET standing = ?2",
            region,
            to_json(standing),
        )

    def set_recent(self, region: str, recent: RecentPictures) -> None:
        """Only where the pictures came from is stored, so those of a live feed do not outlast a restart."""
        latest = [[number, _origin(each)] for number, each in recent.latest.items()]
        origins = to_json([list(map(_origin, recent.lead_up)), _origin(recent.calm), latest])
        self._database.execute(
            "INSERT INTO progress VALUES (?1, '{}', ?2) ON CONFLICT DO UPDATE SET recent = ?2", region, origins
        )

    def learning(self, region: str) -> Record | None:
        """How far it has come in gathering pictures for a model."""
        rows = self._database.execute("SELECT progress FROM learning WHERE region = ?", region)
        return json.loads(rows[0][0]) if rows else None

    def set_learning(self, region: str, progress: Record | None) -> None:
        self._database.execute("DELETE FROM learning WHERE region = ?", region)
        if progress:
            self._database.execute("INSERT INTO learning VALUES (?, ?)", region, to_json(progress))

    def learning_folders(self) -> set[str]:
        return {row[0] for row in self._database.execute("SELECT json_extract(progress, '$.folder') FROM learning")}

    def marks(self, region: str) -> dict[str, str]:
        """Those of its own source. The names that begin with // are kept by `Photographs`."""
        rows = self._database.execute("SELECT name, mark FROM marks WHERE region = ? AND name NOT LIKE '//%'", region)
        return {row[0]: row[1] for row in rows}

    def set_mark(self, region: str, name: str, mark: str) -> None:
        self._database.execute("INSERT OR REPLACE INTO marks VALUES (?, ?, ?)", region, name, mark)

    def forget_marks(self, region: str, names: list[str]) -> None:
        with self._database.transaction():
            for name in names:
                self._database.execute("DELETE FROM marks WHERE region = ? AND name = ?", region, name)

    def revisions(self, region: str) -> dict[int | None, bytes]:
        """Oldest first, by the incident that each came from. The mask's is under None."""
        return read_revisions(self._database.execute, region)

    def set_revision(self, region: str, incident: int | None, data: bytes | None) -> None:
        """With no `data` the revision is dropped."""
        self._database.execute("DELETE FROM revisions WHERE region = ? AND incident IS ?", region, incident)
        if data is not None:
            self._database.execute(
                "INSERT INTO revisions (region, incident, data) VALUES (?, ?, ?)", region, incident, data
            )

    def mask_view(self, region: str) -> bytes | None:
        """The view on which its mask was drawn. It goes with the mask's revision."""
        rows = self._database.execute("SELECT view FROM revisions WHERE region = ? AND incident IS NULL", region)
        return rows[0][0] if rows else None

    def set_mask_view(self, region: str, view: bytes) -> None:
        self._database.execute("UPDATE revisions SET view = ? WHERE region = ? AND incident IS NULL", view, region)

    def masks_without_view(self) -> set[str]:
        rows = self._database.execute("SELECT region FROM revisions WHERE incident IS NULL AND view IS NULL")
        return {row[0] for row in rows}

    def drop_revisions(self, region: str) -> bool:
        """Say whether there were any."""
        return bool(self._database.execute("DELETE FROM revisions WHERE region = ? RETURNING id", region))


def read_memory(execute: Execute, region: str) -> Memory | None:
    """The whole memory's scene and lights, the rest of the partial one, and the index after the last picture."""
    memory = _unpacked(execute, region, _WHOLE)
    if memory and (last := last_unsaved(execute, region)):
        newer = _unpacked(execute, region, "SELECT data FROM partial_memories WHERE region = ?") or memory
        return replace(newer, scene=memory.scene, known=memory.known, lights=memory.lights, index=last[0] + 1)
    return memory


def last_unsaved(execute: Execute, region: str) -> tuple[int, float] | None:
    """The last picture's index and the statistic after it, if the whole memory is older. Version 1's never is."""
    if not execute("SELECT 1 FROM sqlite_master WHERE name = 'unsaved'"):
        return None
    rows = execute("SELECT number, value FROM unsaved WHERE region = ? ORDER BY number DESC LIMIT 1", region)
    return (rows[0][0], rows[0][1]) if rows else None


def _unpacked(execute: Execute, region: str, query: str) -> Memory | None:
    def exemplar(serial: int) -> bytes:
        return bytes(execute("SELECT data FROM exemplars WHERE region = ? AND serial = ?", region, serial)[0][0])

    rows = execute(query, region)
    return unpack_memory(rows[0][0], exemplar) if rows and rows[0][0] else None


def _unsaved(index: int, value: float, origin: str | None) -> Unsaved:
    if origin is None:
        return Unsaved(index, value)
    path, frame, mark, stamp, when, score = json.loads(origin)
    time = datetime.fromisoformat(when)
    return Unsaved(index, value, Item(Path(path), frame, "", mark, None, stamp and Stamp(time, stamp)), time, score)


def read_revisions(execute: Execute, region: str) -> dict[int | None, bytes]:
    rows = execute("SELECT incident, data FROM revisions WHERE region = ? ORDER BY id", region)
    return {row[0]: row[1] for row in rows}


def _origin(held: Held | None) -> list[Any] | None:
    return [str(held.item.path), held.item.frame, held.box] if held and held.item else None


def _held(origin: list[Any] | None) -> Held:
    if origin is None:
        return Held(None)
    path, frame, box = origin
    return Held(None, Item(Path(path), frame, "", ""), box)
