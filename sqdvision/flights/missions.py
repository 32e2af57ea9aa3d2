"""The next flight of each vehicle: which regions, in which order, and with how many looks."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.flights.autopilots import LEAST_HEIGHT, Autopilot, holds_at
from sqdvision.patrol.routing.fleet import Route
from sqdvision.patrol.routing.tours import Paths, short_tour
from sqdvision.site.pipeline.earth import earth_centred
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.storage.tables.photographs import StoredEvidence

CLIMB = 3.0  # Metres a second, up at the start and down at the end.
FEWEST_LOOKS = 2  # An alarm takes two pictures, and must not wait for the next flight.
LEARNING_LOOKS = 4
MOST_QUIET_LOOKS = 5
SUSPECT_LOOKS = 4
MOST_LOOKS = 12
_RANKS = 3  # So many groups, by when they were last seen, are flown one after the other.


@dataclass(frozen=True)
class Mission:
    """`left_out` names the regions that there is no time for, and `out_of_reach` those that no flight has time for."""

    vehicle: str
    autopilot: Autopilot
    home: list[float]
    speed: float
    stops: list[tuple[RegionTable, int]]  # each with its looks
    seconds: float
    left_out: list[str]
    out_of_reach: list[str]
    routing: dict[str, float]


def plan_missions(
    pipeline: Pipeline,
    evidence: dict[str, StoredEvidence],
    endurance: float | None = None,
    autopilot: Autopilot = "px4",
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
    return [
        _mission(pipeline, vehicle, route, known, endurance, autopilot)
        for vehicle, route in routes
        if any(pipeline.table.region[at].location for at in route.regions)
    ]


def _mission(
    pipeline: Pipeline,
    vehicle: str,
    route: Route,
    known: list[StoredEvidence],
    endurance: float | None,
    autopilot: Autopilot,
) -> Mission:
    tables = [pipeline.table.region[at] for at in route.regions]
    routing = pipeline.table.routing
    flown = np.array([at for at, each in enumerate(tables) if each.location])
    _check_heights([tables[at] for at in flown])
    home = routing.home or (tables[flown[0]].location or [])[:2]
    thresholds = pipeline.patrol.fleet.site.thresholds
    # An alarm restarts the statistic, but the place is as suspect as can be.
    values = np.where([each.incident for each in known], thresholds, [each.value for each in known])
    shares = route.shares(values[None])[0]
    suspicion = np.clip(values / thresholds, 0, 1)[route.regions]
    looks = _looks(tables, route, shares, suspicion)
    paths = Paths(route.site)

    # Stop 0 is home, and stop n is flown[n - 1].
    times = np.zeros((len(flown) + 1,) * 2)
    times[1:, 1:] = paths.times[np.ix_(flown, flown)]
    times[0, 1:] = times[1:, 0] = _from_home(home, [tables[at] for at in flown], routing.speed)
    if not np.isfinite(times).all():
        raise SqdvisionError(f"No path joins all regions of vehicle {vehicle}. Add edges to [routing].")
    holds = [holds_at(tables[at], autopilot) for at in flown]
    each_look = np.array([0, *(each.after for each in holds)])
    before = np.array([0, *(each.before for each in holds)])
    times += (before + before[:, None]) / 2 * (1 - np.eye(len(times)))  # Half with the leg in, half with the leg out.
    wanted = np.append(0, looks[flown])
    tour = [*short_tour(times), 0]
    alone = 2 * times[0] + FEWEST_LOOKS * each_look
    if endurance and _length(times, tour) + wanted @ each_look > endurance:
        if alone[1:].min() > endurance:
            raise SqdvisionError(
                f"Vehicle {vehicle} can reach no region and come home in {endurance:g} s: the nearest takes "
                f"{np.ceil(alone[1:].min()):,.0f} s. Give a longer --endurance, or check speed and home in [routing]."
            )
        seen = np.array([0, *(known[route.regions[at]].seen for at in flown)])
        tour, wanted = _within(endurance, times, each_look, wanted, seen, np.append(0, suspicion[flown]))

    order = [int(flown[stop - 1]) for stop in tour[1:-1]]
    counts = dict(zip(flown.tolist(), wanted[1:].tolist(), strict=True))
    stops = [(tables[order[0]], counts[order[0]])]
    seconds = _length(times, tour) + float(wanted[tour] @ each_look[tour])
    for leg in pairwise(order):  # On a graph each region that is passed gets a look.
        *passed, goal = paths.walk(list(leg))
        stops += [*((tables[at], 1) for at in passed), (tables[goal], counts[goal])]
        for at in passed:  # The leg's time has only the look's own.
            hold = holds_at(tables[at], autopilot)
            seconds += hold.before + hold.after - tables[at].processing_time
    if lost := [table.name for table, _ in stops if not table.location]:
        raise SqdvisionError(f"The edges lead through {lost[0]!r}, which has no location. Give it one.")
    visited = {table.name for table, _ in stops}
    missed = {tables[at].name: alone[stop] for stop, at in enumerate(flown, 1) if tables[at].name not in visited}
    return Mission(
        vehicle,
        autopilot,
        home,
        routing.speed,
        stops,
        seconds,
        list(missed),
        [name for name, seconds in missed.items() if endurance and seconds > endurance],
        dict(zip(route.site.names, shares.tolist(), strict=True)),
    )


def _check_heights(tables: list[RegionTable]) -> None:
    for each in tables:
        if each.location and each.location[2] < LEAST_HEIGHT:
            raise SqdvisionError(
                f"{each.name!r} is {each.location[2]:g} m above the start, and the least height of a stop is "
                f"{LEAST_HEIGHT:g} m. Correct its location, remove it, or start from lower ground."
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


def _from_home(home: list[float], tables: list[RegionTable], speed: float) -> np.ndarray:
    """Straight up, and then level."""
    locations = np.array([each.location for each in tables], float)
    level = np.linalg.norm(earth_centred(locations) - earth_centred([[*home, up] for up in locations[:, 2]]), axis=1)
    return np.asarray(level / speed + np.abs(locations[:, 2]) / CLIMB)


def _length(times: np.ndarray, tour: list[int]) -> float:
    return float(times[tour[:-1], tour[1:]].sum())


def _within(
    endurance: float,
    times: np.ndarray,
    each_look: np.ndarray,
    wanted: np.ndarray,
    seen: np.ndarray,
    suspicion: np.ndarray,
) -> tuple[list[int], np.ndarray]:
    """Insert stops while they fit: the longest unseen first, of those the suspect ones, and of those the cheapest."""
    tour = [0, 0]
    looks = np.zeros_like(wanted)
    spare = endurance
    first = 0
    stops = np.arange(1, len(times))
    urgency = np.floor(SUSPECT_LOOKS * suspicion + 0.5)
    for rank, time in enumerate(np.unique(seen[1:])):
        first = len(tour) - 2 if rank < _RANKS else first
        waiting = stops[seen[1:] == time]
        while len(waiting):
            before = tour[first:-1]
            after = tour[first + 1 :]
            detours = times[np.ix_(before, waiting)].T + times[np.ix_(waiting, after)] - times[before, after]
            detour = detours.min(axis=1)
            fitting = np.flatnonzero(detour + FEWEST_LOOKS * each_look[waiting] <= spare)
            if not len(fitting):
                break
            at = fitting[np.lexsort((detour[fitting], -urgency[waiting[fitting]]))[0]]
            stop = int(waiting[at])
            looks[stop] = max(FEWEST_LOOKS, min(wanted[stop], (spare - detour[at]) // each_look[stop]))
            spare -= detour[at] + looks[stop] * each_look[stop]
            tour.insert(first + int(detours[at].argmin()) + 1, stop)
            waiting = np.delete(waiting, at)
    return tour, looks
