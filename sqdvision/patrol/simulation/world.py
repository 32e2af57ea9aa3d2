"""What a simulated patrol moves through."""

from dataclasses import dataclass

import numpy as np

from sqdvision.detector.statistics.statistic import StoppingRule
from sqdvision.patrol.routing.fleet import Fleet

SHOWING = 0.65
"""The share of looks in which a real anomaly adds to its evidence. In the others it has moved on, is hidden, or is
still too faint. It is fitted to the delays of docs/patrol-results.md."""


@dataclass(frozen=True)
class Sensor:
    """Draws a region's observations from its Gaussians. Those of the `plain` hypothesis are not clipped."""

    rule: StoppingRule
    plain: int | None = None
    showing: float = 1.0

    def draw(self, truths: np.ndarray, random: np.random.Generator) -> np.ndarray:
        """`truths` holds the number of each observation's anomalous hypothesis, or -1 if it is quiet."""
        hypotheses = self.rule.hypotheses
        if self.showing < 1:
            truths = np.where(random.random(len(truths)) < self.showing, truths, -1)
        observations = hypotheses.nominal.sample(len(truths), random)
        for number in range(truths.max() + 1):
            chosen = np.flatnonzero(truths == number)
            observations[chosen] = hypotheses.anomalous[number].sample(len(chosen), random)
        return self.rule.bounded(observations, np.flatnonzero(truths == self.plain))


@dataclass(frozen=True)
class World:
    """Each array has one entry for each region."""

    fleet: Fleet
    sensors: list[Sensor]
    onsets: np.ndarray  # inf where none is given
    truths: np.ndarray  # the hypothesis that comes true, or -1 for one at random
    views: np.ndarray  # (regions, most): the other regions that a look also sees, padded with -1
