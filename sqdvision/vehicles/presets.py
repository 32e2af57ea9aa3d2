"""Regions for the presets of a head that can list them."""

import json
import logging

from sqdvision.errors import SqdvisionError
from sqdvision.feeds.addresses import redact
from sqdvision.pipeline.loading import Pipeline
from sqdvision.pipeline.schema import CameraTable, RegionTable
from sqdvision.storage.store import Store
from sqdvision.vehicles.pan_tilt import mover_of

_log = logging.getLogger(__name__)


def bare_cameras(pipeline: Pipeline) -> list[CameraTable]:
    """The heads that no region names."""
    named = {each.camera for each in pipeline.table.region}
    return [each for each in pipeline.table.camera if each.name not in named]


def with_presets(pipeline: Pipeline, store: Store) -> Pipeline:
    """Each preset of a bare head becomes a region, which learns by itself."""
    if not bare_cameras(pipeline):
        return pipeline
    regions = list(pipeline.table.region)
    for camera in bare_cameras(pipeline):
        with pipeline.about(None):
            presets = _presets(camera, store, {each.name for each in regions})
        regions += [
            RegionTable(name=name, camera=camera.name, preset=preset, timezone=pipeline.table.timezone)
            for preset, name in presets.items()
        ]
    return Pipeline(pipeline.table.model_copy(update={"region": regions}), pipeline.path).overridden(
        **pipeline.overrides
    )


def _presets(camera: CameraTable, store: Store, taken: set[str]) -> dict[str, str]:
    """A preset keeps the name that it first got, since what it has learnt is stored under that."""
    mover, setting = mover_of(camera), f"presets of {camera.name}"
    if not hasattr(mover, "presets"):
        return {}
    known: dict[str, str] = json.loads(store.setting(setting) or "{}")
    try:
        listed = mover.presets()
    except Exception as error:
        problem = f"The presets of {camera.name!r} cannot be listed: {redact(str(error))}"
        if not known:
            raise SqdvisionError(problem) from None
        _log.warning("%s Those of the last start are used.", problem)
        return known
    if not listed:
        raise SqdvisionError(f"The camera {camera.name!r} has no presets. Save some on its own page, and start again.")
    presets, taken = {}, taken | set(known.values())
    for preset, given in listed.items():
        stem = "".join(filter(str.isprintable, given or ""))[:100].strip(". ") or f"{camera.name[:100]} preset"
        free = next(name for name in (stem, *(f"{stem} {n + 2}" for n in range(len(taken)))) if name not in taken)
        presets[preset] = known.get(preset, free)
        taken.add(presets[preset])
    store.set_setting(setting, json.dumps(presets))
    return presets
