from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqdvision import Site, SqdvisionError, theory

POSITIONS = [(10, 0), (5, 0), (0, 5), (0, 10)]
EXAMPLE = Site.of(1 / (2 * np.array([1, 1.33, 1.67, 2])), positions=POSITIONS, processing=[1, 2, 3, 4])
LINE = [(0, 1), (1, 2), (2, 3)]
SLACK = 1 + 1e-9
seeds = st.integers(0, 10_000)


def random_site(seed, graph=False):
    random = np.random.default_rng(seed)
    count = int(random.integers(4, 11))
    return Site.of(
        random.uniform(0.05, 2, count),
        threshold=random.uniform(3, 9),
        priors=random.uniform(0.05, 1, count),
        processing=random.uniform(0.5, 5, count),
        distributions=random.choice(["fixed", "uniform", "exponential"], count),
        travel=random.uniform(0, 20, (count, count)) * (1 - np.eye(count)),
        edges=[(at, int(random.integers(at))) for at in range(1, count)] if graph else None,
    ), random


def partitioned_delays(site, parts):
    delays = np.zeros(len(site))
    for part in parts:
        delays[part] = theory.expected_delays(site.part(part), theory.efficient_policy(site.part(part)))
    return delays


def test_example_1():
    efficient, optimal = theory.efficient_policy(EXAMPLE), theory.optimal_policy(EXAMPLE)
    assert efficient == pytest.approx([0.2058, 0.2373, 0.2659, 0.2910], abs=1e-4)
    assert optimal == pytest.approx([0.1840, 0.2605, 0.3011, 0.2545], abs=1e-4)
    delays = [theory.average_delay(EXAMPLE, each) for each in (np.ones(4), efficient, optimal)]
    assert delays == pytest.approx([442.187, 438.038, 433.003], abs=1e-3)


@given(seeds)
def test_the_single_vehicle_bounds(seed):
    site, random = random_site(seed)
    policy = theory.efficient_policy(site)
    efficient, optimal = theory.average_delay(site, policy), theory.average_delay(site, theory.optimal_policy(site))
    stationary, anything, regions = theory.efficient_factors(site)
    assert theory.global_lower_bound(site) <= theory.stationary_lower_bound(site) <= optimal <= efficient * SLACK
    assert optimal <= theory.average_delay(site, random.dirichlet(np.ones(len(site))))
    assert efficient <= min(
        theory.efficient_upper_bound(site), stationary * optimal, anything * theory.global_lower_bound(site)
    )
    assert (theory.expected_delays(site, policy) <= regions * theory.global_lower_bounds(site)).all()


@given(seeds, st.integers(2, 4))
def test_the_partitioning_bounds(seed, vehicles):
    site, _ = random_site(seed)
    parts = theory.paper_partition(site, vehicles)
    delays, policies = partitioned_delays(site, parts), np.zeros((vehicles, len(site)))
    for row, part in zip(policies, parts, strict=True):
        row[part] = theory.efficient_policy(site.part(part))
    average, least = site.weights @ delays, theory.stationary_lower_bound(site, vehicles)
    stationary, anything, regions = theory.partition_factors(site, vehicles)
    assert max(map(len, parts)) <= -(-len(site) // vehicles)
    assert least <= average <= min(theory.partition_upper_bound(site, vehicles), stationary * least)
    assert average <= anything * theory.global_lower_bound(site, vehicles)
    assert (theory.stationary_lower_bounds(site, policies) <= delays * SLACK).all()
    assert (delays <= regions * theory.global_lower_bounds(site, vehicles)).all()
    assert site.weights @ partitioned_delays(site, theory.balanced_partition(site, vehicles)) <= average * SLACK


@given(seeds)
def test_the_recurrence_bound(seed):
    chances = np.random.default_rng(seed).uniform(0.1, 0.3, 500)
    assert 1 + np.cumprod(1 - chances).sum() <= theory.recurrence_bound(0.1, 0.3)


def test_the_shortest_processing_time_may_come_from_a_mix():
    site = Site.of([1, 1], processing=[1, 2], distributions=["fixed", "exponential"])
    shortest = theory.stationary_lower_bounds(site, np.full((2, 2), 0.5)) / site.looks
    assert shortest == pytest.approx(2 * (1 - np.exp(-0.5)), rel=1e-3)


@pytest.mark.parametrize(("edges", "expected"), [(LINE, 0.7071), ([*LINE, (3, 0)], 0.3333)])
def test_the_fastest_chain(edges, expected):
    assert theory.slem(theory.fastest_chain(Site.of(np.ones(4), edges=edges).edges, np.ones(4))) == pytest.approx(
        expected, abs=1e-3
    )


@pytest.mark.parametrize("seed", range(6))
def test_chains_keep_to_the_graph_and_the_shares(seed):
    site, random = random_site(seed, graph=True)
    shares = random.dirichlet(np.ones(len(site)) * 3)
    metropolis, fastest = theory.metropolis_chain(site.edges, shares), theory.fastest_chain(site.edges, shares)
    for chain in (metropolis, fastest):
        assert np.allclose(shares @ chain, shares)
        assert np.allclose(chain.sum(axis=1), 1)
        assert chain.min() >= 0
        assert not chain[~site.edges].any()
    assert theory.slem(fastest) <= theory.slem(metropolis) + 1e-5


@given(seeds, st.integers(2, 4))
def test_each_part_of_a_tree_is_connected(seed, vehicles):
    site, _ = random_site(seed, graph=True)
    parts = theory.balanced_partition(site, vehicles)
    assert sorted(np.concatenate(parts)) == list(range(len(site)))
    assert all(np.triu(site.part(part).edges, 1).sum() == len(part) - 1 for part in parts)


def test_the_papers_partition_on_a_graph():
    line = Site.of(np.ones(4), edges=[(0, 2), (2, 1), (1, 3)], priors=[1000, 1, 1, 1])
    assert [part.tolist() for part in theory.paper_partition(line, 2)] == [[0, 2], [1, 3]]
    with pytest.raises(SqdvisionError, match="cannot be cut into 2 connected parts of at most 2"):
        theory.paper_partition(Site.of(np.ones(4), edges=[(0, 1), (0, 2), (0, 3)]), 2)


def test_the_default_partition_keeps_clusters_together():
    site = Site.of(np.ones(6), positions=[(0, 0), (100, 0), (1, 0), (101, 0), (2, 0), (3, 0)])
    assert [part.tolist() for part in theory.balanced_partition(site, 2)] == [[0, 2, 4, 5], [1, 3]]


def test_an_easy_region_is_not_starved():
    site = Site.of([0.5, 1e6])
    assert theory.efficient_policy(site)[1] == pytest.approx(1 / (1 + np.sqrt(8.0135)), abs=1e-4)
    assert np.isfinite(theory.adaptive_upper_bounds(replace(site, thresholds=np.full(2, 50.0)))).all()
