"""The bounds of the paper's lemmas and theorems.

They rest on Wald's approximation. Each is written with `site.looks` in place of the paper's
(e^-threshold + threshold - 1) / divergence, which is the same number unless that is below one look.
"""

from itertools import combinations_with_replacement
from math import ceil

import numpy as np

from sqdvision.patrol.routing.site import DISTRIBUTIONS, Site


def global_lower_bounds(site: Site, vehicles: int = 1) -> np.ndarray:
    """No policy finds an anomaly in each region sooner, on average."""
    return np.asarray(site.looks * _shortest_of(site, vehicles) / vehicles)


def global_lower_bound(site: Site, vehicles: int = 1) -> float:
    """No policy has a smaller average delay."""
    return float(site.looks.min() * _shortest_of(site, vehicles).min() / vehicles)


def efficient_upper_bound(site: Site) -> float:
    """One vehicle's efficient policy has no larger average delay."""
    return _root_sum(site) ** 2 * _longest_visit(site)


def stationary_lower_bound(site: Site, vehicles: int = 1) -> float:
    """No stationary policy has a smaller average delay."""
    return _root_sum(site) ** 2 * _shortest_anywhere(site, vehicles) / vehicles


def stationary_lower_bounds(site: Site, policies: np.ndarray) -> np.ndarray:
    """Each region's least expected delay under these (vehicles, regions) stationary policies."""
    return np.asarray(site.looks * _shortest_anywhere(site, len(policies)) / np.sum(policies, axis=0))


def efficient_factors(site: Site) -> tuple[float, float, np.ndarray]:
    """How many times worse one vehicle's efficient policy can be.

    Against the best stationary policy; against any policy; and against any policy in each region.
    """
    stationary = _longest_visit(site) / float(site.processing.min())
    return stationary, len(site) * stationary * _contrast(site), _region_factors(site, 1)


def partition_upper_bound(site: Site, vehicles: int) -> float:
    """The paper's partition with efficient policies has no larger average delay."""
    most = ceil(len(site) / vehicles)
    return float(vehicles * most**2 * site.weights.max() * site.looks.max() * _longest_visit(site))


def partition_factors(site: Site, vehicles: int) -> tuple[float, float, np.ndarray]:
    """The same three factors as `efficient_factors`, for the paper's partition."""
    spread = _longest_visit(site) * _contrast(site)
    stationary = 4 * site.weights.max() / site.weights.min() * spread / _shortest_anywhere(site, vehicles)
    anything = vehicles**2 * ceil(len(site) / vehicles) * spread / _shortest_of(site, vehicles).min()
    return float(stationary), float(anything), _region_factors(site, vehicles)


def recurrence_bound(least: float, most: float) -> float:
    """The most draws expected until a region comes up whose probability stays between `least` and `most`."""
    return most / least**2


def adaptive_upper_bounds(site: Site, vehicles: int = 1) -> np.ndarray:
    """Each region's largest expected delay under the adaptive policy, on the paper's partition."""
    others = ceil(len(site) / vehicles) - 1
    margin = np.expm1(-site.thresholds) + site.thresholds
    divergences = margin / site.looks
    with np.errstate(over="ignore"):
        rivals = others * np.exp(np.minimum(site.thresholds, 1000) / 2) * np.sqrt(divergences / divergences.min())
        linear = 2 * rivals * np.expm1(-margin / 2) / np.expm1(-divergences / 2)
        quadratic = rivals**2 * np.expm1(-margin) / np.expm1(-divergences)
        return np.asarray((site.looks + linear + quadratic) * _longest_visit(site))


def _root_sum(site: Site) -> float:
    return float(np.sqrt(site.weights * site.looks).sum())


def _longest_visit(site: Site) -> float:
    return float(site.processing.max() + site.travel.max())


def _contrast(site: Site) -> float:
    return float(site.looks.max() / site.looks.min())


def _region_factors(site: Site, vehicles: int) -> np.ndarray:
    crowd = ceil(len(site) / vehicles) * site.looks.max() / (site.weights * site.looks)
    return np.asarray(vehicles * _longest_visit(site) / _shortest_of(site, vehicles) * np.sqrt(crowd))


def _shortest_of(site: Site, draws: int) -> np.ndarray:
    """The expected least of so many processing times, in each region."""
    shares = {"fixed": 1, "uniform": 2 / (draws + 1), "exponential": 1 / draws}
    return np.asarray(site.processing * [shares[kind] for kind in site.distributions])


def _shortest_anywhere(site: Site, draws: int) -> float:
    """The same for draws from any regions. A mix of distributions can beat each one alone."""
    quickest = {
        kind: site.processing[site.distributions == kind].min() for kind in DISTRIBUTIONS if kind in site.distributions
    }
    alone = float(_shortest_of(site, draws).min())
    if len(quickest) == 1 or draws == 1:
        return alone
    times = np.concatenate([[0], np.geomspace(alone * 1e-4, 40 * max(quickest.values()), 20_000)])
    middles = (times[1:] + times[:-1]) / 2
    outlasts = {
        "fixed": lambda mean: 1.0 * (middles < mean),
        "uniform": lambda mean: np.maximum(1 - middles / (2 * mean), 0),
        "exponential": lambda mean: np.exp(-middles / mean),
    }
    curves = np.array([outlasts[kind](mean) for kind, mean in quickest.items()])
    mixes = (
        np.bincount(mix, minlength=len(curves)) for mix in combinations_with_replacement(range(len(curves)), draws)
    )
    return min(alone, *(float((curves ** mix[:, None]).prod(axis=0) @ np.diff(times)) for mix in mixes))
