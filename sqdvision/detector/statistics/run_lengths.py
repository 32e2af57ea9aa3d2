"""How many observations CUSUM takes to alarm, when quiet and when anomalous."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from sqdvision.detector.statistics.gaussian import Gaussian
from sqdvision.errors import SqdvisionError

HIGHEST_THRESHOLD = 500.0
_MOST_NODES = 1000


class RunLengths(NamedTuple):
    quiet: float
    anomalous: float


def wald_run_lengths(nominal: Gaussian, anomalous: Gaussian, threshold: float) -> RunLengths:
    """Wald's approximation, which the paper uses. It ignores overshoot, so both numbers are too small."""
    _check(nominal, anomalous, threshold)
    return RunLengths(
        float((np.expm1(threshold) - threshold) / nominal.divergence(anomalous)),
        float((np.expm1(-threshold) + threshold) / anomalous.divergence(nominal)),
    )


def exact_run_lengths(nominal: Gaussian, anomalous: Gaussian, threshold: float) -> RunLengths:
    """The solution of Page's integral equation. With unequal covariances it is good to a few percent.

    Examples
    --------
    >>> [round(length, 3) for length in exact_run_lengths(Gaussian([0], [1]), Gaussian([1], [1]), 5)]
    [930.887, 10.376]
    """
    _check(nominal, anomalous, threshold)
    if not np.allclose(nominal.covariance, anomalous.covariance, rtol=1e-9, atol=0):
        return _sampled(nominal, anomalous, threshold)
    from scipy.special import ndtr, roots_legendre

    drift = anomalous.divergence(nominal)
    spread = np.sqrt(2 * drift)
    count = int(16 + 3 * threshold / spread)
    if count > _MOST_NODES:  # Steps this small make a Brownian motion, for which Siegmund's correction is exact.
        return wald_run_lengths(nominal, anomalous, min(threshold + 1.1652 * spread, 700))
    nodes, weights = roots_legendre(count)
    levels = np.append(0, (nodes + 1) * threshold / 2)

    def run_length(mean: float) -> float:
        steps = (levels[1:] - levels[:, None] - mean) / spread
        moves = np.exp(-(steps**2) / 2) / np.sqrt(2 * np.pi) / spread * weights * threshold / 2
        return _page(moves, ndtr((levels + mean - threshold) / spread))

    return RunLengths(run_length(-drift), run_length(drift))


def solve_threshold(false_alarm_rate: Callable[[float], float], interval: float) -> float:
    """The threshold at which a falling `false_alarm_rate` is one in `interval`."""
    from scipy.optimize import brentq

    def excess(threshold: float) -> float:
        return float(np.log(max(false_alarm_rate(threshold), 1e-300) * interval))

    low, high = 1e-3, 8.0
    if excess(low) <= 0:
        return low
    while excess(high) > 0:
        low = high
        high = 2 * high
        if high > HIGHEST_THRESHOLD:
            raise SqdvisionError(f"No threshold gives a false alarm only every {interval:g}. Ask for less.")
    return float(brentq(excess, low, high, xtol=1e-4))


def _page(moves: np.ndarray, alarms: np.ndarray) -> float:
    """CUSUM is a row of sequential tests from zero: the length of one, over its chance to alarm.

    Row 0 of `moves` starts at zero, and the others at the levels that its columns lead to.
    """
    solved = np.linalg.solve(
        np.eye(moves.shape[1]) - moves[1:], np.column_stack([np.ones(len(alarms) - 1), alarms[1:]])
    )
    length, chance = moves[0] @ solved + (1, alarms[0])
    return float(length / max(chance, 1e-300))


def _sampled(nominal: Gaussian, anomalous: Gaussian, threshold: float) -> RunLengths:
    """A Markov chain over 200 levels, with the ratio's distribution from quasi-random draws."""
    from scipy.stats import norm, qmc

    points = qmc.Sobol(nominal.dimensions, seed=0).random_base2(15 if nominal.dimensions < 50 else 12)
    standard = norm.ppf(np.clip(points, 1e-12, 1 - 1e-12))
    draws = (each.mean + standard @ np.linalg.cholesky(each.covariance).T for each in (nominal, anomalous))
    ratios = np.sort(np.concatenate([anomalous.logpdf(each) - nominal.logpdf(each) for each in draws]))
    cuts = np.linspace(0, threshold, 201)
    levels = np.append(0, (cuts[1:] + cuts[:-1]) / 2)
    passed = np.searchsorted(ratios, cuts - levels[:, None])

    def run_length(sign: float) -> float:
        # The draws of both are pooled and weighed, so that each one's thin tail is filled by the other's.
        weights = np.exp(-np.logaddexp(0, sign * ratios))
        above = np.append(np.cumsum(weights[::-1])[::-1], 0)[passed] / weights.sum()
        return _page(above[:, :-1] - above[:, 1:], above[:, -1])

    return RunLengths(run_length(1), run_length(-1))


def _check(nominal: Gaussian, anomalous: Gaussian, threshold: float) -> None:
    if not 0 < threshold <= HIGHEST_THRESHOLD:
        raise SqdvisionError(f"The threshold is {threshold:g}. Give one above 0 and up to {HIGHEST_THRESHOLD:g}.")
    if anomalous.divergence(nominal) < 1e-12:
        raise SqdvisionError("The two Gaussians are equal, so no anomaly can be told. Make them differ.")
