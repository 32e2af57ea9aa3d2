"""Taking up a state directory where it was left."""

import hashlib
import logging
from dataclasses import replace
from datetime import datetime
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.pipeline.loading import Pipeline
from sqdvision.runtime.region import RunningRegion
from sqdvision.storage.checkpoints import fingerprint, pack_memory, revised, unpack_memory
from sqdvision.storage.database import Record
from sqdvision.storage.store import Store
from sqdvision.watching.outcomes import Checkpoint

_log = logging.getLogger(__name__)


def reconcile(pipeline: Pipeline, store: Store, *, restart_changed: bool) -> list[Record]:
    """Check the stored memories against the pipeline. Return the incidents that a restart ended."""
    current = {name: fingerprint(region) for name, region in pipeline.regions.items()}
    stored = store.regions.fingerprints()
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
        if data := store.regions.memory(name):
            fresh = replace(pipeline.judges[name].start(), index=unpack_memory(data).index)
            store.regions.set_memory(name, pack_memory(fresh))
        if name in new_models and store.regions.drop_revisions(name):
            _log.warning("%s: the mask and the accepted changes of its old model no longer apply.", name)
            store.incidents.withdraw_acceptances(name)
        ended.append(store.incidents.end(name, datetime.now().astimezone()))
    for name, mark in current.items():
        store.regions.set_fingerprint(name, mark)
    # Addresses stay out of the digest, since a short password could be guessed from it.
    secretless: Any = {"output": True, "camera": True, "region": {"__all__": {"source", "feed"}}}
    digest = hashlib.sha256(
        pipeline.table.model_dump_json(exclude=secretless, exclude_defaults=True).encode()
    ).hexdigest()
    if store.setting("pipeline") not in (None, digest):
        _log.warning("The pipeline has changed since %s was written. All history is kept.", store.folder)
    store.set_setting("pipeline", digest)
    return [incident for incident in ended if incident]


def resume(pipeline: Pipeline, store: Store, name: str) -> RunningRegion:
    judge = pipeline.judges[name]
    if revisions := store.regions.revisions(name):
        judge = pipeline.regions[name].judge(revised(judge.model, revisions))
    data = store.regions.memory(name)
    return RunningRegion(
        judge, Checkpoint(unpack_memory(data) if data else judge.start()), store.last_observation(name)
    )
