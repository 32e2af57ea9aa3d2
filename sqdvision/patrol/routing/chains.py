"""Markov chains that keep to a graph and visit its regions in given shares."""

import warnings

import numpy as np
from numpy.typing import ArrayLike

from sqdvision.errors import SqdvisionError

FASTEST_CHAIN_REGIONS = 50


def components(edges: np.ndarray) -> np.ndarray:
    """For each region, the number of the connected piece that it lies in."""
    from scipy.sparse.csgraph import connected_components

    return np.asarray(connected_components(edges, directed=False)[1])


def metropolis_chain(edges: ArrayLike, probabilities: ArrayLike) -> np.ndarray:
    """The Metropolis-Hastings transitions. `edges` is a symmetric matrix; staying put is always allowed."""
    allowed, target = _checked(edges, probabilities)
    everywhere = np.arange(len(target))
    return follow(even_proposal(allowed), np.tile(target, (len(target), 1)), everywhere)


def even_proposal(edges: np.ndarray) -> np.ndarray:
    return np.asarray(edges / edges.sum(axis=1, keepdims=True))


def follow(proposal: np.ndarray, targets: np.ndarray, here: np.ndarray) -> np.ndarray:
    """For each run, the row of a chain with the stationary distribution `targets`, made by refusing proposed hops."""
    runs = np.arange(len(here))
    rows = np.minimum(proposal[here], proposal.T[here] * targets / np.maximum(targets[runs, here], 1e-300)[:, None])
    rows[runs, here] = 0
    rows[runs, here] = np.maximum(1 - rows.sum(axis=1), 0)
    return np.asarray(rows)


def fastest_chain(edges: ArrayLike, probabilities: ArrayLike) -> np.ndarray:
    """The reversible chain whose second largest eigenvalue modulus is least (Boyd, Diaconis and Xiao, 2004)."""
    allowed, target = _checked(edges, probabilities)
    if len(target) > FASTEST_CHAIN_REGIONS:
        raise SqdvisionError(
            f"The fastest chain is solved for up to {FASTEST_CHAIN_REGIONS} regions a vehicle, not {len(target)}. "
            'Set chain = "metropolis".'
        )
    if allowed.all():
        return np.tile(target, (len(target), 1))
    try:
        import cvxpy
    except ImportError as error:
        raise SqdvisionError(
            'The fastest chain needs cvxpy. Install sqdvision with the extra [chains], or set chain = "metropolis".'
        ) from error
    first, second = np.nonzero(np.triu(allowed, 1))
    incidence = np.zeros((len(target), len(first)))
    incidence[first, np.arange(len(first))] = 1
    incidence[second, np.arange(len(first))] = -1
    # The unknowns are the flows q_i P_ij along the edges, which makes the chain reversible.
    flows = cvxpy.Variable(len(first), nonneg=True)
    modulus = cvxpy.Variable()
    roots = np.sqrt(target)
    scaled = incidence / roots[:, None]
    identity = np.eye(len(target))
    centred = identity - np.outer(roots, roots) - scaled @ cvxpy.diag(flows) @ scaled.T
    limits = [np.abs(incidence) @ flows <= target, centred << modulus * identity, centred >> -modulus * identity]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            cvxpy.Problem(cvxpy.Minimize(modulus), limits).solve(solver="CLARABEL")
        except cvxpy.SolverError:
            flows.value = None
    if flows.value is None:
        raise SqdvisionError('The fastest chain could not be solved for this graph. Set chain = "metropolis".')
    # An edge with no flow could never be used once the probabilities change.
    flow = np.zeros(allowed.shape)
    flow[first, second] = flow[second, first] = np.maximum(flows.value, 1e-6 * target.min())
    chain = flow / target[:, None]
    chain /= max(1.0, chain.sum(axis=1).max())
    return np.asarray(chain + np.diag(np.maximum(1 - chain.sum(axis=1), 0)))


def slem(transitions: ArrayLike) -> float:
    """The second largest eigenvalue modulus. The smaller it is, the faster the chain mixes."""
    moduli = np.sort(np.abs(np.linalg.eigvals(np.asarray(transitions, float))))
    return float(moduli[-2]) if len(moduli) > 1 else 0.0


def _checked(edges: ArrayLike, probabilities: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    allowed, target = np.asarray(edges, bool), np.asarray(probabilities, float)
    if allowed.shape != (target.size, target.size) or (allowed != allowed.T).any() or not (target > 0).all():
        raise SqdvisionError("Give a symmetric matrix of edges, and a positive probability for each of its regions.")
    if components(allowed).any():
        raise SqdvisionError("The graph is split, so no chain visits every region. Add an edge between its pieces.")
    return allowed | np.eye(len(target), dtype=bool), target / target.sum()
