"""Exemplars: remembered pictures of the quiet scene. Unlike ones are kept apart, and never averaged."""

from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median

import cv2
import numpy as np

from sqdvision.imaging.features.extractors import NO_FEATURES

LAG = 20  # Pictures before an exemplar is used, so that what grows is still compared with the time before it.
_ONSET = 6  # Pictures before a first alarm that are forgotten again. Most things alarm sooner.
_FEWEST, _MOST = 8, 100  # From calibration, and as many again learnt: a few days and nights of a webcam.
_MOST_BLOCKS = 480_000  # Over all exemplars of either kind. Large frames get fewer.
_MOST_LOOKS, _MOST_GROUPED = 8, 120
_FEWEST_A_LOOK = 5  # Pictures. With fewer, steady detail could not be told from noise.
FEATURE_STEPS = 2048  # To a unit of log brightness.
# A byte holds a variance to 4%. Zero stands for a patch that was not seen.
_VARIANCES = np.append(0, np.exp(np.linspace(np.log(1e-8), np.log(10), 255))).astype(np.float32)
_MOST_ERROR = 1.5  # Of a learnt exemplar's mean squared error, over the median among those like it.
_THUMBNAIL_WEIGHTS = np.array([1, 2, 2, 0.5], np.float32)


@dataclass(frozen=True, eq=False)
class Exemplar:
    """`serial` is the index of the picture that was learnt, or else -1 - the number of the calibration sample."""

    serial: int
    features: np.ndarray  # int16 (rows, columns, FEATURES)
    thumbnail: np.ndarray
    errors: np.ndarray  # uint8 (cells, FEATURES): how far it lay from what the other exemplars predicted
    patches: np.ndarray  # int8: its patch features; empty if it has none

    @classmethod
    def of(cls, serial: int, features: np.ndarray, variances: np.ndarray, patches: np.ndarray) -> "Exemplar":
        """`variances` is zero where unseen."""
        errors = np.searchsorted(_VARIANCES[:-1], variances).astype(np.uint8)
        return cls(serial, quantised(features), thumbnail(features), errors, patches)

    @property
    def learnt(self) -> bool:
        return self.serial >= 0

    def arrays(self) -> dict[str, np.ndarray]:
        return {name: np.asarray(value) for name, value in vars(self).items()}

    @classmethod
    def from_arrays(cls, arrays: dict[str, np.ndarray]) -> "Exemplar":
        """Format 2 holds the features of another network, which cannot be compared with today's."""
        patches = arrays.get("patches", NO_FEATURES)
        return cls(int(arrays["serial"]), arrays["features"], arrays["thumbnail"], arrays["errors"], patches)


def quantised(features: np.ndarray) -> np.ndarray:
    return np.asarray((features * FEATURE_STEPS).round().astype(np.int16))


def features_of(exemplars: Sequence[Exemplar]) -> np.ndarray:
    return np.multiply(np.stack([each.features for each in exemplars]), 1 / FEATURE_STEPS, dtype=np.float32)


def variance_of(exemplars: Sequence[Exemplar]) -> np.ndarray:
    """The mean squared error of each patch in the exemplars that saw it.

    The first ones of a new light were predicted from other lights, and say little of the place. They are scaled down.
    """
    variances = [cv2.LUT(each.errors, _VARIANCES) for each in exemplars]
    levels = [float(each[:, 0].mean()) for each in variances]
    most = _MOST_ERROR * median(levels)
    total, count = np.zeros((2, *exemplars[0].errors.shape), np.float32)
    for each, variance, level in zip(exemplars, variances, levels, strict=True):
        total += variance * (most / level) if each.learnt and level > most else variance
        count += each.errors > 0
    return np.asarray(total / np.maximum(count, 1))


def thumbnail(features: np.ndarray) -> np.ndarray:
    """What pictures are matched by: the pattern of light and colour, and a little of its overall level."""
    small = cv2.resize(features, thumbnail_size(features.shape), interpolation=cv2.INTER_AREA) * _THUMBNAIL_WEIGHTS
    ordered = np.sort(small[..., 0], axis=None)  # A fraction of np.median's cost.
    small[..., 0] -= 0.35 * (ordered[len(ordered) // 2] + ordered[(len(ordered) - 1) // 2])
    return np.asarray(small.ravel())


def thumbnail_size(shape: tuple[int, ...]) -> tuple[int, int]:
    return max(2, shape[1] // 4), max(2, shape[0] // 4)


def distances(thumbnails: np.ndarray, own: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The mean difference from each thumbnail. It is capped in each place, so that a thing hardly counts."""
    return np.asarray(np.minimum(np.abs(thumbnails - own), 0.5) @ weights)


def capacity(blocks: int) -> int:
    return int(np.clip(_MOST_BLOCKS // blocks, _FEWEST, _MOST))


def spread_out(apart: np.ndarray, count: int, preferred: np.ndarray) -> np.ndarray:
    """Choose samples by their distances `apart`: half evenly, for the usual looks, and then each rarest one left."""
    pool = np.flatnonzero(preferred) if preferred.any() else np.arange(len(apart))
    chosen = pool[np.unique(np.linspace(0, len(pool) - 1, count // 2).astype(int))].tolist()
    while len(chosen) < min(count, len(apart)):
        gaps = apart[:, chosen].min(axis=1) * np.where(preferred, 1, 0.25)
        gaps[chosen] = -1
        chosen.append(int(gaps.argmax()))
    return np.sort(chosen)


def by_look(samples: np.ndarray) -> list[np.ndarray]:
    """Group block features round a few exemplars, such as of sun, cloud and night. What is unseen gets the mean."""
    samples = samples[np.unique(np.linspace(0, len(samples) - 1, _MOST_GROUPED).astype(int))].astype(np.float32)
    seen = ~np.isnan(samples)
    samples = np.where(seen, samples, np.nansum(samples, axis=0) / np.maximum(seen.sum(axis=0, dtype=np.float32), 1))
    thumbnails = np.stack([thumbnail(each) for each in samples])
    even = np.full(thumbnails.shape[1], 1 / thumbnails.shape[1], np.float32)
    apart = np.stack([distances(thumbnails, each, even) for each in thumbnails])
    count = int(np.clip(len(samples) // _FEWEST_A_LOOK, 2, 3 * _MOST_LOOKS))
    centres = spread_out(apart, count, np.ones(len(samples), bool))
    while True:
        nearest = apart[:, centres].argmin(axis=1)
        sizes = np.bincount(nearest, minlength=len(centres))
        if len(centres) == 1 or (len(centres) <= _MOST_LOOKS and sizes.min() >= _FEWEST_A_LOOK):
            return [samples[nearest == at] for at in range(len(centres))]
        # A group is given up if it is small, or lies close to another.
        gaps = np.sort(apart[np.ix_(centres, centres)], axis=1)[:, 1]
        centres = np.delete(centres, (sizes * gaps * (sizes >= _FEWEST_A_LOOK) + 1e-9 * sizes).argmin())


@dataclass(frozen=True)
class Learnt:
    """The exemplars that were taken in while watching, and the index of the picture that each last helped with."""

    exemplars: tuple[Exemplar, ...] = ()
    used: tuple[int, ...] = ()

    def ready(self, index: int) -> list[Exemplar]:
        return [each for each in self.exemplars if index - each.serial >= LAG]

    def waiting(self, index: int) -> list[Exemplar]:
        return [each for each in self.exemplars if index - each.serial < LAG]

    def without_latest(self, index: int) -> "Learnt":
        """The latest pictures may show the beginning of what has just alarmed."""
        count = sum(index - each.serial > _ONSET for each in self.exemplars)
        return Learnt(self.exemplars[:count], self.used[:count])

    def touched(self, helpers: Sequence[Exemplar], index: int) -> "Learnt":
        used = (index if each in helpers else last for each, last in zip(self.exemplars, self.used, strict=True))
        return Learnt(self.exemplars, tuple(used))

    def added(self, exemplar: Exemplar, most: int) -> "Learnt":
        """When full, the one that has gone unused for longest makes room. A waiting one has had no chance yet."""
        exemplars = [*self.exemplars, exemplar]
        used = [*self.used, exemplar.serial + LAG]
        if len(exemplars) > most:
            if not self.ready(exemplar.serial):
                return self
            stale = int(np.argmin(used[: len(self.ready(exemplar.serial))]))
            del exemplars[stale], used[stale]
        return Learnt(tuple(exemplars), tuple(used))
