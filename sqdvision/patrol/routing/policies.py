"""The contract of a routing policy, and the paper's policies."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from sqdvision.patrol.routing.delays import as_policy, efficient_policy, optimal_policy
from sqdvision.patrol.routing.site import Site


@dataclass(frozen=True)
class Look:
    """What a vehicle just saw, as a policy's `steer` gets it. Each array has a row for each run.

    Parameters
    ----------
    region : (runs,) ndarray
        The region's index.
    evidence : (runs,) ndarray
        The log-likelihood ratio; -inf if nothing was judged.
    alarm : (runs,) ndarray
        Whether it alarmed.
    values : (runs, regions) ndarray
        Each statistic, after any restart.

    Examples
    --------
    >>> import numpy as np
    >>> from sqdvision import Look
    >>> look = Look(np.array([0, 0]), np.array([2.0, -1.0]), np.array([False, False]), np.zeros((2, 3)))
    >>> np.where(look.evidence > 0, look.region, look.region + 1).tolist()  # Stay while it looks suspicious.
    [0, 1]
    """

    region: np.ndarray
    evidence: np.ndarray
    alarm: np.ndarray
    values: np.ndarray


class Policy(Protocol):
    """Routes one vehicle over its own part of a site. It is built as `Class(site, **options)`.

    The vehicle draws each region from `probabilities`, through a Markov chain on a graph. A policy with
    memory adds `start(runs)`, which returns one array whose first axis is runs, and
    `steer(state, look, random)`, which returns the new state and the region that each run heads for.
    """

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        """From each region's statistic to its share of the next looks. Both are (runs, regions)."""


class Fixed:
    """A user's own stationary policy."""

    def __init__(self, site: Site, probabilities: Sequence[float] | np.ndarray) -> None:
        self.shares = as_policy(site, probabilities)

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        return np.broadcast_to(self.shares, values.shape)


def uniform(site: Site) -> Fixed:
    return Fixed(site, np.ones(len(site)))


def efficient(site: Site) -> Fixed:
    return Fixed(site, efficient_policy(site))


def optimal(site: Site) -> Fixed:
    return Fixed(site, optimal_policy(site))


class Adaptive:
    """The efficient policy with e^L / (1 + e^L) in place of each prior, where L is the region's statistic."""

    def __init__(self, site: Site) -> None:
        self.looks = site.looks

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        roots = np.sqrt(self.looks / (1 + np.exp(-np.clip(values, -500, 500))))
        return np.asarray(roots / roots.sum(axis=1, keepdims=True))
