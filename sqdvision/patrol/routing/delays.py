"""The paper's delay formulas for one vehicle, and the stationary policies that follow from them."""

import numpy as np
from numpy.typing import ArrayLike

from sqdvision.errors import SqdvisionError
from sqdvision.patrol.routing.site import Site


def as_policy(site: Site, probabilities: ArrayLike) -> np.ndarray:
    """Check a user's vector, and scale it to sum to 1."""
    vector = np.asarray(probabilities, float)
    if vector.shape != (len(site),) or not (np.isfinite(vector) & (vector > 0)).all():
        raise SqdvisionError(f"Give {len(site)} positive probabilities, one for each region: none may go unvisited.")
    return np.asarray(vector / vector.sum())


def visit_time(site: Site, probabilities: np.ndarray, transitions: np.ndarray | None = None) -> float:
    """The mean time of one visit, travel included."""
    onward = site.travel @ probabilities if transitions is None else (site.travel * transitions).sum(axis=1)
    return float(probabilities @ (site.processing + onward))


def expected_delays(site: Site, probabilities: ArrayLike, *, transitions: np.ndarray | None = None) -> np.ndarray:
    """Each region's expected delay under a stationary policy, from `site.looks`.

    With a Markov chain's `transitions` it is an approximation, which leaves out the wait for a first visit.
    """
    policy = as_policy(site, probabilities)
    return np.asarray(visit_time(site, policy, transitions) * site.looks / policy)


def average_delay(site: Site, probabilities: ArrayLike) -> float:
    """The expected delays, weighed by the priors."""
    return float(site.weights @ expected_delays(site, probabilities))


def efficient_policy(site: Site) -> np.ndarray:
    """The minimiser of the delay's upper bound: the root of each prior over its divergence."""
    roots = np.sqrt(site.weights * site.looks)
    return np.asarray(roots / roots.sum())


def optimal_policy(site: Site, *, start: ArrayLike | None = None) -> np.ndarray:
    """The minimiser of the average delay, found by descent from `start` or from the efficient policy."""
    from scipy.optimize import minimize
    from scipy.special import softmax

    needs = site.weights * site.looks
    both_ways = site.travel + site.travel.T

    def log_delay(logits: np.ndarray) -> tuple[float, np.ndarray]:
        policy = np.maximum(softmax(logits), 1e-100)
        onward = both_ways @ policy
        visits = needs @ (1 / policy)
        time = policy @ (site.processing + onward / 2)
        slope = policy * (site.processing + onward) / time - needs / policy / visits
        return float(np.log(visits * time)), slope - policy * slope.sum()

    first = np.log(efficient_policy(site) if start is None else as_policy(site, start))
    found = minimize(log_delay, first, jac=True, method="L-BFGS-B", options={"ftol": 1e-15, "gtol": 1e-11})
    return np.asarray(softmax(found.x))
