"""The paper's `global` method: one channel, whose observation is the whole vector of block means."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import cv2
import numpy as np

from sqdvision.detector.methods.local.blocks.exemplars import Learnt
from sqdvision.detector.methods.scene import SETTLED, Frame, Reading, State, folds
from sqdvision.detector.statistics.gaussian import Gaussian, Hypotheses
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
        self, state: State, frame: Frame, *, learnt: Learnt | None = None, incidents: np.ndarray | None = None
    ) -> Reading:
        return _GlobalReading(self, state, frame.features)

    def shifted(self, change: np.ndarray) -> "GlobalScene":
        return replace(self, accepted=self.accepted + change)

    def noise_map(self) -> np.ndarray:
        return np.where(self.watched, np.sqrt(self.variances[0]), np.nan)

    def _difference(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(_merge(brightness(features - self.accepted)) - self.reference)


class _GlobalReading(Reading):
    def __init__(self, scene: GlobalScene, state: State, features: np.ndarray) -> None:
        self.scene, self.state, self.features = scene, state, features - state.get(SETTLED, np.float32(0))
        difference = scene._difference(self.features)
        seen = scene.watched & ~np.isnan(difference)
        self._difference = np.where(seen, difference, scene.means[0])
        self.observations = self.lasting = self._difference[None, scene.watched]
        self._scores = self._on_blocks((self._difference - scene.means[0]) / np.sqrt(scene.variances[0]))
        self.seen, self.places = np.array([seen.any()]), np.array([cv2.blur(self.heat(), (_MERGED + 1,) * 2).argmax()])

    def heat(self) -> np.ndarray:
        return np.abs(self._scores)

    def difference(self) -> np.ndarray:
        return self._scores[..., None]

    def change(self, mask: np.ndarray) -> np.ndarray:
        """The factor of brightness that brings each block which stands out back to its mean."""
        scene, change = self.scene, np.zeros_like(self.features)
        ratio = (self._difference - scene.means[0]) / (scene.reference + scene.means[0] + 10)
        change[..., 0] = self._on_blocks(np.log(np.maximum(1 + ratio, 0.01))) * (mask & (self.heat() > 2))
        return change

    def settled(self, state: State, mask: np.ndarray, *, parked: bool = False) -> State:
        return {SETTLED: state.get(SETTLED, np.float32(0)) + self.change(mask)}

    def _on_blocks(self, entries: np.ndarray) -> np.ndarray:
        return np.asarray(
            cv2.resize(entries.astype(np.float32), self.features.shape[1::-1], interpolation=cv2.INTER_NEAREST)
        )


def _merge(blocks: np.ndarray) -> np.ndarray:
    size = (max(1, blocks.shape[1] // _MERGED), max(1, blocks.shape[0] // _MERGED))
    return np.asarray(cv2.resize(blocks, size, interpolation=cv2.INTER_AREA))


def _moments(differences: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    counts = (~np.isnan(differences)).sum(axis=0, dtype=np.float32)
    mean = np.nansum(differences, axis=0) / np.maximum(counts, 1)
    variance = np.nansum((differences - mean) ** 2, axis=0) / np.maximum(counts - 1, 1)
    # A block that the set hardly saw could be anything.
    return mean, np.where(counts < min(3, len(differences)), 128.0**2, np.maximum(variance, _LEAST_VARIANCE))
