"""The paper's `global` method: one channel, whose observation is the whole vector of block means."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import ClassVar

import cv2
import numpy as np

from sqdvision.detector.methods.exemplars import Learnt
from sqdvision.detector.methods.known_objects import without_expected
from sqdvision.detector.methods.scene import Arrays, Frame, Portrait, Quiet, Reading, Stages, folds
from sqdvision.detector.statistics.gaussian import Gaussian, Hypotheses
from sqdvision.detector.statistics.thresholds import HeldOut
from sqdvision.imaging.features.block_means import brightness
from sqdvision.imaging.features.extractors import NO_EXTRACTOR

_MERGED = 4  # Blocks along each side of one entry of the vector.
_LEAST_VARIANCE = 0.25  # Grey levels squared: a block that never changed would otherwise outweigh all others.


@dataclass(frozen=True)
class GlobalScene:
    """`means` and `variances` hold a map for the nominal set and then one for each anomalous set."""

    reference: np.ndarray
    watched: np.ndarray
    means: np.ndarray
    variances: np.ndarray
    graded: ClassVar[bool] = False
    extractor: ClassVar[str] = NO_EXTRACTOR

    @classmethod
    def fit(cls, samples: np.ndarray, reference: np.ndarray, watched: np.ndarray) -> tuple["GlobalScene", HeldOut]:
        """`samples` and `reference` are block features."""
        return cls._about(_merge(brightness(reference)), samples, watched)

    @classmethod
    def _about(cls, origin: np.ndarray, samples: np.ndarray, watched: np.ndarray) -> tuple["GlobalScene", HeldOut]:
        """Each sample's held-out observation lies as far out as it does from the other samples."""
        differences = np.stack([_merge(brightness(sample)) for sample in samples]) - origin
        mean, variance = _moments(differences)
        coverage = _merge(watched.astype(np.float32))
        scene = cls(origin, coverage >= coverage.max() / 2, mean[None], variance[None])
        held_out = np.empty_like(differences)
        for fold in folds(len(samples)):
            centre, spread = _moments(np.delete(differences, fold, axis=0))
            held_out[fold] = mean + np.nan_to_num(differences[fold] - centre) * np.sqrt(variance / spread)
        return scene, HeldOut.gather(held_out[:, None, scene.watched])

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "GlobalScene":
        return cls(**arrays)

    def arrays(self) -> Arrays:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def with_examples(self, sets: list[list[Frame]]) -> "GlobalScene":
        """Fit one Gaussian to each set. None is narrower than the nominal one, as few examples would be."""
        fits = [_moments(np.stack([self._difference(each.features) for each in frames])) for frames in sets]
        means = np.stack([self.means[0], *(mean for mean, _ in fits)])
        variances = np.stack([self.variances[0], *(np.maximum(spread, self.variances[0]) for _, spread in fits)])
        return replace(self, means=means, variances=variances)

    @property
    def channels(self) -> int:
        return 1

    @cached_property
    def hypotheses(self) -> Hypotheses:
        nominal, *anomalous = map(Gaussian, self.means[:, self.watched], self.variances[:, self.watched])
        return Hypotheses(nominal, anomalous)

    @property
    def text(self) -> np.ndarray:
        return np.zeros((), bool)

    def read(self, state: None, frame: Frame, learnt: Learnt | None = None) -> Reading:
        return _GlobalReading(self, frame)

    def restarted(self, state: None) -> None:
        return None

    def refitted(self, quiet: Quiet, watched: np.ndarray) -> tuple["GlobalScene", HeldOut]:
        """The anomalous Gaussians keep their distance from the nominal one."""
        new, held_out = self._about(self.reference, quiet.features, watched)
        means = self.means + (new.means[0] - self.means[0])
        return replace(new, means=means, variances=self.variances + (new.variances[0] - self.variances[0])), held_out

    def with_unusual(self, quiet: Quiet, watched: np.ndarray) -> "GlobalScene":
        return self.refitted(quiet, watched)[0]

    def sample_patches(self) -> dict[int, np.ndarray]:
        return {}

    def portrait(self) -> Portrait:
        names = [f"set {number}" for number in range(1, len(self.means))]
        return Portrait(np.where(self.watched, np.sqrt(self.variances[0]), np.nan), names)

    def _difference(self, features: np.ndarray) -> np.ndarray:
        return np.asarray(_merge(brightness(features)) - self.reference)


class _GlobalReading(Reading):
    def __init__(self, scene: GlobalScene, frame: Frame) -> None:
        self.scene = scene
        self.state = None
        self.known = tuple(each for each in frame.known if each.expected)
        self.features = without_expected(frame.features, self.known)
        difference = scene._difference(self.features)
        seen = scene.watched & ~np.isnan(difference)
        self._difference = np.where(seen, difference, scene.means[0])
        self.observations = self.lasting = self._difference[None, scene.watched]
        self._scores = self._on_blocks((self._difference - scene.means[0]) / np.sqrt(scene.variances[0]))
        self.watched = self._on_blocks(seen) > 0
        self.seen, self.places = np.array([seen.any()]), np.array([cv2.blur(self.heat, (_MERGED + 1,) * 2).argmax()])

        # The factor of brightness that brings each block which stands out back to its mean.
        ratio = (self._difference - scene.means[0]) / (scene.reference + scene.means[0] + 10)
        self.residual = np.zeros_like(self.features)
        self.residual[..., 0] = self._on_blocks(np.log(np.maximum(1 + ratio, 0.01))) * (self.heat > 2)

    @cached_property
    def heat(self) -> np.ndarray:
        return np.abs(self._scores)

    @cached_property
    def difference(self) -> np.ndarray:
        return self._scores[..., None]

    def stages(self) -> Stages:
        expected = self._on_blocks(self.scene.reference + self.scene.means[0])
        return Stages(expected.clip(0, 255).astype(np.uint8), self.heat, None)

    def reason(self, mask: np.ndarray) -> str:
        score = max(self._scores[mask].tolist(), key=abs)
        shade = "lighter" if score > 0 else "darker"
        return f"This part is {shade} than expected, by {abs(score):.0f} standard deviations"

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
