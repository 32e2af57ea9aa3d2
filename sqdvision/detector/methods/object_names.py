"""Asking the object detector what a part of a picture shows."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sqdvision.imaging.features import objects
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.features.rectangles import Rectangle, area, overlap, share_within
from sqdvision.imaging.pictures.decoder import finer
from sqdvision.imaging.pictures.picture import Picture, to_rgb
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.registration.landmarks import project

_CONTEXT = 1.6  # A crop's side, over that of what it is to show.
_LEAST_SIDE = 0.29  # Of the side of a square as large as the frame: six patches.
_REUSE = 1.5  # Times the wanted side, up to which an earlier crop serves again.
_FINEST = 4  # Times the working size. The smallest crop then has more pixels than a detector takes.
_LEAST_CONFIDENCE = 0.5
_SAME_BOX = 0.6  # The overlap of two boxes round one thing, whatever their labels.
_PART = 0.6  # The share of a box within another of its label, from which it shows a part of the same thing.


@dataclass(frozen=True)
class Named:
    """A thing that the object detector found. `box` is in the picture as given, and `rectangle` in blocks."""

    label: str
    name: str
    confidence: float
    box: list[int]
    rectangle: Rectangle
    newness: float = 0.0  # how far its place has changed since the last picture; over 1, it has just come

    @property
    def is_new(self) -> bool:
        return self.newness > 1


@dataclass
class _Crop:
    box: Rectangle
    found: list[Named]


class Namer:
    """For one picture. It keeps its answers, since each costs more than all the rest of judging."""

    def __init__(
        self,
        detector: str,
        picture: Picture,
        aligned: Aligned,
        levels: Callable[[np.ndarray, float | None], np.ndarray],
        *,
        hurried: bool = False,
    ) -> None:
        """If it is `hurried`, other regions wait for the processor, so naming is put off until a later picture."""
        self.deferred = hurried and objects.can_detect(detector)
        self._detector = detector
        self._picture = picture
        self._aligned = aligned
        self._levels = levels
        self._crops: list[_Crop] = []

    @property
    def able(self) -> bool:
        return not self.deferred and objects.can_detect(self._detector)

    @property
    def crops(self) -> int:
        return len(self._crops)

    @property
    def found(self) -> list[Named]:
        """All things in the crops so far, each once, surest first."""
        return _distinct(each for crop in self._crops for each in crop.found)

    def look_at(self, rectangle: Rectangle) -> None:
        """Add what lies in and around a rectangle of blocks to `found`."""
        wanted = self._aligned.box(*(BLOCK * edge for edge in rectangle))
        box = self._crop_around(wanted)
        for crop in self._crops:
            if share_within(wanted, crop.box) == 1 and area(crop.box) <= _REUSE**2 * area(box):
                return
        scale = self._pixels.shape[1] / self._picture.size[0]
        left, top, right, bottom = (round(edge * scale) for edge in box)
        pixels = np.ascontiguousarray(self._pixels[top : max(bottom, top + 1), left : max(right, left + 1)])
        found = [
            self._placed(each, (np.array(each.box) + [left, top] * 2) / scale)
            for each in objects.detect(self._detector, pixels)
            if each.confidence >= _LEAST_CONFIDENCE
        ]
        self._crops.append(_Crop(box, found))

    def _crop_around(self, box: list[int]) -> Rectangle:
        """A square in the picture as given, as far as that is large enough."""
        height, width = self._aligned.pixels.shape[:2]
        least = _LEAST_SIDE * np.sqrt(area(self._aligned.box(0, 0, width, height)))
        low = np.array(box[:2])
        high = np.array(box[2:])
        size = np.array(self._picture.size)
        sides = np.minimum(max(least, _CONTEXT * (high - low).max()), size)
        left, top = np.clip((low + high - sides) / 2, 0, size - sides)
        return left, top, left + sides[0], top + sides[1]

    def _placed(self, detection: objects.Detection, edges: np.ndarray) -> Named:
        size = np.array(self._picture.size)
        low = np.clip(edges[:2].round(), 0, size - 1)
        high = np.clip(edges[2:].round(), low + 1, size)
        corners = np.array([low, high, (low[0], high[1]), (high[0], low[1])], float)
        blocks = project(np.linalg.inv(self._aligned.to_picture), corners) / BLOCK
        (left, top), (right, bottom) = blocks.min(axis=0).tolist(), blocks.max(axis=0).tolist()
        box = [int(edge) for edge in (*low, *high)]
        return Named(detection.label, detection.name, round(detection.confidence, 3), box, (left, top, right, bottom))

    @cached_property
    def _pixels(self) -> np.ndarray:
        height, width = self._aligned.pixels.shape[:2]
        left, _, right, _ = self._aligned.box(0, 0, width, height)
        longest_side = round(_FINEST * max(self._picture.size) * width / (right - left))
        return to_rgb(self._levels(finer(self._picture, longest_side), self._picture.gain))


def _distinct(found: Iterable[Named]) -> list[Named]:
    """A crop may cut a thing, so of two boxes round one thing the larger is kept."""
    kept: list[Named] = []
    for each in sorted(found, key=lambda each: -each.confidence):
        same = next((at for at, other in enumerate(kept) if _same_thing(each, other)), None)
        if same is None:
            kept.append(each)
        elif each.label == "vehicle" and share_within(kept[same].box, each.box) >= _PART:
            kept[same] = replace(kept[same], box=each.box, rectangle=each.rectangle)
    return kept


def _same_thing(first: Named, second: Named) -> bool:
    nested = max(share_within(first.box, second.box), share_within(second.box, first.box)) >= _PART
    return overlap(first.box, second.box) >= _SAME_BOX or (nested and first.label == second.label)
