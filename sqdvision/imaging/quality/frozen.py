"""A camera that is stuck on one picture, whatever a recorder stamps over it."""

from dataclasses import dataclass, field
from functools import lru_cache

import cv2
import numpy as np

from sqdvision.durations import Settling

_FROZEN = Settling(3, 30.0, untimed=25)  # Repeats and seconds. A snapshot that is asked for twice is not stuck.
_TILES = 24  # Along each side.
_SAMPLED = 120  # Rows of pixels, or up to twice as many.
_LARGEST_STAMP = 0.3  # Of the tiles that show any detail.


@dataclass(frozen=True)
class Repeats:
    """How long pictures have been the same to the last bit, apart from a small part that keeps to its rows.

    Give it only pictures that were compressed on their own. Between key frames, a codec repeats a still scene too.
    """

    sums: np.ndarray = field(default_factory=lambda: np.zeros(0, np.float32))  # of the last picture's tiles
    stamp: np.ndarray = field(default_factory=lambda: np.zeros(0, bool))  # the tiles that have changed meanwhile
    count: int = 0
    since: float = 0.0
    frozen: bool = False

    def after(self, grey: np.ndarray, time: float, *, timed: bool) -> "Repeats":
        sums = _checksums(grey)
        fresh = Repeats(sums, np.zeros(sums.shape, bool), since=time)
        if sums.shape != self.sums.shape:
            return fresh
        stamp = self.stamp | (sums != self.sums)
        if np.count_nonzero(stamp) >= _LARGEST_STAMP * np.count_nonzero(sums):
            return fresh
        if (stamp.any(axis=1) & ~self.stamp.any(axis=1)).any():  # Something moves, or the noise shows here and there.
            return Repeats(sums, stamp, since=time)
        count = self.count + 1
        return Repeats(sums, stamp, count, self.since, _FROZEN.reached(count, time - self.since, timed=timed))

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Repeats":
        return cls(**{name: each if each.ndim else each.item() for name, each in arrays.items()})  # type: ignore[arg-type]


def _checksums(grey: np.ndarray) -> np.ndarray:
    """One for each tile, and zero if it is flat: a burnt-out sky or a black bar never changes."""
    step = max(1, len(grey) // _SAMPLED)
    rows, columns = (max(1, side // step // _TILES) for side in (grey.shape[0], grey.shape[1] - 1))
    slopes = cv2.subtract(grey[::step, 1::step].copy(), grey[::step, :-1:step].copy(), dtype=cv2.CV_32F)
    down, across = slopes.shape[0] // rows, slopes.shape[1] // columns
    weighted = slopes[: down * rows, : across * columns] * _weights((down * rows, across * columns))
    return np.asarray(cv2.resize(weighted, (across, down), interpolation=cv2.INTER_AREA))


@lru_cache(8)
def _weights(shape: tuple[int, int]) -> np.ndarray:
    return np.random.default_rng(0).uniform(1, 2, shape).astype(np.float32)
