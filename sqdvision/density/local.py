"""The `local` method: two channels for each patch, one for a rise and one for a fall."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import cv2
import numpy as np

from sqdvision.density.background import Background
from sqdvision.density.gaussian import Gaussian, Hypotheses
from sqdvision.density.noise import SLOW_FLOOR, Departure, Noise
from sqdvision.density.pyramid import Pyramid, enlarge
from sqdvision.density.scene import Reading, State, folds
from sqdvision.vision.blocks import brightness

TYPICAL_CHANNELS = 10_000
TRAITS = 4
"""Lighter, redder, bluer, larger: weak dimensions that tell kinds of anomaly apart, if the user gave examples."""

_HEAVY_TAILS = 1.28  # How much further real residuals reach than Gaussian ones.
_FAINTEST = 0.75  # A hypothesis nearer to quiet than this share of the clip would add up harmless drift.
_STANDS_OUT = 3.0
_NEW_EXPOSURE, _BURNT, _GLARE = 0.15, float(np.log(245)), 0.1


@dataclass(frozen=True)
class LocalScene:
    """An observation is a patch's largest standard score. `examples` holds those of each anomalous set."""

    background: Background
    noise: Noise
    examples: tuple[np.ndarray, ...] = ()
    traits: bool = False

    @classmethod
    def fit(
        cls, samples: np.ndarray, breaks: np.ndarray, watched: np.ndarray, *, traits: bool
    ) -> tuple["LocalScene", Iterator[np.ndarray]]:
        """Return the scene, and each sample's observations as a scene that never saw it would make them."""
        pyramid, held_out, breaks = Pyramid(watched.shape), [], breaks.copy()
        for fold in folds(len(samples)):
            others = Background.fit(np.delete(samples, fold, axis=0), watched)
            held_out += [depart(others, pyramid, samples[at]) for at in fold]
            breaks[fold[0]] = True
        scene = cls(Background.fit(samples, watched), Noise.fit(pyramid, held_out, breaks), traits=traits)

        def observations() -> Iterator[np.ndarray]:
            state = scene.start()
            for departure, after_break in zip(held_out, breaks, strict=True):
                # A copy, so that what it caches does not pile up.
                state, reading = scene._weigh(scene.start() if after_break else state, replace(departure), False)
                yield reading.observations

        return scene, observations()

    @classmethod
    def from_arrays(cls, arrays: State) -> "LocalScene":
        background = Background(arrays["mean"], arrays["spread"], arrays["components"], arrays["watched"])
        noise = Noise(Pyramid(background.watched.shape), arrays["slow"], arrays["fast"], float(arrays["rate"]))
        examples = np.split(arrays["examples"], np.cumsum(arrays["example_counts"])[:-1])
        return cls(background, noise, tuple(examples), traits=examples[0].shape[1] > 1)

    def arrays(self) -> State:
        return {
            **{name: getattr(self.background, name) for name in ("mean", "spread", "components", "watched")},
            **{name: np.asarray(getattr(self.noise, name)) for name in ("slow", "fast", "rate")},
            "examples": np.concatenate(self.examples),
            "example_counts": np.array([len(each) for each in self.examples]),
        }

    @property
    def channels(self) -> int:
        return 2 * self.noise.pyramid.cells

    def clip(self, interval: float) -> float:
        """Just past the largest score that so many quiet pictures would show."""
        return _HEAVY_TAILS * float(np.sqrt(2 * np.log(interval * TYPICAL_CHANNELS)))

    def hypotheses(self, interval: float) -> Hypotheses:
        # All share the nominal variance, so that a stronger observation is always stronger evidence.
        clip, ones = self.clip(interval), np.ones(1 + TRAITS * self.traits)
        means = [
            [np.clip(np.median(each[:, 0]), _FAINTEST * clip, clip), *each[:, 1:].mean(0)] for each in self.examples
        ]
        return Hypotheses(Gaussian(0 * ones, ones), [Gaussian(mean, ones) for mean in means])

    def start(self) -> State:
        return self.noise.start()

    def read(
        self, state: State, features: np.ndarray, *, alarmed: bool = False, banded: bool = False
    ) -> tuple[State, Reading]:
        departure = depart(self.background, self.noise.pyramid, features)
        departure = replace(departure, darkness=9 * departure.darkness) if banded else departure
        state, reading = self._weigh(state, departure, alarmed)
        spread = np.sqrt(self.background.spread**2 + SLOW_FLOOR**2)
        return state, replace(reading, difference=lambda: self.background.residual(features) / spread)

    def change(self, features: np.ndarray) -> np.ndarray:
        heat = self.read(self.start(), features)[1].heat()
        changed = cv2.dilate((heat > _STANDS_OUT).astype(np.uint8), np.ones((5, 5), np.uint8))
        return np.asarray(self.background.residual(features) * changed[..., None])

    def shifted(self, change: np.ndarray) -> "LocalScene":
        return replace(self, background=replace(self.background, mean=self.background.mean + change))

    def noise_map(self) -> np.ndarray:
        deviation = np.sqrt(self.noise.pyramid.split(self.noise.slow)[0][..., 0])
        return np.where(self.background.watched, deviation * brightness(self.background.mean), np.nan)

    def _weigh(self, state: State, departure: Departure, alarmed: bool) -> tuple[State, Reading]:
        slow, variance, new_light = self.noise.slow_scores(departure)
        fast, state = self.noise.fast_scores(state, departure, variance)
        rises, falls = cv2.max(slow, fast).T, cv2.min(slow, fast).T
        strengths = np.empty((2, len(slow)), np.float32)
        np.maximum(np.maximum(rises[0], rises[1]), np.maximum(rises[2], rises[3]), out=strengths[0])
        np.negative(np.minimum(np.minimum(falls[0], falls[1]), np.minimum(falls[2], falls[3])), out=strengths[1])
        strengths *= departure.seen
        if alarmed or state["held"].any():
            state["held"] = self._held(state["held"], strengths.max(axis=0), slow, alarmed and not new_light)
        observations = strengths.reshape(-1, 1)
        if self.traits:
            observations = np.hstack([observations, np.tile(self._traits(departure, strengths), (2, 1))])
        seen = np.tile(departure.seen, 2)
        return state, Reading(
            observations,
            seen,
            np.tile(self.noise.pyramid.places, 2),
            partial(np.zeros_like, self.background.mean),
            partial(self._heat, strengths),
        )

    def _held(self, held: np.ndarray, strength: np.ndarray, slow: np.ndarray, alarmed: bool) -> np.ndarray:
        """What raised an alarm is kept out of the tracked mean for as long as it stays.

        Not so under a new light, where a lamp or a reflection is the likelier cause.
        """
        cells = np.flatnonzero(strength > np.where(held, 4.0, 7.0 if alarmed else np.inf))
        still = np.zeros_like(held)
        still[cells] = np.abs(slow[cells]).max(axis=1) > 2.0
        return still

    def _traits(self, departure: Departure, strengths: np.ndarray) -> np.ndarray:
        colour = departure.contrast[:, :3]
        direction = colour / (np.linalg.norm(colour, axis=1, keepdims=True) + 1e-6)
        pyramid = self.noise.pyramid
        fine, _, coarse = pyramid.split(np.linalg.norm(colour, axis=1))
        # A small thing is blurred away in the large patches, and a large one is not.
        ratio = enlarge(coarse, fine.shape) / (cv2.dilate(fine, np.ones((5, 5), np.uint8)) + 1e-3)
        size = pyramid.join(pyramid.levels(np.clip(2 * ratio - 1, -1, 1)))
        weight = np.clip(strengths.max(axis=0) / 8, 0, 1)[:, None]
        return np.asarray(1.5 * weight * np.column_stack([direction, size]), np.float32)

    def _heat(self, strengths: np.ndarray) -> np.ndarray:
        maps = self.noise.pyramid.split(strengths.max(axis=0))
        heat = maps[-1]
        for finer in maps[-2::-1]:
            heat = np.maximum(finer, cv2.pyrUp(heat, dstsize=finer.shape[::-1]))
        return np.asarray(heat * self.background.watched)


def depart(background: Background, pyramid: Pyramid, features: np.ndarray) -> Departure:
    light = np.ascontiguousarray(features[..., 0])
    seen = (background.watched & ~np.isnan(light)).astype(np.float32)
    cv2.patchNaNs(light, 5.0)
    coverage, darkness = pyramid.join(pyramid.levels(cv2.merge([seen, np.exp(-2 * light)]))).T
    sample = (features[::4, ::4, :3] - background.mean[::4, ::4, :3])[seen[::4, ::4] > 0].T.copy()
    sample[1:] = np.abs(sample[1:])
    shift = np.partition(sample, sample.shape[1] // 2)[:, sample.shape[1] // 2] if sample.size else np.zeros(3)
    glare = None
    if abs(shift[0]) > _NEW_EXPOSURE:
        brighter = features if shift[0] > 0 else background.mean
        burnt = np.nan_to_num(brighter[..., 0] + np.maximum(np.maximum(brighter[..., 1], brighter[..., 2]), 0)) > _BURNT
        glare = pyramid.join(pyramid.levels(cv2.blur(burnt.astype(np.float32), (3, 3)))) * (_GLARE * shift[0]) ** 2
    return Departure(pyramid.contrast(background.residual(features)), darkness.copy(), coverage > 0.5, shift, glare)
