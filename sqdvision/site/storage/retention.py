"""Keeping the state directory within an age and a size. Open incidents and waiting messages always stay."""

import json

from sqdvision.site.storage.database import Database
from sqdvision.site.storage.tables.incidents import IncidentTable
from sqdvision.site.storage.tables.minutes import drop_minutes

_BATCH = 2000  # Rows to a transaction, so that judging is never held up for long.
# An acceptance or a dismissal can be undone only through its incident.
_SPENT = "ended IS NOT NULL AND id NOT IN (SELECT incident FROM revisions WHERE incident IS NOT NULL)"


def trim(database: Database, incidents: IncidentTable, age: float, megabytes: float) -> None:
    """Age counts from when a row was stored, so an old archive is not dropped as it is read."""
    dropped = _drop_until(database, incidents, database.clock.now() - age)
    while _size(database) > megabytes * 1e6:
        oldest = database.execute(
            "SELECT min(stored) FROM ("
            "SELECT max(stored) AS stored FROM (SELECT stored FROM observations ORDER BY id LIMIT 200)"
            " UNION ALL SELECT max(stored) FROM (SELECT stored FROM notices ORDER BY id LIMIT 200)"
            " UNION ALL SELECT min(refused) FROM outbox"
            f" UNION ALL SELECT min(stored) FROM incidents WHERE {_SPENT})"
        )[0][0]
        if oldest is None or not _drop_until(database, incidents, oldest):
            break
        dropped += 1
    if dropped:  # Only this shrinks the file.
        database.execute("PRAGMA wal_checkpoint(PASSIVE)")


def _drop_until(database: Database, incidents: IncidentTable, cutoff: float) -> int:
    dropped = 0
    for table in ("observations", "notices"):
        oldest = f"SELECT id FROM (SELECT id, stored FROM {table} ORDER BY id LIMIT {_BATCH}) WHERE stored <= ?"
        while True:
            with database.transaction():
                rows = database.execute(
                    f"DELETE FROM {table} WHERE id IN ({oldest}) RETURNING id, region, time", cutoff
                )
                if table == "observations":
                    drop_minutes(database, map(tuple, rows))
            if not rows:
                break
            dropped += len(rows)
    dropped += len(database.execute("DELETE FROM outbox WHERE refused <= ? RETURNING id", cutoff))
    while True:
        with database.transaction():  # Or an operator could dismiss one between the choice and the deletion.
            rows = database.execute(
                f"DELETE FROM incidents WHERE id IN (SELECT id FROM incidents WHERE {_SPENT} AND stored <= ? LIMIT 100)"
                " RETURNING id, pictures",
                cutoff,
            )
            for number, kinds in rows:
                incidents.drop_sight(number)
                incidents.clip_path(number).unlink(missing_ok=True)
                for kind in json.loads(kinds):
                    incidents.picture_path(number, kind).unlink(missing_ok=True)
        if not rows:
            break
        dropped += len(rows)
    if dropped:
        database.vacuum()
    return dropped


def _size(database: Database) -> int:
    """Without the exemplars: they have their own bound, and on a large site would crowd out all history."""
    return int(
        database.execute(
            "SELECT (page_count - freelist_count) * page_size + (SELECT total(bytes + clip) FROM incidents) "
            "- (SELECT total(length(data)) FROM exemplars) "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )[0][0]
    )
