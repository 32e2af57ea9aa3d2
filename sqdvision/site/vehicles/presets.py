"""Regions for the presets of a head that can list them."""

import json
import logging
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from itertools import count
from pathlib import Path

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import redact
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import CameraTable, RegionTable
from sqdvision.site.storage.edits import SETTING, unpack_edits
from sqdvision.site.storage.history import stored_setting
from sqdvision.site.storage.store import Store
from sqdvision.site.vehicles.pan_tilt import mover_of

MOST_PRESETS = 32  # Some cameras list hundreds, most of them never saved.
_TYPE_THEM = "Write a [[region]] with camera and preset keys for each one to watch."

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class _Known:
    """A preset keeps the name that it first got, also while it is gone, since its model is stored under that."""

    names: dict[str, str] = field(default_factory=dict)
    listed: list[str] = field(default_factory=list)  # at the last start


def with_presets(pipeline: Pipeline, store: Store) -> Pipeline:
    """Each preset of a bare head becomes a region, which learns by itself."""
    known = _known(pipeline, store.setting)
    for camera in pipeline.bare_cameras:
        taken = {*pipeline.names, *unpack_edits(store.setting(SETTING), store.folder).regions}
        taken |= {name for each in known.values() for name in each.names.values()}
        with pipeline.about(None):
            known[camera.name] = _asked(camera, known[camera.name], taken)
        store.set_setting(_setting(camera), json.dumps(asdict(known[camera.name])))
    return _with_regions(pipeline, known)


def with_stored_presets(pipeline: Pipeline, state: Path) -> Pipeline:
    """With the regions of the last start. No camera is asked, and the state is only read."""
    return _with_regions(pipeline, _known(pipeline, lambda key: stored_setting(state, key)))


def _setting(camera: CameraTable) -> str:
    return f"presets of {camera.name}"


def _known(pipeline: Pipeline, setting: Callable[[str], str | None]) -> dict[str, _Known]:
    return {each.name: _Known(**json.loads(setting(_setting(each)) or "{}")) for each in pipeline.bare_cameras}


def _with_regions(pipeline: Pipeline, known: dict[str, _Known]) -> Pipeline:
    if not known:
        return pipeline
    regions = [
        RegionTable(name=each.names[preset], camera=camera, preset=preset, timezone=pipeline.table.timezone)
        for camera, each in known.items()
        for preset in each.listed
    ]
    table = pipeline.table.model_copy(update={"region": [*pipeline.table.region, *regions]})
    return Pipeline(table, pipeline.path).overridden(**pipeline.overrides)


def _asked(camera: CameraTable, known: _Known, taken: set[str]) -> _Known:
    try:
        listed = _listed(camera)
    except _NotListed as error:
        if not known.listed:
            raise
        _log.warning("%s Those of the last start are used.", error)
        return known
    names = dict(known.names)
    for preset, given in listed.items():
        if preset not in names:
            stem = "".join(filter(str.isprintable, given))[:100].strip(". ") or f"{camera.name[:100]} preset"
            names[preset] = next(each for n in count(1) if (each := stem if n == 1 else f"{stem} {n}") not in taken)
            taken.add(names[preset])
    for preset in known.listed:
        if preset not in listed:
            _log.warning("%s is no longer a preset of %s, so it is not watched.", names[preset], camera.name)
    return _Known(names, list(listed))


class _NotListed(SqdvisionError):
    """What a camera may mend by itself, as opposed to a mistake in the file."""


def _listed(camera: CameraTable) -> dict[str, str]:
    mover = mover_of(camera)
    if not hasattr(mover, "presets"):
        raise SqdvisionError(
            f"The camera {camera.name!r} has no region, and its mover cannot list presets. {_TYPE_THEM}"
        )
    try:
        listed = {str(preset): str(name or "") for preset, name in mover.presets().items()}
    except Exception as error:
        raise _NotListed(f"The presets of {camera.name!r} cannot be listed: {redact(str(error))}") from None
    if not listed:
        raise _NotListed(f"The camera {camera.name!r} has no presets. Save some on its own page, and start again.")
    if len(listed) > MOST_PRESETS:
        raise _NotListed(
            f"The camera {camera.name!r} has {len(listed)} presets, and at most {MOST_PRESETS} become regions by "
            f"themselves. {_TYPE_THEM}"
        )
    return listed
