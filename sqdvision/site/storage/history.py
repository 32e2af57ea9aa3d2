"""Reading a state directory, beside the process that writes it."""

import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqdvision.site.storage import database

if TYPE_CHECKING:
    from sqdvision.detector.watching.judge import Memory


def stored_events(
    folder: Path,
    *,
    regions: tuple[str, ...] = (),
    since: datetime | None = None,
    until: datetime | None = None,
    alarms: bool = False,
    notices: bool = False,
) -> Iterator[dict[str, Any]]:
    """Read in pages, so that a slow reader never keeps a running writer's log from being trimmed."""
    conditions: list[str] = ["id > ?", *(["alarm"] if alarms and not notices else [])]
    values: list[object] = [*regions]
    if regions:
        conditions.append(f"region IN ({', '.join('?' * len(regions))})")
    for comparison, limit in ((">=", since), ("<=", until)):
        if limit:
            conditions.append(f"time {comparison} ?")
            values.append(limit.timestamp())
    table = "notices" if notices else "observations"
    query = f"SELECT id, record FROM {table} WHERE {' AND '.join(conditions)} ORDER BY id LIMIT 2000"
    with database.explained(folder):
        connection = database.connect_to_read(folder)
        last = 0
    while connection:
        with database.explained(folder):
            rows = connection.execute(query, [last, *values]).fetchall()
            records = [json.loads(row[1]) for row in rows]
            if not notices:
                complete(records, lambda statement: connection.execute(statement).fetchall())
        if not rows:
            return connection.close()
        last = rows[-1][0]
        yield from records


def stored_setting(folder: Path, key: str) -> str | None:
    with database.explained(folder):
        if not (connection := database.connect_to_read(folder)):
            return None
        with closing(connection):
            return next((row[0] for row in connection.execute("SELECT value FROM settings WHERE key = ?", [key])), None)


def stored_region(folder: Path, name: str) -> "tuple[str, dict[int | None, bytes], Memory | None] | None":
    """A region's fingerprint, revisions and memory, all as of one commit. None if it has never run here."""
    from sqdvision.site.storage.tables.regions import (  # `events` has no need of the detector.
        read_memory,
        read_revisions,
    )

    with database.explained(folder):
        if not (connection := database.connect_to_read(folder)):
            return None

        def execute(statement: str, *values: object) -> list[Any]:
            return connection.execute(statement, values).fetchall()

        with closing(connection):
            execute("BEGIN")
            rows = execute("SELECT fingerprint FROM regions WHERE name = ?", name)
            return (rows[0][0], read_revisions(execute, name), read_memory(execute, name)) if rows else None


def complete(records: list[database.Record], execute: Callable[[str], Sequence[Any]]) -> None:
    """Give the observations of older versions the fields that came later. Coverage and labels are not known."""
    old = [record for record in records if "incidents" not in record]
    known = {}
    if any(record["incident"] is not None for record in old):
        known = {(row[0], row[1]): row for row in execute("SELECT region, first_index, id, box FROM incidents")}
    for record in old:
        row = known.get((record["region"], record["incident"]))
        record["incidents"] = [{"id": row[2], "opened": row[1], "box": json.loads(row[3])}] if row else []
        record["coverage"] = None
    for record in records:
        record.setdefault("overlap", None)
        record.setdefault("judged_by", None)
        for incident in record["incidents"]:
            for key in ("label", "name", "confidence"):
                incident.setdefault(key, None)
            incident.setdefault("zones", [])
