"""Studies behind the paper's figures: one patrol in full, and the shape of the average delay."""

from dataclasses import dataclass, replace

import numpy as np

from sqdvision.patrol.routing.delays import average_delay, optimal_policy
from sqdvision.patrol.routing.site import Site
from sqdvision.patrol.simulation.patrol import Patrol
from sqdvision.patrol.simulation.world import World


@dataclass(frozen=True)
class Trace:
    """The first run, look by look. `likelihoods` is (runs, regions, hypotheses) at each true alarm, else NaN."""

    times: np.ndarray
    values: np.ndarray
    routing: np.ndarray
    likelihoods: np.ndarray


def trace(world: World, onsets: np.ndarray, duration: float, seed: int, *, runs: int = 1) -> Trace:
    patrol = Patrol(world, np.tile(onsets, (runs, 1)), np.random.default_rng(seed))
    everyone = np.arange(runs)
    patrol.bank.alarm_details = {}
    likelihoods = np.full((runs, len(onsets), len(world.sensors[0].rule.hypotheses.anomalous)), np.nan)
    times = [0.0]
    values = [np.zeros(len(onsets))]
    routing = [world.fleet.probabilities(np.zeros(len(onsets)))]
    while times[-1] < duration:
        undetected = np.isnan(patrol.delays)
        step = patrol.step(everyone)
        _, regions, before_restart, _ = step.sights[0]
        times.append(float(step.times[0]))
        routing.append(world.fleet.probabilities(patrol.bank.values[0]))
        values.append(patrol.bank.values[0].copy())
        values[-1][regions[0]] = before_restart[0]
        for run, region in np.argwhere(undetected & ~np.isnan(patrol.delays)).tolist():
            likelihoods[run, region] = (patrol.bank.alarm_details[run, region] or {}).get("likelihood", np.nan)
    return Trace(np.array(times), np.array(values), np.array(routing), likelihoods)


def largest_disagreement(sites: int, seed: int) -> float:
    """On the appendix's random sites: how far apart descents from a random and from the uniform policy end."""
    random = np.random.default_rng(seed)
    largest = 0.0
    for count in random.integers(3, 13, sites).tolist():
        site = Site.of(
            np.ones(count), positions=random.normal(0, 10, (count, 2)), processing=np.abs(random.normal(0, 10, count))
        )
        site = replace(site, looks=random.uniform(0, 1, count))
        ends = [optimal_policy(site, start=start) for start in (np.ones(count), random.dirichlet(np.ones(count)))]
        largest = max(largest, float(np.linalg.norm(ends[0] - ends[1])))
    return largest


def level_sets() -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """The average delay over the policies of three regions, and the most that a midpoint lies above both its ends."""
    site = Site.of([0.5] * 3, positions=[(0, 0), (30, 0), (15, 20)], processing=[0.2, 0.2, 0.2], priors=[1, 1, 0.02])
    first, second = np.meshgrid(*[np.arange(1, 100) / 100] * 2)
    delays = np.full(first.shape, np.nan)
    for at in map(tuple, np.argwhere(first + second < 0.995)):
        delays[at] = average_delay(site, [first[at], second[at], 1 - first[at] - second[at]])
    ends = np.random.default_rng(0).integers(0, 50, (2, 2, 200_000)) * 2
    middle = delays[tuple(ends.sum(axis=0) // 2)]
    higher = np.maximum(delays[tuple(ends[0])], delays[tuple(ends[1])])
    return first, second, delays, float(np.nanmax(middle / higher) - 1)
