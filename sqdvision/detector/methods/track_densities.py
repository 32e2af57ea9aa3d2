"""What one look at a track gives the statistic, and the Gaussians of that vector."""

import json
from dataclasses import dataclass
from functools import cache, cached_property
from pathlib import Path

import numpy as np

from sqdvision.detector.methods.scene import Arrays, Reading, grouped, numbered
from sqdvision.detector.statistics.gaussian import Gaussian, Hypotheses
from sqdvision.imaging.features.extractors import PATCHES

FEATURE_NAMES = (
    "unlike both",
    "recent change",
    "block difference",
    "block evidence",
    "size",
    "sky",
    "clutter",
    "confidence",
)
KINDS = ("nameless", "vehicle", "person or animal")
"""Each kind is harmless in its own way, as a shadow, a parked car or a stump, so each has its own Gaussians."""

NO_LOOKS = np.zeros((0, len(FEATURE_NAMES)))
PRIOR = Path(__file__).with_name("track_prior.json")
REVISIT_PRIOR = PRIOR.with_name("revisit_prior.json")
_PRIOR_LOOKS = 30  # The number of a place's own looks that weigh as much as the prior.
_PRIOR_EXAMPLES = 5  # The same for the user's examples, which were chosen for being typical.


def track_observation(reading: Reading, mask: np.ndarray, confidence: float) -> np.ndarray:
    """The vector of `FEATURE_NAMES` for the blocks of `mask`.

    Each size is in a unit at which it begins to matter. Past that it counts by its logarithm, which is nearer to
    Gaussian.
    """
    patches = reading.patches
    assert patches
    recent = patches.recent[mask]
    elsewhere = patches.recent[reading.watched & ~mask]
    sizes = [
        np.minimum(recent, patches.from_background[mask]).mean() / 0.1,  # This is low where a thing has left.
        np.quantile(recent, 0.9) / 0.1,
        np.abs(reading.residual[mask][:, :3]).max(axis=1).mean() / 0.05,
        reading.heat[mask].max(),
        PATCHES * mask.mean(),
        reading.sky[mask].mean() / 0.2,
        np.quantile(elsewhere, 0.8) / 0.05 if elsewhere.size else 0,
    ]
    return np.array([*np.arcsinh(sizes), np.log((confidence + 0.01) / (1.01 - confidence))])


def kind_of(label: str | None) -> int:
    """The index in `KINDS` of a candidate with this label."""
    if label is None:
        return 0
    return 1 if label == "vehicle" else 2


@dataclass(frozen=True)
class TrackDensities:
    """A prior that was fitted on many cameras, and the place's own looks. The last axis is that of `FEATURE_NAMES`."""

    means: np.ndarray  # (kinds, 3, features): of harmless looks, and of faint and of plain arrivals
    covariances: np.ndarray  # (kinds, features, features): shared, so that a stronger look is stronger evidence
    quiet: tuple[np.ndarray, ...]  # (looks, features) for each kind, from held-out calibration pictures
    examples: tuple[np.ndarray, ...] = ()  # (looks, features) for each of the user's anomalous sets

    @classmethod
    def prior(cls, path: Path = PRIOR) -> "TrackDensities":
        return cls(*_prior(path), (NO_LOOKS,) * len(KINDS))

    @cached_property
    def hypotheses(self) -> list[Hypotheses]:
        """For each of the `KINDS`. Like the cells', the anomalous ones are the user's sets, or else faint and plain."""
        fitted = []
        for (nominal, *anomalous), covariance, quiet in zip(self.means, self.covariances, self.quiet, strict=True):
            nominal = _posterior_mean(nominal, _PRIOR_LOOKS, quiet)
            if self.examples:
                typical = np.mean(anomalous, axis=0)
                anomalous = [_posterior_mean(typical, _PRIOR_EXAMPLES, each) for each in self.examples]
                # An example is taken as a changed area and stands for every kind, so it says nothing of confidence.
                anomalous = [np.append(each[:-1], typical[-1]) for each in anomalous]
            fitted.append(Hypotheses(Gaussian(nominal, covariance), [Gaussian(each, covariance) for each in anomalous]))
        return fitted

    def arrays(self) -> Arrays:
        quiet = numbered("quiet", [{"looks": each} for each in self.quiet])
        examples = numbered("example", [{"looks": each} for each in self.examples])
        return {"means": self.means, "covariances": self.covariances, **quiet, **examples}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "TrackDensities":
        quiet, examples = (tuple(each["looks"] for each in grouped(arrays, name)) for name in ("quiet", "example"))
        return cls(arrays["means"], arrays["covariances"], quiet, examples)


def _posterior_mean(prior: np.ndarray, weight: float, looks: np.ndarray) -> np.ndarray:
    return np.asarray((weight * prior + looks.sum(axis=0)) / (weight + len(looks)))


@cache
def _prior(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """`fit_tracks.py` and `fit_revisits.py` in `benchmarks/detection` write them."""
    fitted = json.loads(path.read_text())
    return np.array(fitted["means"]), np.array(fitted["covariances"])
