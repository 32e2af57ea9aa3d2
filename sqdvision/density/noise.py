"""How far each patch strays when nothing happens, on a slow and on a fast time scale."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from sqdvision.density.clocks import along_clocks, find_clocks
from sqdvision.density.pyramid import Pyramid
from sqdvision.density.scene import State
from sqdvision.vision.blocks import FEATURES

# Brightness, redness, blueness, texture. No calibration set shows every light, so changes smaller than
# these are never trusted: against the calibration, and against the last few pictures.
SLOW_FLOOR = np.array([0.03, 0.025, 0.025, 0.15], np.float32)
FAST_FLOOR = np.array([0.002, 0.008, 0.008, 0.02], np.float32)
# The same in grey levels. These rule in the dark, where codecs round colour most coarsely.
SLOW_LEVELS, FAST_LEVELS = 1.5, 0.35
COARSENESS = np.array([1, 16, 16, 4], np.float32)

TRACKING_RATES = (0.05, 0.1, 0.15)  # Any faster, and the mean keeps up with growing smoke.
_VARIANCE_RATE = 0.03
_SETTLED = 8  # Looks at a patch before its tracked mean is trusted in full.
_SLOW_DRIFT, _FAST_DRIFT = 4.0, 12.0  # Passing shadows have heavier tails than a new light.
_UNEVEN_LIGHT = 0.06  # Surfaces answer a change of light unevenly, by about this share of it.
_LIGHT_JUMP = np.array([0.25, 0.1, 0.1])
_TILE, _CALM_PEAK, _MOST_CALMING = 6, 1.5, 2.0


@dataclass(frozen=True)
class Departure:
    """One picture against the background."""

    contrast: np.ndarray  # (cells, FEATURES)
    darkness: np.ndarray  # (cells,): the variance that one grey level of noise would cause
    seen: np.ndarray  # (cells,)
    light: np.ndarray  # the typical block's change of brightness, and the size of its changes of colour
    glare: np.ndarray | None  # (cells,): the variance that burnt-out highlights cause under another exposure

    @cached_property
    def coarseness(self) -> np.ndarray:
        # The outer product, at a fifth of numpy's cost.
        return np.asarray(cv2.merge([self.darkness[None] * each for each in COARSENESS])[0])


@dataclass(frozen=True)
class Noise:
    """Variances of (cells, FEATURES): about the background, and about the last few pictures."""

    pyramid: Pyramid
    slow: np.ndarray
    fast: np.ndarray
    rate: float

    @classmethod
    def fit(cls, pyramid: Pyramid, held_out: list[Departure], breaks: np.ndarray) -> "Noise":
        """`breaks` is true for each picture that does not follow on from the one before."""
        seen = np.stack([each.seen for each in held_out])
        slow = _variance(pyramid, [each.contrast for each in held_out], seen)
        followed = seen & ~breaks[:, None]
        fast = {rate: _variance(pyramid, _surprises(held_out, breaks, rate), followed) for rate in TRACKING_RATES}
        rate = min(fast, key=lambda rate: np.log(fast[rate][:, 0] + FAST_FLOOR[0] ** 2).mean())
        clocks = find_clocks(pyramid.split(fast[rate])[0][..., 0], FAST_FLOOR[0])
        return cls(pyramid, along_clocks(pyramid, slow, clocks), along_clocks(pyramid, fast[rate], clocks), rate)

    def start(self) -> State:
        cells = self.pyramid.cells
        blank = {"age": np.zeros(cells, np.uint8), "held": np.zeros(cells, bool), "light": np.zeros(3)}
        return {"mean": np.zeros_like(self.fast), "variance": self.fast, **blank}

    def slow_scores(self, departure: Departure) -> tuple[np.ndarray, np.ndarray, bool]:
        """Standard scores against the calibration, the variances that they rest on, and whether the light is new."""
        variance = cv2.scaleAdd(departure.coarseness, SLOW_LEVELS**2, self._slow_with_floor)
        variance += _UNEVEN_LIGHT**2 * float(departure.light @ departure.light)
        if departure.glare is not None:
            variance += departure.glare[:, None]
        drift = _SLOW_DRIFT * self._drift(departure.contrast, departure.seen, self._typical_slow, 0.75)
        variance += drift
        new_light = bool(np.ravel(drift)[0] > SLOW_FLOOR[0] ** 2)
        return self._calmed(departure.contrast / np.sqrt(variance), departure.seen), variance, new_light

    def fast_scores(self, state: State, departure: Departure, slow_variance: np.ndarray) -> tuple[np.ndarray, State]:
        """Standard scores against the last few pictures, and the state after this one."""
        mean, contrast = state["mean"], departure.contrast
        # What was learnt of the last few pictures says little once the light has jumped.
        jumped = (np.abs(departure.light - state["light"]) > _LIGHT_JUMP).any()
        age = np.minimum(state["age"] * (not jumped) + departure.seen, _SETTLED + 1)
        light = departure.light if jumped else state["light"] + 0.2 * (departure.light - state["light"])
        variance = cv2.scaleAdd(departure.coarseness, FAST_LEVELS**2, state["variance"])
        variance += self._fast_floor
        change = contrast - mean
        # Only a plain change of most of the picture counts here, or an anomaly would hide itself.
        variance += _FAST_DRIFT * self._drift(change, departure.seen, self._typical_fast + (SLOW_FLOOR / 8) ** 2, 0.5)
        held = state["held"] & (not jumped)
        young = np.flatnonzero((age <= _SETTLED) & departure.seen)
        looks = age[young, None].astype(np.float32)
        variance[young] += np.where(looks == 1, 100 * slow_variance[young], self.slow[young] / looks**2)
        deviation = np.sqrt(variance, out=variance)
        # A return towards the calibrated look is no news: what has left must not alarm as a ghost.
        above = cv2.threshold(mean, 0, 0, cv2.THRESH_TOZERO)[1]  # A quicker np.maximum(mean, 0).
        news = contrast - cv2.min(cv2.max(contrast, mean - above), above)
        news /= deviation
        # Clipped steps keep what passes by out of the mean. Freezing it would turn drift into an alarm.
        deviation *= 3
        step = cv2.max(cv2.min(change, deviation), -deviation)
        new_mean = cv2.scaleAdd(step, self.rate, mean)
        new_mean[young] = mean[young] + np.maximum(self.rate, 1 / looks) * step[young]
        step *= step
        tracked = cv2.max(cv2.addWeighted(step, _VARIANCE_RATE, state["variance"], 1 - _VARIANCE_RATE, 0), self._least)
        kept = np.flatnonzero((held | ~departure.seen) & self._watched)
        new_mean[kept] = mean[kept]
        kept = np.concatenate([kept, young[age[young] == 1]])
        tracked[kept] = state["variance"][kept]
        after = {"mean": new_mean, "variance": tracked, "age": age, "held": held, "light": light}
        return self._calmed(news, departure.seen), after

    def _drift(self, change: np.ndarray, seen: np.ndarray, typical: np.ndarray, share: float) -> np.ndarray | float:
        """When much of the picture strays further than in calibration, the light is new and no patch is sure."""
        upper = _quantile(np.abs(change[self._middle].compress(seen[self._middle], axis=0)), share)
        drift = np.maximum(upper**2 - 1.3 * typical, 0)
        return np.tile(drift, (len(change), 1)) if drift.any() else 0.0

    def _calmed(self, scores: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """An anomaly stands alone. Where peaks crop up all over the picture, it is the weather: scale them down."""
        tiles = np.s_[_TILE // 2 :: _TILE, _TILE // 2 :: _TILE]
        peaks = cv2.dilate(np.abs(self.pyramid.split(scores)[0]), np.ones((_TILE, _TILE), np.uint8))[tiles]
        peaks = peaks[self.pyramid.split(seen)[0][tiles]]
        if len(peaks) >= 10:
            factors = 1 / np.clip(_quantile(peaks, 0.8) / _CALM_PEAK, 1, _MOST_CALMING)
            if factors.min() < 1:
                return np.asarray(scores @ np.diag(factors))
        return scores

    @cached_property
    def _watched(self) -> np.ndarray:
        return np.asarray(self.slow[:, 0] > 0)

    @cached_property
    def _slow_with_floor(self) -> np.ndarray:
        return np.asarray(self.slow + SLOW_FLOOR**2)

    @cached_property
    def _fast_floor(self) -> np.ndarray:
        return np.tile(FAST_FLOOR**2, (self.pyramid.cells, 1))

    @cached_property
    def _least(self) -> np.ndarray:
        return np.asarray(self.fast / 2)

    @cached_property
    def _typical_slow(self) -> np.ndarray:
        return _quantile(self.slow[self._middle][self._watched[self._middle]], 0.5)

    @cached_property
    def _typical_fast(self) -> np.ndarray:
        return _quantile(self.fast[self._middle][self._watched[self._middle]], 0.5)

    @cached_property
    def _middle(self) -> slice:
        return slice(*self.pyramid.starts[1:3])


def _quantile(values: np.ndarray, share: float) -> np.ndarray:
    if not len(values):
        return np.zeros(FEATURES, np.float32)
    at = int(len(values) * share)
    return np.asarray(np.partition(np.ascontiguousarray(values.T), at)[:, at])


def _surprises(pictures: list[Departure], breaks: np.ndarray, rate: float) -> list[np.ndarray]:
    """Each picture's distance from a mean that tracks the ones before it."""
    surprises, mean, age = [], np.zeros_like(pictures[0].contrast), 0
    for picture, after_break in zip(pictures, breaks, strict=True):
        age = 1 if after_break else age + 1
        surprises.append((picture.contrast - mean) * picture.seen[:, None])
        mean += max(rate, 1 / age) * surprises[-1]
    return surprises


def _variance(pyramid: Pyramid, values: list[np.ndarray], seen: np.ndarray) -> np.ndarray:
    counts = np.maximum(seen.sum(axis=0, dtype=np.float32), 1)[:, None]
    second, fourth = np.zeros((2, *values[0].shape), np.float32)
    for picture, visible in zip(values, seen, strict=True):
        squares = picture * picture * visible[:, None]
        second += squares
        fourth += squares * squares
    # The fourth moment respects rare large values, and few pictures call for a margin.
    variance = np.maximum(second / counts, np.sqrt(fourth / counts / 3)) * (1 + 3 / counts)
    maps = []
    for level in pyramid.split(variance):  # A calm patch borrows from restless neighbours: clouds move on.
        level = np.maximum(level, (level + cv2.blur(level, (3, 3))) / 2)
        maps.append(np.maximum(level, 0.5 * cv2.blur(level, (9, 9))))
    return np.asarray((pyramid.join(maps) + 1e-9) * seen[..., None].any(axis=0), np.float32)
