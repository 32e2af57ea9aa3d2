"""Taking up a state directory where it was left."""

import hashlib
import json
import logging
from dataclasses import replace
from datetime import datetime
from typing import Any

from sqdvision.control.checkpoints import fingerprint, pack_memory, revised, unpack_memory
from sqdvision.control.pipeline import Pipeline
from sqdvision.control.post import Carry
from sqdvision.control.station import Station
from sqdvision.control.store import Record, Store
from sqdvision.errors import SqdvisionError

_log = logging.getLogger(__name__)


def revisions_of(store: Store, region: str) -> list[bytes]:
    return [row[0] for row in store.execute("SELECT data FROM revisions WHERE region = ? ORDER BY id", region)]


def reconcile(pipeline: Pipeline, store: Store, *, restart_changed: bool) -> list[Record]:
    """Check the stored memories against the pipeline. Return the incidents that a restart ended."""
    current = {name: fingerprint(region) for name, region in pipeline.regions.items()}
    stored = {row[0]: row[1] for row in store.execute("SELECT name, fingerprint FROM regions")}
    changed = [name for name in current if stored.get(name, current[name]) != current[name]]
    new_models = [name for name in changed if stored[name].split(":")[0] != current[name].split(":")[0]]
    if changed and not restart_changed:
        what = "model" if changed[0] in new_models else "statistic or threshold in the pipeline"
        raise SqdvisionError(
            f"The {what} of region {changed[0]!r} has changed since {store.folder} was written. Put it back, or add "
            "--restart-changed to keep the history and start that region's statistic afresh. Nothing was changed."
        )
    ended = []
    for name in changed:
        if data := store.execute("SELECT memory FROM regions WHERE name = ?", name)[0][0]:
            fresh = replace(pipeline.judges[name].start(), index=unpack_memory(data).index)
            store.execute("UPDATE regions SET memory = ? WHERE name = ?", pack_memory(fresh), name)
        if name in new_models and store.execute("DELETE FROM revisions WHERE region = ? RETURNING id", name):
            _log.warning("%s: the mask and the accepted changes of its old model no longer apply.", name)
            store.execute("UPDATE incidents SET review = 'acknowledged' WHERE region = ? AND review = 'accepted'", name)
        ended.append(store.end_incident(name, datetime.now().astimezone()))
    for name, mark in current.items():
        store.execute(
            "INSERT INTO regions VALUES (?, ?, NULL) ON CONFLICT DO UPDATE SET fingerprint = ?", name, mark, mark
        )
    # Addresses stay out of the digest, since a short password could be guessed from it.
    secretless: Any = {"output": True, "camera": True, "region": {"__all__": {"source", "feed"}}}
    digest = hashlib.sha256(
        pipeline.table.model_dump_json(exclude=secretless, exclude_defaults=True).encode()
    ).hexdigest()
    if store.setting("pipeline") not in (None, digest):
        _log.warning("The pipeline has changed since %s was written. All history is kept.", store.folder)
    store.execute("INSERT OR REPLACE INTO settings VALUES ('pipeline', ?)", digest)
    return [incident for incident in ended if incident]


def resume(pipeline: Pipeline, store: Store, name: str) -> Station:
    judge = pipeline.judges[name]
    if revisions := revisions_of(store, name):
        judge = pipeline.regions[name].judge(revised(judge.model, revisions))
    data = store.execute("SELECT memory FROM regions WHERE name = ?", name)[0][0]
    rows = store.execute("SELECT record FROM observations WHERE region = ? ORDER BY id DESC LIMIT 1", name)
    return Station(
        judge, Carry(unpack_memory(data) if data else judge.start()), json.loads(rows[0][0]) if rows else None
    )
