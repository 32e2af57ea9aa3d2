"""What the object detector finds in a whole picture."""

from dataclasses import dataclass

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.imaging.features import objects
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.features.rectangles import Rectangle, overlap, share_within
from sqdvision.imaging.pictures.decoder import finer
from sqdvision.imaging.pictures.picture import Picture, to_rgb
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.registration.landmarks import project
from sqdvision.imaging.view import View

_FINEST = 2  # Times the working size. The frame then has more pixels than a detector takes.
_FROM_ABOVE = -60.0  # Degrees of pitch, from which on a camera sees the tops of things.
_PART = 0.85  # The share of a box within another of its label, from which it shows a part of the same thing.


@dataclass(frozen=True)
class PlacedDetection:
    """`box` is in the picture as given, and `rectangle` in the frame's blocks."""

    label: str
    name: str
    confidence: float
    box: list[int]
    rectangle: Rectangle


def detect(detector: str, picture: Picture, aligned: Aligned, view: View, config: Config) -> list[PlacedDetection]:
    """The things in the part of the picture that is watched, each once, surest first."""
    height, width = aligned.pixels.shape[:2]
    frame = aligned.box(0, 0, width, height)
    window = frame if view.crop else [0, 0, *picture.size]
    pixels = finer(picture, round(_FINEST * max(picture.size) * width / (frame[2] - frame[0])))
    scale = pixels.shape[1] / picture.size[0]
    left, top, right, bottom = (round(edge * scale) for edge in window)
    pixels = to_rgb(view.levels(pixels[top : max(bottom, top + 1), left : max(right, left + 1)], picture.gain))

    # The default detector learnt from the ground. From above it takes walkers for birds, and houses for people.
    # What is passed over here is left to the changed areas, which have no label.
    from_above = detector == objects.DEFAULT_OBJECTS and picture.pitch is not None and picture.pitch <= _FROM_ABOVE
    kept: list[PlacedDetection] = []
    for found in objects.detect(detector, np.ascontiguousarray(pixels)):
        if found.confidence < config.least_confidence:
            break
        if from_above and not (found.label == "vehicle" and found.confidence >= config.sure_confidence):
            continue
        placed = _placed(found, (np.array(found.box) + [left, top] * 2) / scale, aligned)
        if not any(_same_thing(placed, other, config) for other in kept):
            kept.append(placed)
    return kept


def _placed(found: objects.Detection, edges: np.ndarray, aligned: Aligned) -> PlacedDetection:
    size = np.array(aligned.size)
    low = np.clip(edges[:2].round(), 0, size - 1)
    high = np.clip(edges[2:].round(), low + 1, size)
    corners = np.array([low, high, (low[0], high[1]), (high[0], low[1])], float)
    blocks = project(np.linalg.inv(aligned.to_picture), corners) / BLOCK
    (left, top), (right, bottom) = blocks.min(axis=0).tolist(), blocks.max(axis=0).tolist()
    box = [int(edge) for edge in (*low, *high)]
    return PlacedDetection(found.label, found.name, round(found.confidence, 3), box, (left, top, right, bottom))


def _same_thing(weaker: PlacedDetection, surer: PlacedDetection, config: Config) -> bool:
    nested = max(share_within(weaker.box, surer.box), share_within(surer.box, weaker.box)) >= _PART
    return overlap(weaker.box, surer.box) >= config.duplicate or (nested and weaker.label == surer.label)
