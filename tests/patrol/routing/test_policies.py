import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqdvision import Look, Site
from sqdvision.detector.statistics.statistic import Choice
from sqdvision.patrol.routing.fleet import Fleet, RoutingSettings


def walk(site, policy, steps, evidence, options=None, chain="metropolis", values=None, runs=1):
    """The regions visited, where `evidence(region)` gives each look's ratio and alarm."""
    (route,) = Fleet(site, RoutingSettings(Choice(policy, options or {}), chain=chain)).routes
    state, path, random = route.start(runs), [np.zeros(runs, int)], np.random.default_rng(0)
    values = np.tile(np.zeros(len(site)) if values is None else values, (runs, 1))
    for _ in range(steps):
        ratio, alarm = (np.broadcast_to(each, runs) for each in evidence(path[-1]))
        state, there = route.next(state, Look(path[-1], ratio, alarm, values), random)
        path.append(there)
    return np.array(path)


def test_adaptive_is_the_papers_formula_without_overflow():
    divergences, values = np.array([0.5, 1.0, 2.0]), np.array([0, 2, 1e6])
    roots = np.sqrt(np.array([0.5, np.exp(2) / (1 + np.exp(2)), 1]) / divergences)
    assert Fleet(Site.of(divergences), RoutingSettings(Choice("adaptive"))).probabilities(values) == pytest.approx(
        roots / roots.sum()
    )


@pytest.mark.parametrize("chain", ["metropolis", "fastest"])
def test_a_chain_follows_changed_probabilities_within_its_graph(chain):
    site, values = Site.of([0.5] * 4, edges=[(0, 1), (1, 2), (2, 3)]), np.array([0, 0, 0, 4.0])
    path = walk(site, "adaptive", 300, lambda here: (0.0, False), chain=chain, values=values, runs=500)
    assert np.abs(np.diff(path, axis=0)).max() == 1
    roots = np.sqrt(1 / (1 + np.exp(-values)))
    assert np.bincount(path[50:].ravel()) / path[50:].size == pytest.approx(roots / roots.sum(), abs=0.01)


@given(
    st.integers(0, 999),
    st.booleans(),
    st.sampled_from([0, 0.5, 1]),
    st.sampled_from([(9.0, True), (9.0, False), (0.0, False)]),
)
@pytest.mark.slow
def test_dwell_starves_no_region_and_keeps_to_the_graph(seed, graph, randomness, trouble):
    random = np.random.default_rng(seed)
    edges = [(at, int(random.integers(at))) for at in range(1, 6)] if graph else None
    site = Site.of(
        random.uniform(0.5, 2, 6),
        positions=random.uniform(0, 30, (6, 2)),
        priors=random.uniform(0.1, 1, 6),
        edges=edges,
    )
    path = walk(
        site, "dwell", 1600, lambda here: trouble if here[0] == 2 else (-50.0, False), {"randomness": randomness}
    )[:, 0]
    assert set(path[800:]) == set(range(6))
    assert not graph or site.edges[path[:-1], path[1:]].all()


def test_dwell_honours_priors_and_leans_to_suspicion():
    fleet = Fleet(
        Site.of([0.5] * 5, positions=[(0, 0), (9, 0), (0, 9), (-9, 0), (0, -9)], priors=[20, 1, 1, 1, 1]),
        RoutingSettings(),
    )
    quiet, roused = fleet.probabilities(np.zeros(5)), fleet.probabilities(np.array([0, 0, 4, 0, 0]))
    assert quiet[0] > 3 * quiet[1:].max()
    assert roused[2] > 2 * quiet[2]


def test_only_the_random_route_is_unpredictable():
    site = Site.of([0.5] * 5, positions=np.random.default_rng(0).uniform(0, 30, (5, 2)))
    fixed, varied = (
        walk(site, "dwell", 20, lambda here: (-50.0, False), {"randomness": each}, runs=30) for each in (0, 0.3)
    )
    assert np.unique(fixed, axis=1).shape[1] == 1
    assert np.unique(varied, axis=1).shape[1] > 25
