"""A point mass that flies a mission file in small steps of time, in still air. It shares no code with the planner."""

import math
from dataclasses import dataclass
from itertools import pairwise

from autopilots import fly
from cards import metres

STEP = 0.05

# Metres and seconds. PX4's and ArduCopter's are their default parameters. DJI's reference gives none, so it is flown
# as the slower of the two.
DEFAULTS = {
    "px4": {"top": 12, "back": 5, "lift": 1.5, "up": 3, "land": 0.7, "push": (3, 3), "floor": 30, "wait": 0},
    "ardupilot": {"top": 20, "back": 10, "lift": 2.5, "up": 2.5, "land": 0.5, "push": (2.5, 1), "floor": 15, "wait": 5},
    "dji": {"top": 15, "back": 5, "lift": 1.5, "up": 2.5, "land": 0.5, "push": (2.5, 1), "floor": 0, "wait": 5},
}
DESCENT, YAW_RATE = 1.5, 60


@dataclass
class Flown:
    """`track` is each corner of the way from the ground to the ground, as latitude, longitude and height."""

    track: list
    seconds: float
    items: int

    def leg_heights(self, longer_than=2):
        """The heights at both ends of each straight move that covers ground."""
        legs = [(a, b) for a, b in pairwise(self.track) if metres(a, b) > longer_than]
        return {end[2] for leg in legs for end in leg}


def simulate(path, home):
    flight = fly(path)
    aircraft = DEFAULTS[flight.autopilot]
    track, seconds = [(*home, 0)], flight.hovered + flight.turned / YAW_RATE + aircraft["wait"]

    def go(goal, speed=1, up=aircraft["up"], down=DESCENT):
        nonlocal seconds
        rise = goal[2] - track[-1][2]
        across = travel(metres(track[-1], goal), speed, aircraft["push"][0])
        seconds += max(across, travel(abs(rise), up if rise > 0 else down, aircraft["push"][1]))
        track.append(tuple(goal))

    go((*home, flight.take_off_height), up=aircraft["lift"])
    for point in flight.points:
        go(point, min(flight.speed, aircraft["top"]))
    height = max(track[-1][2], aircraft["floor"], flight.return_height)
    go((*track[-1][:2], height))
    go((*home, height), aircraft["back"])
    go((*home, min(height, 10)))
    go((*home, 0), down=aircraft["land"])
    return Flown(track, seconds, flight.items)


def travel(distance, top, acceleration):
    """It speeds up while it can still stop in time."""
    speed = steps = 0
    while distance > 1e-3:
        speed = min(top, speed + acceleration * STEP, math.sqrt(2 * acceleration * distance))
        distance -= speed * STEP
        steps += 1
    return steps * STEP
