"""Many patrols at once, one look at a time."""

from dataclasses import dataclass

import numpy as np

from sqdvision.detector.statistics.ensemble import Bank
from sqdvision.patrol.routing.policies import Look
from sqdvision.patrol.simulation.world import World


@dataclass(frozen=True)
class PatrolStep:
    """One look in each of `runs`. `sights` holds (runs, regions, values, alarms), for the region visited first."""

    runs: np.ndarray
    times: np.ndarray
    sights: list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]


class Patrol:
    """Vehicles are asynchronous: in each run, the one that finishes first looks next.

    An anomaly shows in a look that ends at or after its onset, and ends when it is detected.
    """

    def __init__(self, world: World, onsets: np.ndarray, random: np.random.Generator) -> None:
        runs = len(onsets)
        routes = world.fleet.routes
        self.world = world
        self.site = world.fleet.site
        self.random = random
        self.onsets = onsets.copy()
        self.delays = np.full(onsets.shape, np.nan)
        self.bank = Bank([sensor.rule for sensor in world.sensors], runs)
        self.sensors = [
            world.sensors[int(np.argmax(self.bank.kind_of == kind))] for kind in range(len(self.bank.kinds))
        ]
        kinds = [len(sensor.rule.hypotheses.anomalous) for sensor in world.sensors]
        self.truths = np.where(world.truths < 0, random.integers(kinds, size=onsets.shape), world.truths)
        self.memories = [route.start(runs) for route in routes]
        self.places = np.column_stack([random.choice(route.regions, runs, p=route.quiet) for route in routes])
        self.finishes = self._processing(self.places)

    def step(self, runs: np.ndarray) -> PatrolStep:
        vehicles = self.finishes[runs].argmin(axis=1)
        times, here = self.finishes[runs, vehicles], self.places[runs, vehicles]
        values, alarms, evidence = self._look(runs, here, times)
        sights = [(runs, here, values, alarms)]
        for others in self.world.views[here].T:
            also = np.flatnonzero(others >= 0)
            sights.append((runs[also], others[also], *self._look(runs[also], others[also], times[also])[:2]))
        for vehicle, route in enumerate(self.world.fleet.routes):
            own = np.flatnonzero(vehicles == vehicle)
            if len(own):
                moving = runs[own]
                look = Look(here[own], evidence[own], alarms[own], self.bank.values[moving])
                self.memories[vehicle][moving], there = route.next(self.memories[vehicle][moving], look, self.random)
                self.places[moving, vehicle] = there
                self.finishes[moving, vehicle] += self.site.travel[here[own], there] + self._processing(there)
        return PatrolStep(runs, times, sights)

    def _look(
        self, runs: np.ndarray, regions: np.ndarray, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        since = times - self.onsets[runs, regions]
        truths = np.where(since >= 0, self.truths[runs, regions], -1)
        kinds = self.bank.kind_of[regions]
        values = np.zeros(len(runs))
        alarms = np.zeros(len(runs), bool)
        evidence = np.zeros(len(runs))
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            own = np.flatnonzero(kinds == kind)
            sensor = self.sensors[kind]
            observations = sensor.draw(truths[own], self.random)
            values[own], alarms[own] = self.bank.observe(kind, runs[own], regions[own], observations)
            evidence[own] = sensor.rule.hypotheses.log_ratio(observations)
        found = np.flatnonzero(alarms & (since >= 0))
        self.delays[runs[found], regions[found]] = since[found]
        self.onsets[runs[found], regions[found]] = np.inf
        return values, alarms, evidence

    def _processing(self, regions: np.ndarray) -> np.ndarray:
        times = self.site.processing[regions]
        if (self.site.distributions == "fixed").all():
            return np.asarray(times)
        kinds = self.site.distributions[regions]
        draws = self.random.random(regions.shape)
        return np.asarray(
            times * np.select([kinds == "uniform", kinds == "exponential"], [2 * draws, -np.log1p(-draws)], 1)
        )
