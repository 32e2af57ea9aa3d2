"""What a flight must allow for on each autopilot."""

import math
from dataclasses import dataclass
from typing import Literal

from sqdvision.site.pipeline.schema import RegionTable

Autopilot = Literal["px4", "ardupilot", "dji"]

LEAST_HEIGHT = 3.0
"""Metres above the start. PX4 refuses a lower take-off, and a barometer drifts by nearly as much."""

TURN_RATE = 45.0  # Degrees a second, at which ArduPilot is told to turn.
ARRIVAL_HOLD = 1.0  # Seconds. With none, ArduPilot may fly through a waypoint.
_SHUTTER = 1.0  # Seconds that a camera may take to react.


@dataclass(frozen=True)
class Performance:
    """How a multirotor flies with its default parameters, in metres and seconds."""

    max_speed: float
    return_speed: float
    take_off: float
    climb: float
    descent: float
    landing: float
    acceleration: float
    vertical_acceleration: float
    least_return_height: float
    pause_over_home: float
    max_items: int
    ground_seconds: float = 5.0  # An allowance for spinning up.


PERFORMANCE: dict[Autopilot, Performance] = {
    "px4": Performance(
        max_speed=12,  # MPC_XY_VEL_MAX
        return_speed=5,  # MPC_XY_CRUISE
        take_off=1.5,  # MPC_TKO_SPEED
        climb=3,  # MPC_Z_V_AUTO_UP
        descent=1.5,  # MPC_Z_V_AUTO_DN
        landing=0.7,  # MPC_LAND_SPEED
        acceleration=3,  # MPC_ACC_HOR
        vertical_acceleration=3,  # MPC_ACC_DOWN_MAX
        least_return_height=30,  # RTL_RETURN_ALT, as rc.mc_defaults sets it
        pause_over_home=0,  # RTL_LAND_DELAY
        max_items=500,  # NUM_MISSION_ITMES_SUPPORTED, as PX4 spells it
    ),
    "ardupilot": Performance(
        max_speed=10,  # WPNAV_SPEED
        return_speed=10,  # WPNAV_SPEED
        take_off=2.5,  # WPNAV_SPEED_UP
        climb=2.5,  # WPNAV_SPEED_UP
        descent=1.5,  # WPNAV_SPEED_DN
        landing=0.5,  # LAND_SPEED
        acceleration=2.5,  # WPNAV_ACCEL
        vertical_acceleration=1,  # WPNAV_ACCEL_Z
        least_return_height=15,  # RTL_ALT
        pause_over_home=5,  # RTL_LOIT_TIME
        max_items=649,  # It stores about 650, and home is one of them.
    ),
    # WPML's reference gives only the speed and the number of waypoints. Each rate is the slower of the two above.
    "dji": Performance(
        max_speed=15,
        return_speed=5,
        take_off=1.5,
        climb=2.5,
        descent=1.5,
        landing=0.5,
        acceleration=2.5,
        vertical_acceleration=1,
        least_return_height=0,
        pause_over_home=5,
        max_items=65_535,
    ),
}


@dataclass(frozen=True)
class Holds:
    """Seconds of hovering at a stop: before its first photograph, and after each."""

    before: float
    after: float


def holds_at(region: RegionTable, autopilot: Autopilot) -> Holds:
    look = max(region.processing_time, _SHUTTER)
    if autopilot != "ardupilot":
        return Holds(look, look)
    whole = float(math.ceil(look))  # It drops a hold's fraction.
    if region.heading is None:
        return Holds(whole, whole)
    return Holds(ARRIVAL_HOLD + math.ceil(180 / TURN_RATE) + whole, whole)  # It turns only once it has arrived.
