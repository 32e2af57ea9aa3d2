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
