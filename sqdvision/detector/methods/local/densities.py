"""The nominal and anomalous Gaussians of one place.

An observation is log(1 + evidence), on which scale the strongest of a quiet picture has a Gaussian upper tail. The
nominal density is that of this strongest one, so it allows for there being thousands of channels.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property
from statistics import NormalDist

import numpy as np

from sqdvision.detector.methods.local.blocks.restlessness import CALM
from sqdvision.detector.methods.scene import Arrays, Trial
from sqdvision.detector.statistics.gaussian import Gaussian, Hypotheses

TRAITS = 4
"""Lighter, redder, bluer, larger: weak dimensions that tell kinds of anomaly apart, if the user gave examples."""

# No calibration shows every light, so a place's own figures are mixed with those of the benchmarks' cameras.
_TYPICAL_MEAN, _TYPICAL_DEVIATION = 1.0, 0.3
_TYPICAL_PICTURES = 100  # What those count as.
_MOST_OWN = 0.75  # The largest share of the place's own figures.
_TYPICAL_FAINT, _TYPICAL_PLAIN = 2.2, 3.0  # For a model that had nothing painted in.
_SHOWS = 2.5  # Nominal deviations from which a painted stain shows at all.
_LEAST_SHIFT = 3.5  # Nominal deviations. A hypothesis nearer to quiet would add up harmless drift.
# A hypothesis far from quiet overlooks a faint thing however long it lasts. So the faint one is drawn halfway back to
# a mark beyond the least shift. The mark lies further out while few quiet pictures have shown what is harmless:
# by this many deviations, over the root of their number.
_DOUBT = 16.0


def _none(*shape: int) -> np.ndarray:
    return np.zeros((0, *shape))


@dataclass(frozen=True)
class Densities:
    """The observations that they are fitted to. Each was made against exemplars from other stretches of time."""

    quiet: np.ndarray = field(default_factory=_none)  # the strongest of each quiet picture
    restlessness: np.ndarray = field(default_factory=lambda: np.full(2, CALM))  # their mean: ground, sky
    stains: np.ndarray = field(default_factory=lambda: _none(3))  # painted ones: width, contrast and observation
    things: np.ndarray = field(default_factory=_none)  # the observation of each painted thing
    examples: tuple[np.ndarray, ...] = ()  # (pictures, 1 + TRAITS) of each of the user's anomalous sets

    @cached_property
    def hypotheses(self) -> Hypotheses:
        """All share the nominal variance, so that a stronger observation is always stronger evidence."""
        mean, deviation = self._nominal
        traits = TRAITS if self.examples else 0
        variances = [deviation**2, *np.ones(traits)]
        means = [[np.median(each[:, 0]), *each[:, 1:].mean(axis=0)] for each in self.examples]
        least = mean + _LEAST_SHIFT * deviation
        if not means:
            faint, plain = self._painted_means
            mark = least + _DOUBT / math.sqrt(max(len(self.quiet), 1)) * deviation
            faint = min(faint, (faint + mark) / 2)
            means = [[faint], [max(plain, max(faint, least) + deviation)]]
        anomalous = [Gaussian([max(first, least), *rest], variances) for first, *rest in means]
        return Hypotheses(Gaussian([mean, *np.zeros(traits)], variances), anomalous)

    @property
    def names(self) -> list[str]:
        return [f"set {at + 1}" for at in range(len(self.examples))] or ["faint", "plain"]

    @property
    def samples(self) -> list[np.ndarray]:
        """Those of the nominal density, and then those of each anomalous one."""
        return [self.quiet, *([each[:, 0] for each in self.examples] or [self._faint, self.things])]

    @property
    def trials(self) -> list[Trial]:
        kinds, which = np.unique(self.stains[:, :2], axis=0, return_inverse=True)
        medians = (float(np.median(self.stains[which.ravel() == at, 2])) for at in range(len(kinds)))
        return [
            Trial(width, contrast, median) for (width, contrast), median in zip(kinds.tolist(), medians, strict=True)
        ]

    def arrays(self) -> Arrays:
        return {"quiet": self.quiet, "restlessness": self.restlessness, "stains": self.stains, "things": self.things}

    @property
    def _painted_means(self) -> tuple[float, float]:
        """Of the faint stains, and of the things."""
        if not len(self.stains):
            return _TYPICAL_FAINT, _TYPICAL_PLAIN
        return float(np.mean(self._faint)) if len(self._faint) else 0.0, float(np.mean(self.things))

    @property
    def _faint(self) -> np.ndarray:
        """The weakest third of the stains that show."""
        mean, deviation = self._nominal
        showing = np.sort(self.stains[self.stains[:, 2] > mean + _SHOWS * deviation, 2])
        return showing[: math.ceil(len(showing) / 3)]

    @cached_property
    def _nominal(self) -> tuple[float, float]:
        """The mean and the deviation. They are fitted to the upper half, since false alarms come from there."""
        count = len(self.quiet)
        if count < 4:
            return _TYPICAL_MEAN, _TYPICAL_DEVIATION
        upper = np.sort(np.maximum(self.quiet, CALM))[count // 2 :]
        normal_scores = [NormalDist().inv_cdf((rank + 0.5) / count) for rank in range(count // 2, count)]
        deviation, mean = np.polyfit(normal_scores, upper, 1)
        own = min(count / (count + _TYPICAL_PICTURES), _MOST_OWN)
        variance = own * deviation**2 + (1 - own) * _TYPICAL_DEVIATION**2
        return float(own * mean + (1 - own) * _TYPICAL_MEAN), float(np.sqrt(variance))
