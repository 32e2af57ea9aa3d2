"""What is stored of each region between pictures: its memory, its revisions, and how far its feed was read."""

import json
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from sqdvision.feeds.backlog import Item
from sqdvision.storage.checkpoints import pack_exemplar, pack_memory, unpack_memory
from sqdvision.storage.database import Database, Record, to_json
from sqdvision.watching.illustration import Held, Recent
from sqdvision.watching.judge import Memory

Execute = Callable[..., Sequence[Any]]
"""Takes a statement and its values, and returns the rows."""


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
        return read_memory(self._database.execute, region)

    def set_memory(self, region: str, memory: Memory) -> None:
        """Call it within a transaction. An exemplar is written once, and deleted when the memory drops it."""
        execute, listed = self._database.execute, {each.serial: each for each in memory.learnt.exemplars}
        stored = {row[0] for row in execute("SELECT serial FROM exemplars WHERE region = ?", region)}
        for serial in stored - listed.keys():
            execute("DELETE FROM exemplars WHERE region = ? AND serial = ?", region, serial)
        for serial in sorted(listed.keys() - stored):
            execute("INSERT INTO exemplars VALUES (?, ?, ?)", region, serial, pack_exemplar(listed[serial]))
        execute("UPDATE regions SET memory = ? WHERE name = ?", pack_memory(memory), region)

    def progress(self, region: str) -> tuple[Record, Recent]:
        """How the region stood, and its recent pictures."""
        rows = self._database.execute("SELECT standing, recent FROM progress WHERE region = ?", region)
        standing, recent = rows[0] if rows else ("{}", None)
        lead_up, calm, latest = json.loads(recent) if recent else ([], None, [])
        unwritten = {number: _held(each) for number, each in latest}
        return json.loads(standing), Recent(tuple(map(_held, lead_up)), _held(calm), unwritten)

    def set_progress(self, region: str, standing: Record, recent: Recent) -> None:
        """Only where the pictures came from is stored, so those of a live feed do not outlast a restart."""
        latest = [[number, _origin(each)] for number, each in recent.latest.items()]
        origins = to_json([list(map(_origin, recent.lead_up)), _origin(recent.calm), latest])
        self._database.execute("INSERT OR REPLACE INTO progress VALUES (?, ?, ?)", region, to_json(standing), origins)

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
            self._database.execute("INSERT INTO revisions VALUES (NULL, ?, ?, ?)", region, incident, data)

    def drop_revisions(self, region: str) -> bool:
        """Say whether there were any."""
        return bool(self._database.execute("DELETE FROM revisions WHERE region = ? RETURNING id", region))


def read_memory(execute: Execute, region: str) -> Memory | None:
    def exemplar(serial: int) -> bytes:
        return bytes(execute("SELECT data FROM exemplars WHERE region = ? AND serial = ?", region, serial)[0][0])

    data = execute("SELECT memory FROM regions WHERE name = ?", region)[0][0]
    return unpack_memory(data, exemplar) if data else None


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
