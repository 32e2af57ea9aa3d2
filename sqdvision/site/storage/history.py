"""Reading a state directory, beside the process that writes it."""

import json
from collections.abc import Iterator, Sequence
from contextlib import closing
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from sqdvision.imaging.feeds.addresses import shown_reason, shown_source
from sqdvision.site.storage import database
from sqdvision.site.storage.tables.routings import restore_routing

if TYPE_CHECKING:
    from sqdvision.detector.watching.memory import Memory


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
        if not (connection := database.connect_to_read(folder)):
            return

    def execute(statement: str, *values: object) -> list[Any]:
        return connection.execute(statement, values).fetchall()

    last = 0
    with closing(connection):
        while True:
            with database.explained(folder):
                execute("BEGIN")  # Or retention could take a routing from under its observation.
                rows = execute(query, last, *values)
                records = _notice_records(rows) if notices else observation_records(rows, execute)
                execute("COMMIT")
            if not rows:
                return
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


def observation_records(rows: Sequence[Any], execute: database.Execute) -> list[database.Record]:
    """From rows of an id and a stored record."""
    records = []
    for number, text in rows:
        record = json.loads(text or "")  # Damage can leave a NULL.
        if isinstance(record["routing"], dict):  # Versions 1 to 3 also stored a camera's path, which may be its key.
            record["source"] = shown_source(record["source"])
            record["reason"] = record["reason"] and shown_reason(record["reason"])
        restore_routing(execute, number, record)
        records.append(record)
    _complete(records, execute)
    return records


def _notice_records(rows: Sequence[Any]) -> list[database.Record]:
    """A reason of versions 1 to 3 may quote a camera's whole address."""
    records = [json.loads(row[1] or "") for row in rows]
    return [each | {"reason": shown_reason(each["reason"])} for each in records]


def _complete(records: list[database.Record], execute: database.Execute) -> None:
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
