"""A region's memory as state versions 1 to 3 stored it. It is converted once, when the region resumes."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.known_objects import KnownObject, separate_objects
from sqdvision.detector.methods.local.patches import PatchMemory
from sqdvision.detector.methods.scene import Arrays
from sqdvision.detector.model.migrations import old_object
from sqdvision.detector.statistics.statistic import StoppingRule
from sqdvision.detector.tracking.motion import Motion
from sqdvision.detector.tracking.tracks import Track
from sqdvision.detector.watching.detector import Detector
from sqdvision.detector.watching.memory import Memory
from sqdvision.imaging.features.rectangles import Rectangle, bounds, centre, covered, size

_OLD_ANOMALOUS_MEAN = 7.8  # Of versions 1 and 2, at the default interval, against a standard normal density.


@dataclass(frozen=True)
class OldMemory(Memory):
    """In today's form, but for what takes the region's model: see `upgraded`."""


def old_tracks(header: dict[str, Any], sparse: Iterator[np.ndarray]) -> list[Track]:
    """Version 1 knew only when its one incident opened. That gets the id 0 for now."""
    if header.get("incident") is not None:
        return [_track_on(np.ones((1, 1), bool), [], id=0, opened=header["incident"])]
    tracks = []
    for thing in header.get("things", []):
        mask, pattern = next(sparse), next(sparse)
        names = ("id", "opened", "kind", "label", "name", "confidence", "still", "rest_time", "missed", "clearest")
        kept = {name: thing[name] for name in names if name in thing}
        # Its mask reaches well past it, so with that outline it would seem to move, and settle later.
        outline = tuple(thing["rest"]) if any(thing["rest"]) else None
        tracks.append(_track_on(mask, thing["box"], outline, pattern=pattern, **kept))
    return tracks


def old_scene(arrays: Arrays) -> tuple[Arrays, list[KnownObject]]:
    """The arrays of today's scene, and the things that had settled.

    A `local` scene of version 1 tracked the residuals of another detector, and gives neither.
    """
    if "run" not in arrays:
        return {}, separate_objects("settled", arrays["settled"]) if "settled" in arrays else []
    # A row holds the corner, and then counts of pictures without the thing. At 2 in the fourth, its removal was told.
    rows = [(at, row) for at, row in enumerate(arrays.get("settled", ())) if not (len(row) > 3 and row[3] >= 2)]
    settled = [old_object("settled", row[:2], arrays[f"settled patterns {at}"][0]) for at, row in rows]
    return _with_patches(arrays), settled


def _with_patches(arrays: Arrays) -> Arrays:
    """Version 2 has no excess and no patches. Of version 3's, the last picture and the distances still hold."""
    kept = [f"patches {name}" for name in ("features", "thumbnail", "history") if f"patches {name}" in arrays]
    arrays = {name: each for name, each in arrays.items() if name != "background"}  # It is fitted anew.
    return {"excess": np.zeros(2)} | arrays | PatchMemory().arrays() | {name: arrays[name] for name in kept}


def upgraded(memory: Memory, detector: Detector, open_incidents: dict[int, list[int]]) -> Memory:
    """`open_incidents` has the box of each of the region's, by its number."""
    if not isinstance(memory, OldMemory):
        return memory
    tracks = memory.tracks
    if any(each.id == 0 for each in tracks.all):
        ((number, box),) = open_incidents.items()
        blocks = np.divide(box, detector.fit.view.given_size * 2) * (detector.fit.mask.shape[::-1] * 2)
        track = _track_on(
            covered(blocks.tolist(), detector.fit.mask.shape), box, id=number, opened=tracks.all[0].opened
        )
        tracks = replace(tracks, all=(track,), last_id=max(number, tracks.last_id))
    statistic = memory.statistic
    if detector.fit.scene.graded:
        statistic = _cells_statistic(statistic, detector.rule, detector.fit.scene.channels)
    known = (*detector.start().known, *memory.known)
    return replace(Memory(**vars(memory)), tracks=tracks, statistic=statistic, known=known)


def _track_on(mask: np.ndarray, box: list[int], outline: Rectangle | None = None, **kept: Any) -> Track:
    rectangle = outline or bounds(mask)
    motion = Motion.start(centre(rectangle), size(rectangle), Config())
    return Track(box, rectangle, mask, motion, rest=rectangle, **kept)


def _cells_statistic(old: np.ndarray, rule: StoppingRule, channels: int) -> np.ndarray:
    """Version 3 had further channels after the cells'.

    The versions before it had sums on another scale. CUSUM goes on as if one picture had given each of them, and
    the state of another statistic cannot be read.
    """
    if len(old) > channels:
        return old[:channels]
    state = rule.start(channels)
    if rule.name != "cusum" or old.ndim != 1:
        return state
    observations = np.tile(rule.hypotheses.nominal.mean, (channels, 1))
    rising = np.flatnonzero(old > 0)
    observations[rising, 0] = np.log1p(old[rising] / _OLD_ANOMALOUS_MEAN + _OLD_ANOMALOUS_MEAN / 2)
    return rule.step(state, rule.bounded(observations))[0]
