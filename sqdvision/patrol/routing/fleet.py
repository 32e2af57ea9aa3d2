"""Vehicles, each with its part of the site and its policy."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from importlib.util import find_spec

import numpy as np

from sqdvision.detector.statistics.statistic import Choice
from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.patrol.routing import chains
from sqdvision.patrol.routing.delays import as_policy, expected_delays, visit_time
from sqdvision.patrol.routing.dwell import Dwell
from sqdvision.patrol.routing.partition import balanced_partition, is_connected, paper_partition
from sqdvision.patrol.routing.policies import Fixed, Look, Policy
from sqdvision.patrol.routing.site import Site
from sqdvision.patrol.routing.tours import Paths

DEFAULT_POLICY = "dwell"
_FASTEST_BY_DEFAULT = 20  # Regions; beyond this the solver takes more than a second or so.


@dataclass(frozen=True)
class RoutingSettings:
    """`partition` is "balanced", "paper", "none" (every vehicle roams all regions), or the parts themselves."""

    policy: Choice = field(default_factory=lambda: Choice(DEFAULT_POLICY))
    vehicles: int = 1
    partition: str | Sequence[Sequence[int]] = "balanced"
    chain: str | None = None


class Route:
    """One vehicle's part. Arguments and results number the regions as the whole site does."""

    def __init__(self, whole: Site, regions: np.ndarray, routing: RoutingSettings) -> None:
        self.regions = regions
        self.site = whole.part(regions)
        self.name = routing.policy.name
        self.within = np.full(len(whole), -1)
        self.within[regions] = np.arange(len(regions))
        options = dict(routing.policy.options)
        if self.name == "fixed" and "probabilities" in options:
            options["probabilities"] = as_policy(whole, options["probabilities"])[regions]
        self.policy: Policy = registry().make("policy", self.name, self.site, **options)
        solvable = len(regions) <= _FASTEST_BY_DEFAULT and self.site.edges is not None and find_spec("cvxpy")
        self.chain = routing.chain or ("fastest" if solvable else "metropolis")
        self.quiet = self.shares(np.zeros((1, len(whole))))[0]

    def shares(self, values: np.ndarray) -> np.ndarray:
        """From the whole site's (runs, regions) statistics to the probabilities within this part."""
        own = values if len(self.regions) == values.shape[1] else values[:, self.regions]
        shares = np.asarray(self.policy.probabilities(own), float)
        if shares.shape != own.shape or not (shares.min() >= 0 and abs(shares.sum(axis=1) - 1).max() < 1e-6):
            raise SqdvisionError(f"The policy {self.name!r} must give (runs, regions) probabilities that sum to 1.")
        return shares

    def start(self, runs: int) -> np.ndarray:
        return np.array(self.policy.start(runs)) if hasattr(self.policy, "start") else np.zeros((runs, 0))

    def next(self, state: np.ndarray, look: Look, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """The new state, and each run's next region: never more than one hop away."""
        here = self.within[look.region]
        if hasattr(self.policy, "steer"):
            own = replace(look, region=here, values=look.values[:, self.regions])
            state, goals = self.policy.steer(state, own, random)
            goals = np.asarray(goals)
            if (
                goals.shape != here.shape
                or goals.dtype.kind not in "iu"
                or not 0 <= goals.min() <= goals.max() < len(self.site)
            ):
                raise SqdvisionError(
                    f"The policy {self.name!r} must steer each run to the index of one of its regions."
                )
            return state, self.regions[self._paths.onward[here, goals]]
        if isinstance(self.policy, Fixed) and self.site.edges is None:  # One row serves all runs.
            bounds = np.cumsum(self.quiet)
            return state, self.regions[np.searchsorted(bounds, random.random(len(here)) * bounds[-1], side="right")]
        rows = self.shares(look.values)
        if self.site.edges is not None:
            rows = chains.follow(self._proposal, rows, here)
        bounds = np.cumsum(rows, axis=1)
        return state, self.regions[(bounds <= random.random((len(here), 1)) * bounds[:, -1:]).sum(axis=1)]

    @cached_property
    def transitions(self) -> np.ndarray | None:
        """The chain that gives the quiet shares, on a graph."""
        if self.site.edges is None:
            return None
        return chains.follow(self._proposal, np.tile(self.quiet, (len(self.site), 1)), np.arange(len(self.site)))

    def look_rates(self) -> np.ndarray:
        """Looks at each region of the part in a unit of quiet time."""
        if isinstance(self.policy, Dwell):
            return self.policy.look_rates()
        return self.quiet / visit_time(self.site, self.quiet, self.transitions)

    def delays(self, looks: np.ndarray) -> np.ndarray:
        """The formula's delays in the part, if its anomalies need so many `looks`."""
        if isinstance(self.policy, Dwell):
            return self.policy.delays(looks)
        return expected_delays(replace(self.site, looks=looks), self.quiet, transitions=self.transitions)

    @cached_property
    def _proposal(self) -> np.ndarray:
        assert self.site.edges is not None
        if self.chain == "fastest":
            return chains.fastest_chain(self.site.edges, self.quiet)
        return chains.even_proposal(self.site.edges)

    @cached_property
    def _paths(self) -> Paths:
        return Paths(self.site)


def mixed_shares(routes: list[Route], values: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
    """From each region's statistic to the site's routing probabilities, and to each route's own."""
    total = np.zeros(len(values))
    own = [route.shares(values[None])[0] for route in routes]
    for route, shares in zip(routes, own, strict=True):
        total[route.regions] += shares / len(routes)
    return total, own


class Fleet:
    def __init__(self, site: Site, routing: RoutingSettings, parts: list[np.ndarray] | None = None) -> None:
        self.site = site
        self.routing = routing
        self.roaming = parts is None and routing.partition == "none"
        routes = [Route(site, part, routing) for part in parts or parts_of(site, routing)]
        self.routes = routes * (routing.vehicles if self.roaming else 1)

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        """The mean of the vehicles' probabilities, from one statistic for each region."""
        return mixed_shares(self.routes, values)[0]

    def look_rates(self) -> np.ndarray:
        rates = np.zeros(len(self.site))
        for route in self.routes:
            rates[route.regions] += route.look_rates()
        return rates

    def delays(self, looks: np.ndarray) -> np.ndarray:
        """Roaming vehicles are taken to look so many times as often as one."""
        delays = np.zeros(len(self.site))
        for route in self.routes:
            delays[route.regions] = route.delays(looks[route.regions])
        return delays / (len(self.routes) if self.roaming else 1)


def parts_of(site: Site, routing: RoutingSettings) -> list[np.ndarray]:
    if routing.partition == "none":
        return balanced_partition(site, 1)
    if isinstance(routing.partition, str):
        return (paper_partition if routing.partition == "paper" else balanced_partition)(site, routing.vehicles)
    parts = [np.array(sorted(part), int) for part in routing.partition]
    complete = sorted(np.concatenate(parts).tolist()) == list(range(len(site))) and all(map(len, parts))
    if not complete or len(parts) != routing.vehicles:
        raise SqdvisionError(f"routing.partition: give {routing.vehicles} lists that hold each region exactly once.")
    for part in parts:
        if not is_connected(site, part):
            raise SqdvisionError(
                f"routing.partition: the part with {site.names[part[0]]!r} is not connected. Add an edge."
            )
    return parts
