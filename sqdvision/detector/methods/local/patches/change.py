"""How far each patch's features lie from those of the last picture and of the exemplars, against what is usual."""

from dataclasses import dataclass

import cv2
import numpy as np

from sqdvision.detector.methods.local.patches import settings
from sqdvision.imaging.features.extractors import PATCHES
from sqdvision.imaging.features.rectangles import Rectangle, covered

_MAD_TO_DEVIATION = 1.4826


@dataclass(frozen=True)
class PatchChange:
    """Maps of blocks, in standard deviations, and zero where there was nothing to compare."""

    since_last: np.ndarray
    from_exemplars: np.ndarray

    @classmethod
    def of(cls, distances: np.ndarray, history: np.ndarray, shape: tuple[int, ...]) -> "PatchChange":
        """`distances` is (2, rows, columns) of patches, with NaN for the unknown, and `history` holds earlier ones.

        Medians take out what passed through the history, and a change of light over the whole picture.
        """
        usual = _median(history, axis=0)
        spread = _MAD_TO_DEVIATION * _median(np.abs(_levelled(history - usual)), axis=0)
        excess = np.nan_to_num(_levelled(distances - usual))
        since_last, from_exemplars = excess / np.hypot(spread, settings.LEAST_DEVIATION)
        if np.isnan(distances[1]).all():  # A model that is still gathering features.
            from_exemplars = since_last
        # Light that changes every patch, as at dawn, changes some by several times as much. The exemplars know it.
        despite_light = excess[0] / np.hypot(spread[0], np.maximum(settings.LEAST_DEVIATION, _overall(distances[0])))
        since_last = np.minimum(since_last, np.maximum(despite_light, from_exemplars))
        return cls(on_blocks(since_last, shape), on_blocks(from_exemplars, shape))

    @classmethod
    def none(cls, shape: tuple[int, ...]) -> "PatchChange":
        return cls(np.zeros(shape, np.float32), np.zeros(shape, np.float32))

    @property
    def unlike_both(self) -> np.ndarray:
        """This is low where a thing has left, and for a shadow that falls there every day."""
        return np.asarray(np.minimum(self.since_last, self.from_exemplars))

    @property
    def _patch_side(self) -> float:
        """In blocks."""
        return float(np.sqrt(self.since_last.size / PATCHES))

    def within(self, rectangle: Rectangle, counted: np.ndarray) -> float:
        """The mean change since the last picture, over the `counted` blocks of a rectangle."""
        inside = covered(rectangle, counted.shape) & counted
        return float(self.since_last[inside].mean()) if inside.any() else 0.0

    def newness(self, rectangle: Rectangle, counted: np.ndarray) -> float:
        """Over 1, a thing in the rectangle has just come. A thin one changes its patches less."""
        left, top, right, bottom = rectangle
        filled = np.prod([side / (side + self._patch_side) for side in (right - left, bottom - top)])
        return self.within(rectangle, counted) / (settings.NEW * float(np.sqrt(np.clip(2 * filled, 0.5, 1))))

    def newness_of(self, blocks: np.ndarray) -> float:
        """The same for a shape."""
        return float(self.since_last[blocks].mean() / settings.NEW)

    def lasting(self, unlike_before: np.ndarray) -> np.ndarray:
        """How far what was unlike both in the last picture is still there, just as it was. A shadow moves on."""
        stayed = self.since_last < unlike_before / 2
        return np.asarray(np.minimum(unlike_before, self.from_exemplars) * stayed)

    def candidates(self) -> list[np.ndarray]:
        """The parts that are worth naming, strongest first.

        A car that is back at its usual spot is unlike the last picture only, but over several patches.
        """
        side = round(2 * self._patch_side)
        broad = settings.BROAD * cv2.blur(self.since_last, (side, side), borderType=cv2.BORDER_REPLICATE)
        peaked = (2 * self.since_last + self.from_exemplars) / 3
        peaks = peaked > settings.CANDIDATE
        others = [each for each in groups_over(broad, settings.CANDIDATE) if not peaks[each].any()]
        return groups_over(peaked, settings.CANDIDATE) + others


def groups_over(change: np.ndarray, level: float) -> list[np.ndarray]:
    """The mask of each connected part of a map whose peak is over `level`, strongest first."""
    peaks = np.flatnonzero(change > level)
    if not len(peaks):
        return []
    groups = cv2.connectedComponents((change > settings.RIM * level).view(np.uint8))[1]
    numbers = groups.flat[peaks[np.argsort(-change.flat[peaks], kind="stable")]]
    return [groups == number for number in dict.fromkeys(numbers.tolist())]


def on_blocks(patches: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    return np.asarray(cv2.resize(patches, (shape[1], shape[0]), interpolation=cv2.INTER_NEAREST_EXACT))


def _levelled(maps: np.ndarray) -> np.ndarray:
    """Each map less its own median."""
    return np.asarray(maps - _overall(maps))


def _overall(maps: np.ndarray) -> np.ndarray:
    """Each map's median, in a shape that broadcasts over it."""
    flat = maps.reshape(*maps.shape[:-2], maps.shape[-2] * maps.shape[-1])
    return _median(flat, axis=-1)[..., None, None]


def _median(values: np.ndarray, axis: int) -> np.ndarray:
    """Of the numbers that are known, and zero if there are none."""
    ordered = np.moveaxis(np.sort(values.astype(np.float32), axis=axis), axis, 0)  # NaN comes last.
    if not len(ordered):
        return np.zeros(ordered.shape[1:], np.float32)
    median_rank = np.maximum(np.isfinite(ordered).sum(axis=0, keepdims=True) - 1, 0) // 2
    return np.asarray(np.nan_to_num(np.take_along_axis(ordered, median_rank, axis=0)[0]))
