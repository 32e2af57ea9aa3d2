"""Many patrols at once, one look at a time."""

from dataclasses import dataclass

import numpy as np

from sqdvision.detector.statistics.ensemble import Bank
from sqdvision.patrol.routing.policies import Look
from sqdvision.patrol.simulation.world import World


@dataclass(frozen=True)
class Step:
    """One look in each of `runs`. `sights` holds (runs, regions, values, alarms), for the region visited first."""

    runs: np.ndarray
    times: np.ndarray
    sights: list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]


class Patrol:
    """Vehicles are asynchronous: in each run, the one that finishes first looks next.

    An anomaly shows in a look that ends at or after its onset, and ends when it is detected.
    """

    def __init__(self, world: World, onsets: np.ndarray, random: np.random.Generator) -> None:
        runs, routes = len(onsets), world.fleet.routes
        self.world, self.site, self.random = world, world.fleet.site, random
        self.onsets, self.delays = onsets.copy(), np.full(onsets.shape, np.nan)
        self.bank = Bank([sensor.detector for sensor in world.sensors], runs)
        self.sensors = [
            world.sensors[int(np.argmax(self.bank.kind_of == kind))] for kind in range(len(self.bank.kinds))
        ]
        kinds = [len(sensor.detector.hypotheses.anomalous) for sensor in world.sensors]
        self.truths = np.where(world.truths < 0, random.integers(kinds, size=onsets.shape), world.truths)
        self.memories = [route.start(runs) for route in routes]
        self.places = np.column_stack([random.choice(route.regions, runs, p=route.quiet) for route in routes])
        self.finishes = self._processing(self.places)

    def step(self, runs: np.ndarray) -> Step:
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
        return Step(runs, times, sights)

    def _look(
        self, runs: np.ndarray, regions: np.ndarray, times: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        since = times - self.onsets[runs, regions]
        truths, kinds = np.where(since >= 0, self.truths[runs, regions], -1), self.bank.kind_of[regions]
        values, alarms, evidence = np.zeros(len(runs)), np.zeros(len(runs), bool), np.zeros(len(runs))
        for kind in np.flatnonzero(np.bincount(kinds)).tolist():
            own, sensor = np.flatnonzero(kinds == kind), self.sensors[kind]
            observations = sensor.draw(truths[own], self.random)
            values[own], alarms[own] = self.bank.observe(kind, runs[own], regions[own], observations)
            evidence[own] = sensor.detector.hypotheses.log_ratio(observations)
        found = np.flatnonzero(alarms & (since >= 0))
        self.delays[runs[found], regions[found]] = since[found]
        self.onsets[runs[found], regions[found]] = np.inf
        return values, alarms, evidence

    def _processing(self, regions: np.ndarray) -> np.ndarray:
        times = self.site.processing[regions]
        if (self.site.distributions == "fixed").all():
            return np.asarray(times)
        kinds, draws = self.site.distributions[regions], self.random.random(regions.shape)
        return np.asarray(
            times * np.select([kinds == "uniform", kinds == "exponential"], [2 * draws, -np.log1p(-draws)], 1)
        )
