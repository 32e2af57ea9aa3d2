"""Telling real vehicles where to go next."""

import threading
import time
from dataclasses import dataclass, replace

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.patrol.routing.fleet import Fleet, Route, mixed_shares
from sqdvision.patrol.routing.partition import shared_out
from sqdvision.patrol.routing.policies import Look
from sqdvision.patrol.routing.tours import Paths


@dataclass
class Vehicle:
    route: Route
    memory: np.ndarray
    heard: float
    at: int | None = None
    goal: int | None = None
    silent: bool = False


class Dispatcher:
    """A vehicle that is silent for `silent_after` seconds has its regions shared out until it returns.

    The first `cameras` vehicles are pan-tilt heads, which can neither give regions nor take them.
    """

    def __init__(self, fleet: Fleet, names: list[str], cameras: int, silent_after: float = np.inf) -> None:
        self.fleet = fleet
        self.site = fleet.site
        self.silent_after = silent_after
        self.home = dict(zip(names, fleet.routes, strict=True))
        self.vehicles = {name: Vehicle(route, route.start(1), time.monotonic()) for name, route in self.home.items()}
        self.mobile = names[cameras:]
        self._evidence: dict[int, tuple[float, bool]] = {}
        self.random = np.random.default_rng()
        self._lock = threading.RLock()

    def take_over(self, earlier: "Dispatcher", indices: dict[int, int]) -> None:
        """Keep each vehicle's whereabouts when the site changes. `indices` gives the regions' new numbers."""
        for name, vehicle in self.vehicles.items():
            if was := earlier.vehicles.get(name):
                vehicle.heard = was.heard
                vehicle.at, vehicle.goal = (None if each is None else indices.get(each) for each in (was.at, was.goal))

    def saw(self, region: int, evidence: float | None, alarm: bool) -> None:
        """Note a look, for the next vehicle that asks from that region."""
        with self._lock:
            self._evidence[region] = -np.inf if evidence is None else evidence, alarm

    def next(self, name: str, values: np.ndarray, at: int | None = None) -> int:
        """`at` is where the vehicle is; by default, where it was last sent."""
        with self._lock:
            vehicle = self.vehicles[name]
            vehicle.heard = time.monotonic()
            self._reassign()
            route = vehicle.route
            here = vehicle.goal if at is None else at
            if here is None:
                goal = int(route.regions[0])
            elif here not in route.regions:
                goal = self._way_home(here, route)
            else:
                evidence, alarm = self._evidence.pop(here, (-np.inf, False))
                look = Look(np.array([here]), np.array([evidence]), np.array([alarm]), values[None])
                vehicle.memory, goals = route.next(vehicle.memory, look, self.random)
                goal = int(goals[0])
            vehicle.at = here
            vehicle.goal = goal
            return goal

    def routing(self, values: np.ndarray) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
        """The site's probabilities, and each vehicle's own."""
        with self._lock:
            self._reassign()
            routes = {name: each.route for name, each in self.vehicles.items() if self._serves(name)}
        total, parts = mixed_shares(list(routes.values()), values)
        own: dict[str, dict[str, float]] = {name: {} for name in self.vehicles}
        for (name, route), shares in zip(routes.items(), parts, strict=True):
            own[name] = dict(zip(route.site.names, shares.tolist(), strict=True))
        return dict(zip(self.site.names, total.tolist(), strict=True)), own

    def _serves(self, name: str) -> bool:
        """If all are silent, there is nobody to share with."""
        return not self.vehicles[name].silent or all(self.vehicles[each].silent for each in self.mobile)

    def _reassign(self) -> None:
        silent = {name: time.monotonic() - self.vehicles[name].heard > self.silent_after for name in self.mobile}
        if all(self.vehicles[name].silent == now for name, now in silent.items()):
            return
        for name, now in silent.items():
            self.vehicles[name].silent = now
        routes = dict(self.home)
        active = [name for name in self.mobile if not silent[name]]
        if 0 < len(active) < len(self.mobile) and not self.fleet.roaming:
            regions = np.sort(np.concatenate([self.home[name].regions for name in self.mobile]))
            own = [np.searchsorted(regions, self.home[name].regions).tolist() for name in active]
            # Metropolis needs no solver, and so has no limit of size.
            routing = replace(self.fleet.routing, chain="metropolis")
            for name, part in zip(active, shared_out(self.site.part(regions), own), strict=True):
                routes[name] = Route(self.site, regions[part], routing)
        for name, route in routes.items():
            if not np.array_equal(route.regions, self.vehicles[name].route.regions):
                self.vehicles[name].route = route
                self.vehicles[name].memory = route.start(1)

    def _way_home(self, here: int, route: Route) -> int:
        paths = Paths(self.site)
        nearest = route.regions[paths.times[here, route.regions].argmin()]
        if not np.isfinite(paths.times[here, nearest]):
            raise SqdvisionError(
                f"No path leads from {self.site.names[here]!r} to this vehicle's regions. Carry it there."
            )
        return int(paths.onward[here, nearest])


class NoDispatcher(Dispatcher):
    """That of a site with no regions."""

    def __init__(self) -> None:
        self.vehicles = {}
        self.mobile = []

    def routing(self, values: np.ndarray) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
        return {}, {}
