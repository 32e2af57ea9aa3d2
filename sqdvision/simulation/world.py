"""What a simulated patrol moves through."""

from dataclasses import dataclass

import numpy as np

from sqdvision.detector.statistics.statistic import Detector
from sqdvision.routing.fleet import Fleet


@dataclass(frozen=True)
class Sensor:
    """Draws a region's observations from its Gaussians.

    For a `local` model, quiet ones are drawn from `quiet`, the strongest patch of each held-out picture,
    and all are clipped at `clip`. So an anomaly is a faint one: a plain thing would alarm in its first picture.
    """

    detector: Detector
    quiet: np.ndarray | None = None
    clip: float | None = None

    def draw(self, truths: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """`truths` holds the number of each observation's anomalous hypothesis, or -1 if it is quiet."""
        hypotheses = self.detector.hypotheses
        if self.quiet is None:
            observations = hypotheses.nominal.sample(len(truths), random)
        else:
            observations = self.quiet[random.integers(len(self.quiet), size=len(truths))]
        for number in range(truths.max() + 1):
            chosen = np.flatnonzero(truths == number)
            observations[chosen] = hypotheses.anomalous[number].sample(len(chosen), random)
        if self.clip is not None:
            observations[:, 0] = np.minimum(observations[:, 0], self.clip)
        return observations


@dataclass(frozen=True)
class World:
    """Each array has one entry for each region."""

    fleet: Fleet
    sensors: list[Sensor]
    onsets: np.ndarray  # inf where none is given
    truths: np.ndarray  # the hypothesis that comes true, or -1 for one at random
    views: np.ndarray  # (regions, most): the other regions that a look also sees, padded with -1
