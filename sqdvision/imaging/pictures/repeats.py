"""A camera that is stuck on one picture or a few, whatever a recorder stamps over it."""

from dataclasses import dataclass, field
from typing import Any

import cv2
import numpy as np

from sqdvision.durations import Settling

_FROZEN = Settling(3, 30.0, untimed=25)  # Repeats and seconds. A snapshot that is asked for twice is not stuck.
_BUFFERS = 3  # Old pictures that a stuck camera may give in turn. A longer round is a looped clip.
_SAMPLED = 120  # Rows of pixels, or up to twice as many.
_TILE = 5  # Sampled pixels along its side.
_LARGEST_STAMP = 0.3  # Of the tiles that show any detail.
# A video codec's rate control alters even a frozen picture. Grey levels, in the median tile and in any:
_RECODED, _RECODED_TILE = 0.5, 4.0  # Key frames of a still scene differ by 1.6 and more.
_NUMBERS = ("count", "since", "frozen")


@dataclass(frozen=True)
class Repeats:
    """How long pictures have been old ones, apart from a small part that keeps to its rows.

    Give it only pictures that were compressed on their own. Between key frames, a codec repeats a still scene too.
    """

    sample: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint8))  # of the last picture's pixels
    earlier: np.ndarray = field(default_factory=lambda: np.zeros(0, np.uint8))  # those of other pictures, newest first
    stamp: np.ndarray = field(default_factory=lambda: np.zeros((), bool))  # the tiles that have changed meanwhile
    rows: np.ndarray = field(default_factory=lambda: np.zeros((), bool))  # of tiles, to which the stamp must keep
    count: int = 0
    since: float = 0.0
    frozen: bool = False

    def after(self, pixels: np.ndarray, time: float, *, timed: bool, key_frame: bool = False) -> "Repeats":
        step = max(1, len(pixels) // _SAMPLED)
        sample = np.atleast_3d(pixels)[::step, ::step, pixels.ndim - 2].copy()  # Grey, or green.
        if (sample.shape, sample.dtype) != (self.sample.shape, self.sample.dtype):
            return Repeats(sample, since=time)
        known = [self.sample, *self.earlier]
        changes = [_tiles(cv2.absdiff(sample, each)) for each in known]
        nearest = int(np.argmin([each.sum() for each in changes]))
        change = changes[nearest]
        detailed = _tiles(cv2.absdiff(sample, np.roll(sample, 1, axis=1))) > 0  # A burnt-out sky never changes.
        usual, largest = (_RECODED, _RECODED_TILE) if key_frame else (0, 0)
        stamp = self.stamp | (change > largest)
        if stamp.sum() >= _LARGEST_STAMP * detailed.sum() or np.median(change[detailed]) > usual:
            return Repeats(sample, np.array(known[: _BUFFERS - 1]), since=time)
        earlier = np.array(known[:nearest] + known[nearest + 1 :])
        rows = stamp.any(axis=1)
        if (rows & ~self.rows).any():  # Something moves, or the noise shows here and there.
            with_margin = np.convolve(rows, np.ones(3), "same") > 0  # For a taller digit, and a codec's ringing.
            return Repeats(sample, earlier, stamp, with_margin, since=time)
        count = self.count + 1
        frozen = _FROZEN.reached(count, time - self.since, timed=timed)
        return Repeats(sample, earlier, stamp, self.rows, count, self.since, frozen)

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, Any]) -> "Repeats":
        return cls(**{name: each.item() if name in _NUMBERS else each for name, each in arrays.items()})


def _tiles(values: np.ndarray) -> np.ndarray:
    rows, columns = (side // _TILE for side in values.shape)
    whole = values[: rows * _TILE, : columns * _TILE].astype(np.float32)
    return np.asarray(cv2.resize(whole, (columns, rows), interpolation=cv2.INTER_AREA))
