"""Keeping the state directory within an age and a size. Open incidents and waiting messages always stay."""

import json
import time

from sqdvision.control.store import Store

_BATCH = 2000  # Rows to a transaction, so that judging is never held up for long.


def trim(store: Store, age: float, megabytes: float) -> None:
    """Age counts from when a row was stored, so an old archive is not dropped as it is read."""
    _drop_until(store, time.time() - age)
    while _size(store) > megabytes * 1e6:
        oldest = store.execute(
            "SELECT min(stored) FROM ("
            "SELECT max(stored) AS stored FROM (SELECT stored FROM observations ORDER BY id LIMIT 200)"
            " UNION ALL SELECT max(stored) FROM (SELECT stored FROM notices ORDER BY id LIMIT 200)"
            " UNION ALL SELECT min(stored) FROM incidents WHERE ended IS NOT NULL AND review != 'accepted')"
        )[0][0]
        if oldest is None or not _drop_until(store, oldest):
            break
    store.execute("PRAGMA wal_checkpoint(PASSIVE)")


def _drop_until(store: Store, cutoff: float) -> int:
    dropped = 0
    for table in ("observations", "notices"):
        oldest = f"SELECT id FROM (SELECT id, stored FROM {table} ORDER BY id LIMIT {_BATCH}) WHERE stored <= ?"
        while rows := store.execute(f"DELETE FROM {table} WHERE id IN ({oldest}) RETURNING id", cutoff):
            dropped += len(rows)
    # An accepted change can be undone only through its incident.
    ended = "ended IS NOT NULL AND review != 'accepted' AND stored <= ?"
    for number, kinds in store.execute(f"SELECT id, pictures FROM incidents WHERE {ended}", cutoff):
        for kind in json.loads(kinds):
            store.picture_path(number, kind).unlink(missing_ok=True)
        store.execute("DELETE FROM incidents WHERE id = ?", number)
        dropped += 1
    if dropped:
        store.vacuum()
    return dropped


def _size(store: Store) -> int:
    return int(
        store.execute(
            "SELECT (page_count - freelist_count) * page_size + (SELECT total(bytes) FROM incidents) "
            "FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        )[0][0]
    )
