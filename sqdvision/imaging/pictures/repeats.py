"""A camera that is stuck on one picture, whatever a recorder stamps over it."""

from dataclasses import dataclass, field
from typing import Any

import cv2
import numpy as np

from sqdvision.durations import Settling

_FROZEN = Settling(3, 30.0, untimed=25)  # Repeats and seconds. A snapshot that is asked for twice is not stuck.
_SAMPLED = 120  # Rows of pixels, or up to twice as many.
_TILE = 5  # Sampled pixels along its side.
_LARGEST_STAMP = 0.3  # Of the tiles that show any detail.
# A video codec's rate control alters even a frozen picture. Grey levels, in the median tile and in any:
_RECODED, _RECODED_TILE = 0.5, 4.0  # Key frames of a still scene differ by 1.9 and more.


@dataclass(frozen=True)
class Repeats:
    """How long pictures have been the same, apart from a small part that keeps to its rows.

    Give it only pictures that were compressed on their own. Between key frames, a codec repeats a still scene too.
    """

    sample: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint8))  # of the last picture's pixels
    stamp: np.ndarray = field(default_factory=lambda: np.zeros((), bool))  # the tiles that have changed meanwhile
    count: int = 0
    since: float = 0.0
    frozen: bool = False

    def after(self, pixels: np.ndarray, time: float, *, timed: bool, key_frame: bool = False) -> "Repeats":
        step = max(1, len(pixels) // _SAMPLED)
        sample = np.atleast_3d(pixels)[::step, ::step, pixels.ndim - 2].copy()  # Grey, or green.
        fresh = Repeats(sample, since=time)
        if (sample.shape, sample.dtype) != (self.sample.shape, self.sample.dtype):
            return fresh
        detailed = _tiles(cv2.absdiff(sample, np.roll(sample, 1, axis=1))) > 0  # A burnt-out sky never changes.
        change = _tiles(cv2.absdiff(sample, self.sample))
        usual, largest = (_RECODED, _RECODED_TILE) if key_frame else (0, 0)
        before = np.broadcast_to(self.stamp, change.shape)
        stamp = before | (change > largest)
        if stamp.sum() >= _LARGEST_STAMP * detailed.sum() or np.median(change[detailed]) > usual:
            return fresh
        if (stamp.any(axis=1) & ~before.any(axis=1)).any():  # Something moves, or the noise shows here and there.
            return Repeats(sample, stamp, since=time)
        count = self.count + 1
        return Repeats(sample, stamp, count, self.since, _FROZEN.reached(count, time - self.since, timed=timed))

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Repeats":
        return cls(**{name: each if name in ("sample", "stamp") else each.item() for name, each in arrays.items()})


def _tiles(values: np.ndarray) -> np.ndarray:
    rows, columns = (side // _TILE for side in values.shape)
    whole = values[: rows * _TILE, : columns * _TILE].astype(np.float32)
    return np.asarray(cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA))
