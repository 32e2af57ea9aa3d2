"""Taking up a state directory where it was left."""

import hashlib
import logging
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import Any

from sqdvision.detector.calibration.gathered_pictures import DEFAULT_PICTURES, Learning
from sqdvision.detector.model.model import Model
from sqdvision.detector.watching.detector import Detector
from sqdvision.detector.watching.incident_pictures import RecentPictures, jpegs
from sqdvision.detector.watching.memory import Memory
from sqdvision.detector.watching.outcomes import Checkpoint
from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.site.pipeline.edits import Edits, edited, missing_objects
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.regions.drawn_masks import carried_mask, remember_view, stored_mask
from sqdvision.site.running.regions.memory_saves import Saved
from sqdvision.site.running.regions.region import LearningRegion, Member, RunningRegion, plugins_of
from sqdvision.site.running.regions.region_state import Standing
from sqdvision.site.running.regions.replay import replayed
from sqdvision.site.storage.checkpoints import fingerprint, revised, same_model
from sqdvision.site.storage.database import Record
from sqdvision.site.storage.edits import SETTING, unpack_edits
from sqdvision.site.storage.history import stored_region, stored_setting
from sqdvision.site.storage.old_memories import upgraded
from sqdvision.site.storage.store import Store
from sqdvision.site.storage.tables.notices import notice_record
from sqdvision.site.vehicles.presets import with_stored_presets

_log = logging.getLogger(__name__)


def reconcile(pipeline: Pipeline, store: Store, *, restart_changed: bool) -> list[Record]:
    """Check the stored memories against the pipeline. Return the incidents that a restart ended."""
    for name, detector in pipeline.detectors.items():
        with pipeline.about(name):
            for plugin in plugins_of(detector):  # An extractor would else be missed only at the first suspect picture.
                registry().find(*plugin)
    current = {name: fingerprint(region) for name, region in pipeline.regions.items()}
    stored = store.regions.fingerprints()
    changed = [name for name in current if stored.get(name, current[name]) != current[name]]
    new_models = [name for name in changed if not same_model(stored[name], current[name])]
    modelless = [each.name for each in pipeline.table.region if each.learns_first and each.name in stored]
    if (changed or modelless) and not restart_changed:
        first = (changed + modelless)[0]
        what = "model" if first in new_models + modelless else "statistic or threshold in the pipeline"
        raise SqdvisionError(
            f"The {what} of region {first!r} has changed since {store.folder} was written. Put it back, or add "
            "--restart-changed to keep the history and start that region's statistic afresh. Nothing was changed."
        )
    ended = []
    for name in modelless:
        now = datetime.now().astimezone()
        ended += [store.incidents.end(each, now, "restarted") for each in store.incidents.open_ids(name).values()]
        store.naming.forget(name, keep_marks=True)
    for name in changed:
        detector = pipeline.detectors[name]
        mask = _revision_to_keep(store, detector) if name in new_models else None
        ended += restart(store, detector, store.regions.memory(name), new_model=name in new_models)
        if mask:
            store.regions.set_revision(name, None, mask)
    for name in store.regions.masks_without_view() & current.keys():
        remember_view(store, name, pipeline.detectors[name].fit)
    for name in current.keys() - stored.keys():  # It was still learning when the file gave it a model.
        if last := store.last_observation(name):
            store.regions.set_fingerprint(name, current[name])
            store.regions.set_memory(name, replace(pipeline.detectors[name].start(), index=last["index"] + 1))
            store.regions.set_learning(name, None)
    for name, mark in current.items():
        store.regions.set_fingerprint(name, mark)
    return ended


def note_pipeline(given: Pipeline, edits: Edits, store: Store) -> None:
    """Say where the file no longer tells the whole story."""
    for name in given.names:
        edit = next((each for each in edits.regions.values() if each.was == name), edits.of(name))
        keys = sorted({*edit.keys, *(["name"] if edit.was == name else [])})
        if name in edits.removed:
            _log.warning("%s was removed on the page, so it is not watched. The page can restore it.", name)
        elif keys:
            _log.warning("%s: what was set on the page wins over the file: %s.", name, ", ".join(keys))
    for name, objects in missing_objects(edits).items():
        _log.warning(
            "%s: the object detector %r, which was set on the page, is not installed, so the pipeline's own serves. "
            "Install its plugin and restart, or change the region's `objects` in the settings.",
            *(name, objects),
        )
    # Addresses stay out of the digest, since a short password could be guessed from it.
    secretless: Any = {"output": True, "camera": True, "region": {"__all__": {"source", "feed"}}}
    digest = hashlib.sha256(given.table.model_dump_json(exclude=secretless, exclude_defaults=True).encode()).hexdigest()
    if store.setting("pipeline") not in (None, digest):
        _log.warning("The pipeline has changed since %s was written. All history is kept.", store.folder)
    store.set_setting("pipeline", digest)


def restart(store: Store, detector: Detector, memory: Memory | None, *, new_model: bool) -> list[Record]:
    """Start a region's statistic afresh, inside the caller's transaction. Return the incidents that this ended."""
    name = detector.region
    ended = end_incidents(store, detector, "restarted")
    if memory:
        store.regions.set_memory(name, detector.start(after=memory) if new_model else detector.afresh(memory))
    if new_model:
        store.incidents.drop_sights(name)
        store.incidents.withdraw_acceptances(name)
        store.regions.drop_revisions(name)
        store.regions.set_learning(name, None)
    return ended


def end_incidents(store: Store, detector: Detector, ending: str) -> list[Record]:
    ended = []
    (standing, recent) = store.regions.progress(detector.region)
    if store.regions.has_unsaved(detector.region):  # Newer pictures have been written since these.
        recent = RecentPictures()
    for number, incident in store.incidents.open_ids(detector.region).items():
        store.incidents.add_pictures(incident, jpegs(detector, {"latest": recent.latest.pop(number, None)}))
        ended.append(store.incidents.end(incident, datetime.now().astimezone(), ending))
    store.regions.set_progress(detector.region, standing, recent)
    return ended


def _revision_to_keep(store: Store, detector: Detector) -> bytes | None:
    """The mask from the page, if the new model shows the same view. People are told of all that is dropped."""
    name = detector.region
    revisions = store.regions.revisions(name)
    if revisions.keys() - {None}:
        _log.warning("%s: the accepted changes and dismissals of its old model no longer apply.", name)
    if None not in revisions:
        return None
    kept = stored_mask(store, name)
    if kept and (mask := carried_mask(kept, detector.fit)):
        return mask
    cause = "does not fit the new model's view" if kept else "was drawn on a view that is no longer known"
    reason = f"The mask from the page {cause}, so it was dropped. Draw another, and check any zones."
    _log.warning("%s: %s", name, reason)
    store.add_notice(notice_record(name, "unmasked", reason))
    return None


def resume(pipeline: Pipeline, store: Store, name: str) -> Member:
    table = pipeline.table_of(name)
    progress = store.regions.learning(name)
    learning = Learning(**progress) if progress else None
    if table.learns_first:
        last = store.last_observation(name)
        last = last and last | {"incidents": []}
        learning = replace(learning or Learning(), wanted=table.learn_length or DEFAULT_PICTURES, provisional=False)
        return LearningRegion(table=table, last=last, learning=learning, index=last["index"] + 1 if last else 0)
    if learning and learning.provisional:
        learning = replace(learning, wanted=table.learn_length or DEFAULT_PICTURES)
    detector = pipeline.detectors[name]
    if revisions := store.regions.revisions(name):
        detector = pipeline.regions[name].detector(revised(detector.model, revisions))
    whole, ids = store.regions.whole_memory(name), store.incidents.open_ids(name)
    standing, recent = store.regions.progress(name)
    boxes = {number: store.incidents.get(incident)["box"] for number, incident in ids.items()}
    checkpoint = Checkpoint(upgraded(whole or detector.start(), detector, boxes), recent)
    saved = Saved.whole(whole) if checkpoint.memory is whole else None
    if whole and (unsaved := store.regions.unsaved(name)):
        side = None if learning and table.smallest else detector.longest_side
        exact = replayed(detector, checkpoint, unsaved, ids, side)
        checkpoint = exact or Checkpoint(upgraded(store.regions.memory(name) or whole, detector, boxes))
        saved = None
    if last := store.last_observation(name):  # An acceptance may have ended one since.
        last["incidents"] = [each for each in last["incidents"] if each["id"] in ids.values()]
    return RunningRegion(
        table=table,
        last=last,
        learning=learning,
        detector=detector,
        checkpoint=checkpoint,
        saved=saved,
        standing=Standing(**standing),
    )


def stored_pipeline(given: Pipeline, folder: Path) -> Pipeline:
    """With the regions, settings and learnt models that a state holds. The state is only read."""
    return edited(with_stored_presets(given, folder), unpack_edits(stored_setting(folder, SETTING), folder), folder)


def exported_model(pipeline: Pipeline, folder: Path, name: str) -> Model:
    """A region's model with its revisions and all that it has learnt. The state is only read."""
    pipeline = stored_pipeline(pipeline, folder)
    if name in pipeline.watched and name not in pipeline.regions:
        raise SqdvisionError(f"The region {name!r} is still learning, so it has no model yet. Let it run on.")
    if not pipeline.regions:
        raise SqdvisionError(f"No region has a model in {folder}. Name the folder given to `run --state`.")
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
        detector = region.detector(revised(model, revisions))
        return detector.learnt_model(memory or detector.start())
