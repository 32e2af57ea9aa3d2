"""The way between stops, which is straight up, level at the transit height and straight down, and what it costs."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from sqdvision.flights.autopilots import ARRIVAL_HOLD, PERFORMANCE, TURN_RATE, Autopilot, holds_at
from sqdvision.site.pipeline.earth import earth_centred
from sqdvision.site.pipeline.schema import RegionTable

SAME_SPOT = 1.0  # Metres. Neither GPS nor a barometer tells closer places apart.
_SLOW_LANDING = 10.0  # Metres above the ground, from which both autopilots slow down.
_SETTLING = 1.0  # Seconds for each move, since an autopilot also limits how fast its acceleration changes.
_FIXED_ITEMS = 3  # The take-off, the speed and the return.


@dataclass(frozen=True)
class Visit:
    """A stop. `entry` and `exit` are the waypoint over it, or None where the aircraft has no need to pass that."""

    region: RegionTable
    looks: int
    location: list[float]
    entry: list[float] | None
    exit: list[float] | None


def visits(stops: list[tuple[RegionTable, int]], transit_height: float) -> list[Visit]:
    """The aircraft does not climb between stops that are at one spot or over each other."""
    locations = [_flown_location(region, transit_height) for region, _ in stops]
    steps = np.linalg.norm(np.diff(_on_the_ground(locations), axis=0), axis=1)
    travels = [True, *(steps >= SAME_SPOT), True]
    found = []
    for at, ((region, looks), location) in enumerate(zip(stops, locations, strict=True)):
        above = [*location[:2], transit_height] if location[2] < transit_height else None
        found.append(Visit(region, looks, location, above if travels[at] else None, above if travels[at + 1] else None))
    return found


@dataclass(frozen=True)
class Costs:
    """Seconds and mission items, along the last axis. Place 0 is home, and place n is the nth region.

    `legs` is (places, places, 2), from leaving one place until the camera is ready at the next. `look` is (places, 2).
    """

    legs: np.ndarray
    look: np.ndarray

    def of_tour(self, tour: list[int], looks: np.ndarray) -> np.ndarray:
        return np.asarray(self.legs[tour[:-1], tour[1:]].sum(axis=0) + looks[tour] @ self.look[tour])

    def along(self, onward: np.ndarray) -> "Costs":
        """The costs if a leg from a to b leads through `onward[a, b]`, and each place that is passed gets a look."""
        starts, goals = np.indices(onward.shape)
        legs = self.legs[starts, onward] + self.look[onward] * (onward != goals)[..., None]
        while (onward != goals).any():  # Each round doubles the number of hops that are summed.
            legs = legs + legs[onward, goals]
            onward = onward[onward, goals]
        return Costs(legs, self.look)

    def among(self, places: list[int]) -> "Costs":
        return Costs(self.legs[np.ix_(places, places)], self.look[places])


def direct_costs(
    home: list[float], regions: list[RegionTable], transit_height: float, speed: float, autopilot: Autopilot
) -> Costs:
    """In still air, with the autopilot's default parameters. Where these leave a doubt, the slower case is counted."""
    from scipy.spatial.distance import cdist

    aircraft = PERFORMANCE[autopilot]
    # A region with no location is never flown to, so any place can stand in for it.
    locations = [_flown_location(each, transit_height) if each.location else [*home, 0] for each in regions]
    ground = _on_the_ground([home, *locations])
    distances = cdist(ground, ground)
    heights = np.array([0, *(each[2] for each in locations)])

    def level(metres: ArrayLike, rate: float) -> np.ndarray:
        return _move_seconds(metres, rate, aircraft.acceleration)

    def vertical(metres: ArrayLike, rate: float) -> np.ndarray:
        return _move_seconds(metres, rate, aircraft.vertical_acceleration)

    # The waypoint over a stop is one item, and the aircraft pauses there so as not to cut the corner.
    corners = (heights < transit_height).astype(float)
    up = vertical(transit_height - heights, aircraft.climb) + corners * ARRIVAL_HOLD
    down = vertical(transit_height - heights, aircraft.descent) + corners * ARRIVAL_HOLD
    seconds = up[:, None] + level(distances, speed) + down
    items = corners[:, None] + corners

    rises = heights - heights[:, None]
    in_place = vertical(rises, aircraft.climb) + vertical(-rises, aircraft.descent) + level(distances, speed)
    seconds = np.where(distances < SAME_SPOT, in_place, seconds)
    items[distances < SAME_SPOT] = 0

    take_off = aircraft.ground_seconds + vertical(transit_height, aircraft.take_off)
    seconds[0] = take_off + level(distances[0], speed) + down
    items[0] = _FIXED_ITEMS + corners

    return_height = max(transit_height, aircraft.least_return_height)
    slowly = min(return_height, _SLOW_LANDING)
    landing = vertical(return_height - slowly, aircraft.descent) + vertical(slowly, aircraft.landing)
    way_back = level(distances[:, 0], min(speed, aircraft.return_speed))
    higher = vertical(return_height - transit_height, aircraft.climb)
    seconds[:, 0] = up + higher + way_back + aircraft.pause_over_home + landing
    items[:, 0] = corners

    arrivals = np.array([(0, 0), *(_arrival_cost(each, autopilot) for each in regions)])
    legs = np.stack([seconds, items], axis=-1) + arrivals
    legs[np.diag_indices(len(legs))] = 0
    # A look is the photograph and the hold that follows it.
    return Costs(legs, np.array([(0, 0), *((holds_at(each, autopilot).after, 2) for each in regions)]))


def _arrival_cost(region: RegionTable, autopilot: Autopilot) -> tuple[float, int]:
    seconds = holds_at(region, autopilot).before
    items = 1 if region.pitch is None else 2
    if region.heading is None:
        return seconds, items
    if autopilot == "ardupilot":  # A turn and a delay, whose time is in the hold.
        return seconds, items + 2
    return seconds + math.ceil(180 / TURN_RATE), items


def _move_seconds(metres: ArrayLike, speed: float, acceleration: float) -> np.ndarray:
    """From rest to rest. A short move never reaches the speed, and one of no length or less takes no time."""
    length = np.maximum(metres, 0)
    reaches_speed = length >= speed**2 / acceleration
    seconds = np.where(reaches_speed, length / speed + speed / acceleration, 2 * np.sqrt(length / acceleration))
    return np.where(length > 0, seconds + _SETTLING, 0)


def _flown_location(region: RegionTable, transit_height: float) -> list[float]:
    """A stop just under the transit height is lifted to it, since DJI needs some length between two waypoints."""
    latitude, longitude, height = region.location or []
    return [latitude, longitude, transit_height if transit_height - height < SAME_SPOT else height]


def _on_the_ground(locations: list[list[float]]) -> np.ndarray:
    return earth_centred([[*each[:2], 0] for each in locations])
