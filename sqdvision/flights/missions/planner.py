"""The next flight of each vehicle: which regions, in which order, and with how many looks."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.flights.autopilots import Autopilot
from sqdvision.flights.missions.legs import Costs, direct_costs
from sqdvision.flights.missions.limits import RESERVE, Limits, check_speed, checked_transit_height
from sqdvision.patrol.routing.fleet import Route
from sqdvision.patrol.routing.tours import Paths, short_tour
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.storage.tables.photographs import StoredEvidence

FEWEST_LOOKS = 2  # An alarm takes two pictures, and must not wait for the next flight.
LEARNING_LOOKS = 4
MOST_QUIET_LOOKS = 5
SUSPECT_LOOKS = 4
MOST_LOOKS = 12
_RANKS = 3  # So many groups, by when they were last seen, are flown one after the other.


@dataclass(frozen=True)
class Mission:
    """`left_out` names the regions that do not fit in this flight, and `out_of_reach` those that fit in none.

    `take_off` is the spot that the heights refer to. If it is None, `home` is only a guess.
    """

    vehicle: str
    autopilot: Autopilot
    home: list[float]
    take_off: list[float] | None
    transit_height: float
    speed: float
    stops: list[tuple[RegionTable, int]]  # each with its looks
    seconds: float
    reserve: float | None
    max_items: int
    limited_by: list[str]
    left_out: list[str]
    out_of_reach: list[str]
    routing: dict[str, float]


def plan_missions(
    pipeline: Pipeline,
    evidence: dict[str, StoredEvidence],
    autopilot: Autopilot,
    limits: Limits,
    take_off: list[float] | None = None,
) -> list[Mission]:
    """The same evidence always gives the same missions. Regions with no location are not flown to."""
    if not any(each.location and not each.camera for each in pipeline.table.region):
        raise SqdvisionError(
            f"{pipeline.path}: a mission needs regions with a location = [latitude, longitude, metres above the "
            "start]. Give each region one, or let `sqdvision ingest` write a new pipeline file from a card."
        )
    if pipeline.table.routing.partition == "none":  # Or all vehicles would fly one route at one time.
        pipeline = pipeline.rerouted(partition="balanced")
    known = [evidence.get(name, StoredEvidence()) for name in pipeline.names]
    routes = list(zip(pipeline.patrol.vehicles, pipeline.patrol.fleet.routes, strict=True))[
        len(pipeline.table.camera) :
    ]
    routing = pipeline.table.routing
    check_speed(routing.speed, autopilot, limits)
    regions = [pipeline.table.region[at] for _, route in routes for at in route.regions]
    transit_height = checked_transit_height(routing.transit_height, regions, limits)
    return [
        _mission(pipeline, vehicle, route, known, autopilot, limits, transit_height, take_off)
        for vehicle, route in routes
        if any(pipeline.table.region[at].location for at in route.regions)
    ]


def _mission(
    pipeline: Pipeline,
    vehicle: str,
    route: Route,
    known: list[StoredEvidence],
    autopilot: Autopilot,
    limits: Limits,
    transit_height: float,
    take_off: list[float] | None,
) -> Mission:
    tables = [pipeline.table.region[at] for at in route.regions]
    routing = pipeline.table.routing
    flown = np.array([at for at, each in enumerate(tables) if each.location])
    home = routing.home or take_off or (tables[flown[0]].location or [])[:2]
    thresholds = pipeline.patrol.fleet.site.thresholds
    # An alarm restarts the statistic, but the place is as suspect as can be.
    values = np.where([each.incident for each in known], thresholds, [each.value for each in known])
    shares = route.shares(values[None])[0]
    suspicion = np.clip(values / thresholds, 0, 1)[route.regions]
    looks = _looks(tables, route, shares, suspicion)
    paths = Paths(route.site)
    if not np.isfinite(paths.times[np.ix_(flown, flown)]).all():
        raise SqdvisionError(f"No path joins all regions of vehicle {vehicle}. Add edges to [routing].")

    # Home is joined to every region. From here on stop 0 is home, and stop n is flown[n - 1].
    onward = np.tile(np.arange(len(tables) + 1), (len(tables) + 1, 1))
    onward[1:, 1:] = paths.onward + 1
    costs = direct_costs(home, tables, transit_height, routing.speed, autopilot).along(onward).among([0, *(flown + 1)])
    budget = np.array([limits.seconds, limits.items])
    wanted = np.append(0, looks[flown])
    tour = [*short_tour(costs.legs[..., 0]), 0]
    exceeded = costs.of_tour(tour, wanted) > budget
    alone = (costs.legs[0] + costs.legs[:, 0] + FEWEST_LOOKS * costs.look)[1:]
    in_reach = (alone <= budget).all(axis=1)
    if exceeded.any():
        if not in_reach.any():
            raise _nothing_fits(vehicle, alone, limits)
        seen = np.array([0, *(known[route.regions[at]].seen for at in flown)])
        tour, wanted = _within(budget, costs, wanted, seen, np.append(0, suspicion[flown]))

    order = [int(flown[stop - 1]) for stop in tour[1:-1]]
    counts = dict(zip(flown.tolist(), wanted[1:].tolist(), strict=True))
    stops = [(tables[order[0]], counts[order[0]])]
    for leg in pairwise(order):  # On a graph each region that is passed gets a look.
        *passed, goal = paths.walk(list(leg))
        stops += [*((tables[at], 1) for at in passed), (tables[goal], counts[goal])]
    if lost := [table.name for table, _ in stops if not table.location]:
        raise SqdvisionError(f"The edges lead through {lost[0]!r}, which has no location. Give it one.")
    visited = {table.name for table, _ in stops}
    missed = {tables[at].name: fits for at, fits in zip(flown, in_reach, strict=True) if tables[at].name not in visited}
    return Mission(
        vehicle=vehicle,
        autopilot=autopilot,
        home=home,
        take_off=take_off or routing.home,
        transit_height=transit_height,
        speed=routing.speed,
        stops=stops,
        seconds=float(costs.of_tour(tour, wanted)[0]),
        reserve=limits.reserve,
        max_items=limits.items,
        limited_by=[name for name, over in zip(("endurance", "items"), exceeded, strict=True) if over],
        left_out=list(missed),
        out_of_reach=[name for name, fits in missed.items() if not fits],
        routing=dict(zip(route.site.names, shares.tolist(), strict=True)),
    )


def _nothing_fits(vehicle: str, alone: np.ndarray, limits: Limits) -> SqdvisionError:
    """`alone` is (regions, 2): the seconds and the items of a flight to each region by itself."""
    seconds = alone[:, 0].min()
    if seconds <= limits.seconds:
        return SqdvisionError(f"No flight of vehicle {vehicle} fits in {limits.items} items. Raise --max-items.")
    return SqdvisionError(
        f"Vehicle {vehicle} can reach no region and come home in {limits.endurance:g} s: the nearest takes "
        f"{np.ceil(seconds):,.0f} s, or {np.ceil(seconds / (1 - RESERVE)):,.0f} s with the reserve. "
        "Give a longer --endurance, or check speed and home in [routing]."
    )


def _looks(tables: list[RegionTable], route: Route, shares: np.ndarray, suspicion: np.ndarray) -> np.ndarray:
    """In proportion to the policy's shares. Suspicion adds some also under a policy that pays it no heed."""
    learning = np.array([each.learns_first for each in tables])
    quiet = np.maximum(route.quiet, 1e-12)
    if learning.all():
        return np.full(len(tables), LEARNING_LOOKS)
    calm = np.clip(FEWEST_LOOKS * quiet / np.median(quiet[~learning]), FEWEST_LOOKS, MOST_QUIET_LOOKS)
    rise = np.maximum(shares, 1e-12) / quiet
    looks = np.maximum(calm * rise / rise.min(), calm + SUSPECT_LOOKS * suspicion)
    suspect = SUSPECT_LOOKS * suspicion >= 0.5
    looks[suspect] = np.maximum(looks[suspect], calm[~learning].max() + 1)
    return np.where(learning, LEARNING_LOOKS, np.minimum(np.floor(looks + 0.5), MOST_LOOKS)).astype(int)


def _within(
    budget: np.ndarray, costs: Costs, wanted: np.ndarray, seen: np.ndarray, suspicion: np.ndarray
) -> tuple[list[int], np.ndarray]:
    """Insert stops while they fit: the longest unseen first, of those the suspect ones, and of those the quickest.

    `budget` is seconds and items. Return the tour, and the looks at each stop.
    """
    tour = [0, 0]
    looks = np.zeros_like(wanted)
    spare = budget
    first = 0
    stops = np.arange(1, len(wanted))
    urgency = np.floor(SUSPECT_LOOKS * suspicion + 0.5)
    legs = costs.legs
    for rank, time in enumerate(np.unique(seen[1:])):
        first = len(tour) - 2 if rank < _RANKS else first
        waiting = stops[seen[1:] == time]
        while len(waiting):
            before = tour[first:-1]
            after = tour[first + 1 :]
            # (waiting stops, gaps in the tour, 2)
            detours = legs[np.ix_(before, waiting)].swapaxes(0, 1) + legs[np.ix_(waiting, after)] - legs[before, after]
            fits = (detours + FEWEST_LOOKS * costs.look[waiting, None] <= spare).all(axis=-1)
            fitting = np.flatnonzero(fits.any(axis=1))
            if not len(fitting):
                break
            seconds = np.where(fits, detours[..., 0], np.inf)
            at = fitting[np.lexsort((seconds[fitting].min(axis=1), -urgency[waiting[fitting]]))[0]]
            stop = int(waiting[at])
            gap = int(seconds[at].argmin())
            spare = spare - detours[at, gap]
            looks[stop] = max(FEWEST_LOOKS, min(wanted[stop], np.floor(spare / costs.look[stop]).min()))
            spare = spare - looks[stop] * costs.look[stop]
            tour.insert(first + gap + 1, stop)
            waiting = np.delete(waiting, at)
    return tour, looks
