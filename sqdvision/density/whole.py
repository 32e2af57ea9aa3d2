"""The paper's `global` method: one channel, whose observation is the whole vector of block means."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from sqdvision.density.gaussian import Gaussian, Hypotheses
from sqdvision.density.scene import Reading, State, folds
from sqdvision.vision.blocks import brightness

_MERGED = 4  # Blocks along each side of one entry of the vector.
_LEAST_VARIANCE = 0.25  # Grey levels squared: a block that never changed would otherwise outweigh all others.


@dataclass(frozen=True)
class GlobalScene:
    """`means` and `variances` hold a map for the nominal set and then one for each anomalous set."""

    reference: np.ndarray
    watched: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    accepted: np.ndarray  # taken off each picture's features

    @classmethod
    def fit(
        cls, samples: np.ndarray, reference: np.ndarray, watched: np.ndarray
    ) -> tuple["GlobalScene", Iterator[np.ndarray]]:
        """Return the scene, and each sample's observation as far out as it lies from the other samples."""
        origin = _merge(brightness(reference))
        differences = np.stack([_merge(brightness(sample)) for sample in samples]) - origin
        mean, variance = _moments(differences)
        coverage = _merge(watched.astype(np.float32))
        scene = cls(origin, coverage >= coverage.max() / 2, mean[None], variance[None], np.zeros_like(reference))
        held_out = np.empty_like(differences)
        for fold in folds(len(samples)):
            centre, spread = _moments(np.delete(differences, fold, axis=0))
            held_out[fold] = mean + np.nan_to_num(differences[fold] - centre) * np.sqrt(variance / spread)
        return scene, iter(held_out[:, None, scene.watched])

    @classmethod
    def from_arrays(cls, arrays: State) -> "GlobalScene":
        return cls(**arrays)

    def arrays(self) -> State:
        return dict(vars(self))

    def with_anomalies(self, sets: list[np.ndarray]) -> "GlobalScene":
        """Fit one Gaussian to each set of features. None is narrower than the nominal one, as few examples would be."""
        fits = [_moments(np.stack([self._difference(each) for each in features])) for features in sets]
        means = np.stack([self.means[0], *(mean for mean, _ in fits)])
        variances = np.stack([self.variances[0], *(np.maximum(spread, self.variances[0]) for _, spread in fits)])
        return replace(self, means=means, variances=variances)

    @property
    def channels(self) -> int:
        return 1

    def clip(self, interval: float) -> None:
        return None

    def hypotheses(self, interval: float) -> Hypotheses:
        nominal, *anomalous = map(Gaussian, self.means[:, self.watched], self.variances[:, self.watched])
        return Hypotheses(nominal, anomalous)

    def start(self) -> State:
        return {}

    def read(
        self, state: State, features: np.ndarray, *, alarmed: bool = False, banded: bool = False
    ) -> tuple[State, Reading]:
        difference = self._difference(features)
        seen = self.watched & ~np.isnan(difference)
        difference = np.where(seen, difference, self.means[0])
        scores = ((difference - self.means[0]) / np.sqrt(self.variances[0])).astype(np.float32)
        scores = cv2.resize(scores, features.shape[1::-1], interpolation=cv2.INTER_NEAREST)
        heat = np.abs(scores)
        middle = cv2.blur(heat, (_MERGED + 1,) * 2).argmax()
        observation = difference[None, self.watched]
        return state, Reading(
            observation, np.array([seen.any()]), np.array([middle]), lambda: scores[..., None], lambda: heat
        )

    def change(self, features: np.ndarray) -> np.ndarray:
        """The factor of brightness that brings each block which stands out back to its mean."""
        difference = np.nan_to_num(self._difference(features) - self.means[0])
        usual = self.reference + self.means[0] + 10
        factor = np.log(np.maximum(1 + difference / usual, 0.01)) * (difference**2 > 4 * self.variances[0])
        change = np.zeros_like(features)
        change[..., 0] = cv2.resize(factor, features.shape[1::-1], interpolation=cv2.INTER_NEAREST)
        return change

    def shifted(self, change: np.ndarray) -> "GlobalScene":
        return replace(self, accepted=self.accepted + change)

    def noise_map(self) -> np.ndarray:
        return np.where(self.watched, np.sqrt(self.variances[0]), np.nan)

    def _difference(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(_merge(brightness(features - self.accepted)) - self.reference)


def _merge(blocks: np.ndarray) -> np.ndarray:
    size = (max(1, blocks.shape[1] // _MERGED), max(1, blocks.shape[0] // _MERGED))
    return np.asarray(cv2.resize(blocks, size, interpolation=cv2.INTER_AREA))


def _moments(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    counts = (~np.isnan(differences)).sum(axis=0, dtype=np.float32)
    mean = np.nansum(differences, axis=0) / np.maximum(counts, 1)
    variance = np.nansum((differences - mean) ** 2, axis=0) / np.maximum(counts - 1, 1)
    # A block that the set hardly saw could be anything.
    return mean, np.where(counts < min(3, len(differences)), 128.0**2, np.maximum(variance, _LEAST_VARIANCE))
