"""The mean and variance of the last few pictures, against which a faint but sudden change stands out."""

from dataclasses import dataclass
from functools import reduce

import cv2
import numpy as np

from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.place import Place

_KNOWN = 9  # Pictures after which a running mean is as good as the tracked one.
# Variances that are always allowed for: a row of the features' own, and a row in grey levels.
_SLOW_FLOORS = np.stack([settings.SLOW_FLOOR**2, settings.SLOW_LEVELS**2 * settings.COARSENESS])
_FAST_FLOORS = np.stack([settings.FAST_FLOOR**2, settings.FAST_LEVELS**2 * settings.COARSENESS])


@dataclass(frozen=True)
class Scores:
    """One picture's cells. Scale 0 is against the exemplars, and scale 1 against the last few pictures."""

    contrast: np.ndarray  # (cells, FEATURES): the residual, less that of the surroundings
    news: np.ndarray  # the contrast that the last few pictures did not have
    deviation: np.ndarray  # its standard deviation
    standard: np.ndarray  # (scales, cells, FEATURES), in standard deviations; zero where unseen
    strengths: np.ndarray  # (scales, rise and fall, cells): the largest of those either way
    age: np.ndarray  # of the recent mean, with this picture
    light_jumped: bool  # so far that the last few pictures say nothing


@dataclass(frozen=True)
class RecentMeans:
    mean: np.ndarray  # (cells, FEATURES) of contrasts
    variance: np.ndarray
    age: np.ndarray  # uint8 (cells,): pictures in which each was seen
    held: np.ndarray  # the cells that an incident keeps out of the mean
    light: np.ndarray
    residual: np.ndarray  # (rows, columns, FEATURES): the mean of whole residuals

    @classmethod
    def start(cls, place: Place) -> "RecentMeans":
        cells = place.pyramid.cells
        return cls(
            mean=np.zeros_like(place.fast),
            variance=place.fast,
            age=np.zeros(cells, np.uint8),
            held=np.zeros(cells, bool),
            light=np.zeros(3),
            residual=np.zeros(place.mean.shape, np.float32),
        )

    def light_jumped(self, picture: BlockPicture) -> bool:
        return bool((np.abs(picture.light - self.light) > settings.LIGHT_JUMP).any())

    def scores(self, contrast: np.ndarray, slow_variance: np.ndarray, picture: BlockPicture) -> Scores:
        """`slow_variance` is that about the exemplars."""
        jumped = self.light_jumped(picture)
        age = np.minimum(self.age * (not jumped) + picture.cells_seen, _KNOWN)
        # A return towards the exemplars is no news: what has left must not alarm as a ghost.
        news = contrast - _clipped(contrast, np.minimum(self.mean, 0), np.maximum(self.mean, 0))
        floor_weights = np.column_stack([np.ones_like(picture.darkness), picture.darkness])
        slow = np.maximum(slow_variance, self.variance) + floor_weights @ _SLOW_FLOORS
        fast = self.variance + floor_weights @ _FAST_FLOORS
        young = np.flatnonzero((age < _KNOWN) & picture.cells_seen)
        fast[young] += _doubt(age[young, None], slow_variance[young])
        deviation = np.sqrt(fast)
        standard = np.stack([contrast / np.sqrt(slow), news / deviation])
        standard[:, ~picture.cells_seen] = 0
        features = np.moveaxis(standard, 2, 0)
        strengths = np.stack([reduce(np.maximum, features), -reduce(np.minimum, features)], axis=1)
        return Scores(contrast, news, deviation, standard, strengths, age, jumped)

    def after(
        self, picture: BlockPicture, residual: np.ndarray, scores: Scores, suspect: np.ndarray, held: np.ndarray
    ) -> "RecentMeans":
        """Take a picture in. Its `suspect` blocks teach no variance, and its `held` ones hardly any mean."""
        place, seen = picture.place, picture.cells_seen
        held_cells = held.take(place.pyramid.places)
        first = scores.age <= 1
        whole_step = scores.contrast - self.mean
        step = _clipped(whole_step, -3 * scores.deviation, 3 * scores.deviation)  # What passes by is kept out.
        step[first] = whole_step[first]
        rates = (
            np.where(held_cells, np.float32(place.config.held_rate), _mean_rate(scores.age, place.config.mean_rate))
            * seen
        )
        variance = self.variance + place.config.variance_rate * (step * step - self.variance)
        variance = np.maximum(variance, picture.calibration_share * place.fast)
        untaught = suspect.take(place.pyramid.places) | first | ~seen
        variance[untaught] = self.variance[untaught]
        mean_residual = self.residual.copy()
        taken = (picture.visible & ~held).view(np.uint8)
        cv2.accumulateWeighted(
            residual, mean_residual, float(_mean_rate(scores.age.max(), place.config.mean_rate)), taken
        )
        light_rate = 1 if scores.light_jumped else 2 * place.config.mean_rate
        return RecentMeans(
            mean=self.mean + rates[:, None] * step,
            variance=variance,
            age=scores.age,
            held=held_cells,
            light=self.light + light_rate * (picture.light - self.light),
            residual=mean_residual,
        )

    def forgetting(self, cells: np.ndarray) -> "RecentMeans":
        mean = self.mean * ~cells[:, None]
        return RecentMeans(mean, self.variance, self.age * ~cells, self.held & ~cells, self.light, self.residual)


def _doubt(age: np.ndarray, slow_variance: np.ndarray) -> np.ndarray:
    """While a cell has few pictures the slow variance stands in, and its first picture says nothing."""
    return np.where(age > 1, slow_variance / age**2, 100 * (slow_variance + _SLOW_FLOORS[0]))


def _mean_rate(age: np.ndarray, rate: float) -> np.ndarray:
    return np.where(age < _KNOWN, 1 / np.maximum(age, 1).astype(np.float32), np.float32(rate))


def _clipped(values: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """Several times quicker than `np.clip` with arrays for bounds."""
    return np.asarray(np.minimum(np.maximum(values, low), high))
