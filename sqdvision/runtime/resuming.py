"""Taking up a state directory where it was left."""

import hashlib
import logging
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.model.model import Model
from sqdvision.pipeline.loading import Pipeline
from sqdvision.runtime.region import RunningRegion, plugins_of
from sqdvision.runtime.standing import Standing
from sqdvision.storage.checkpoints import fingerprint, revised, same_model
from sqdvision.storage.database import Record
from sqdvision.storage.history import stored_region
from sqdvision.storage.store import Store
from sqdvision.watching.illustration import jpegs
from sqdvision.watching.outcomes import Checkpoint

_log = logging.getLogger(__name__)


def reconcile(pipeline: Pipeline, store: Store, *, restart_changed: bool) -> list[Record]:
    """Check the stored memories against the pipeline. Return the incidents that a restart ended."""
    for name, judge in pipeline.judges.items():
        with pipeline.about(name):
            for plugin in plugins_of(judge):  # An extractor would else be missed only at the first suspect picture.
                registry().find(*plugin)
    current = {name: fingerprint(region) for name, region in pipeline.regions.items()}
    stored = store.regions.fingerprints()
    changed = [name for name in current if stored.get(name, current[name]) != current[name]]
    new_models = [name for name in changed if not same_model(stored[name], current[name])]
    if changed and not restart_changed:
        what = "model" if changed[0] in new_models else "statistic or threshold in the pipeline"
        raise SqdvisionError(
            f"The {what} of region {changed[0]!r} has changed since {store.folder} was written. Put it back, or add "
            "--restart-changed to keep the history and start that region's statistic afresh. Nothing was changed."
        )
    ended = []
    for name in changed:
        if memory := store.regions.memory(name):
            fresh = pipeline.judges[name].start(after=memory)
            store.regions.set_memory(name, fresh if name in new_models else replace(fresh, learnt=memory.learnt))
        if name in new_models:
            store.incidents.drop_sights(name)
        if name in new_models and store.regions.drop_revisions(name):
            _log.warning("%s: the mask, accepted changes and dismissals of its old model no longer apply.", name)
            store.incidents.withdraw_acceptances(name)
        standing, recent = store.regions.progress(name)
        for number, incident in store.incidents.open_ids(name).items():
            store.incidents.add_pictures(
                incident, jpegs(pipeline.judges[name], {"latest": recent.latest.pop(number, None)})
            )
            ended.append(store.incidents.end(incident, datetime.now().astimezone(), "restarted"))
        store.regions.set_progress(name, standing, recent)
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
    return ended


def resume(pipeline: Pipeline, store: Store, name: str) -> RunningRegion:
    judge = pipeline.judges[name]
    if revisions := store.regions.revisions(name):
        judge = pipeline.regions[name].judge(revised(judge.model, revisions))
    memory, ids = store.regions.memory(name) or judge.start(), store.incidents.open_ids(name)
    if any(thing.id == 0 for thing in memory.things.open):  # Version 1 kept neither its number nor its box there.
        ((number, incident),) = ids.items()
        memory = judge.adopt(memory, number, store.incidents.get(incident)["box"])
    standing, recent = store.regions.progress(name)
    if last := store.last_observation(name):  # An acceptance may have ended one since.
        last["incidents"] = [each for each in last["incidents"] if each["id"] in ids.values()]
    return RunningRegion(judge, Checkpoint(memory, recent), last, Standing(**standing))


def exported_model(pipeline: Pipeline, folder: Path, name: str) -> Model:
    """A region's model with its revisions and all that it has learnt. The state is only read."""
    if name not in pipeline.regions:
        raise SqdvisionError(f"There is no region {name!r} with a model. Choose from {', '.join(pipeline.regions)}.")
    region = pipeline.regions[name]
    if not (stored := stored_region(folder, name)):
        raise SqdvisionError(f"The region {name!r} has never run in {folder}. Name the folder given to `run --state`.")
    mark, revisions, memory = stored
    with pipeline.about(name):
        model = Model.load(region.model_path)
        if not same_model(mark, fingerprint(region)):
            raise SqdvisionError(
                f"Its model has changed since {folder} was written, and what was learnt fits only the old one. "
                "Put that back to export."
            )
        judge = region.judge(revised(model, revisions))
        return judge.learnt_model(memory or judge.start())
