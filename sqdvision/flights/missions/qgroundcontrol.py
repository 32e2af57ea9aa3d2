"""A mission as a plan file of QGroundControl, for a multirotor."""

import json
from pathlib import Path
from typing import Any

from sqdvision.files import write_atomically
from sqdvision.flights.autopilots import ARRIVAL_HOLD, TURN_RATE, Holds, holds_at
from sqdvision.flights.missions.legs import Visit, visits
from sqdvision.flights.missions.planner import Mission

# MAV_CMD
_WAYPOINT = 16
_RETURN = 20
_TAKE_OFF = 22
_DELAY = 93
_TURN = 115
_SPEED = 178
_TRIGGER_CAMERA = 203
_POINT_GIMBAL = 205  # Its successor, 1000, is denied on PX4 to a mission that has not taken control of the gimbal.
_START_CAPTURE = 2000

_NO_POSITION, _ABOVE_HOME = 2, 3  # MAV_FRAME
_FIRMWARE = {"px4": 12, "ardupilot": 3}  # MAV_AUTOPILOT
_QUADROTOR = 2
_RELATIVE_ALTITUDE = 1
_GROUND_SPEED = 1
_BY_ANGLES = 2  # MAV_MOUNT_MODE_MAVLINK_TARGETING

Item = dict[str, Any]


def write_plan(path: Path, mission: Mission, *, wired: bool = False) -> None:
    """A `wired` camera is triggered by the autopilot's outputs. Another is told over MAVLink."""
    items = _items(mission, wired)
    plan = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "sqdvision",
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
        "mission": {
            "version": 2,
            "firmwareType": _FIRMWARE[mission.autopilot],
            "vehicleType": _QUADROTOR,
            "globalPlanAltitudeMode": _RELATIVE_ALTITUDE,
            "cruiseSpeed": mission.speed,
            "hoverSpeed": mission.speed,
            "plannedHomePosition": [*mission.home, 0],
            "items": [each | {"doJumpId": number} for number, each in enumerate(items, 1)],
        },
    }
    with write_atomically(path) as file:
        file.write(json.dumps(plan, indent=2, allow_nan=False).encode() + b"\n")


def _items(mission: Mission, wired: bool) -> list[Item]:
    """None stands for NaN, which leaves a value as it is. ArduPilot takes it only as a heading."""
    photograph = (
        _item(_TRIGGER_CAMERA, [0, 0, 0, 0, 1, 0, 0]) if wired else _item(_START_CAPTURE, [0, 0, 1, 0, 0, 0, 0])
    )
    items = [
        _item(_TAKE_OFF, [0, 0, 0, None, *mission.home, mission.transit_height], _ABOVE_HOME),
        _item(_SPEED, [_GROUND_SPEED, mission.speed, -1, 0, 0, 0, 0]),
    ]
    stop = _ardupilot_stop if mission.autopilot == "ardupilot" else _px4_stop
    for visit in visits(mission.stops, mission.transit_height):
        region = visit.region
        if region.pitch is not None:  # Before the leg, so that the gimbal has settled on arrival.
            items.append(_item(_POINT_GIMBAL, [region.pitch, 0, 0, 0, 0, 0, _BY_ANGLES]))
        heading = 0 if mission.autopilot == "ardupilot" else region.heading
        if visit.entry:
            items.append(_waypoint(visit.entry, ARRIVAL_HOLD, heading))
        arrival, hold = stop(visit, holds_at(region, mission.autopilot))
        items += arrival + [photograph, hold] * visit.looks
        if visit.exit:
            items.append(_waypoint(visit.exit, ARRIVAL_HOLD, heading))
    # Both autopilots return at the height that they have, if that is over their own return height.
    return [*items, _item(_RETURN, [0] * 7)]


def _px4_stop(visit: Visit, holds: Holds) -> tuple[list[Item], Item]:
    """The items that lead to the first photograph, and the one that follows each."""
    heading = visit.region.heading
    return [_waypoint(visit.location, holds.before, heading)], _waypoint(visit.location, holds.after, heading)


def _ardupilot_stop(visit: Visit, holds: Holds) -> tuple[list[Item], Item]:
    """It ignores a waypoint's heading, and each waypoint cancels a turn. A delay does not."""
    if visit.region.heading is None:
        return [_waypoint(visit.location, holds.before, 0)], _delay(holds.after)
    turn = _item(_TURN, [visit.region.heading % 360, TURN_RATE, 0, 0, 0, 0, 0])
    return [_waypoint(visit.location, ARRIVAL_HOLD, 0), turn, _delay(holds.before - ARRIVAL_HOLD)], _delay(holds.after)


def _waypoint(location: list[float], hold: float, heading: float | None) -> Item:
    return _item(_WAYPOINT, [hold, 0, 0, heading and heading % 360, *location], _ABOVE_HOME)


def _delay(seconds: float) -> Item:
    return _item(_DELAY, [seconds, -1, -1, -1, 0, 0, 0])  # The others would give a time of day.


def _item(command: int, params: list[Any], frame: int = _NO_POSITION) -> Item:
    item = {"type": "SimpleItem", "command": command, "frame": frame, "params": params, "autoContinue": True}
    if frame == _ABOVE_HOME:
        item |= {"Altitude": params[6], "AltitudeMode": _RELATIVE_ALTITUDE, "AMSLAltAboveTerrain": None}
    return item
