"""A mission as a plan file of QGroundControl, for a multirotor."""

import json
from pathlib import Path
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.files import write_atomically
from sqdvision.flights.missions import Mission

_WAYPOINT, _RETURN, _TAKE_OFF, _SPEED, _GIMBAL, _PHOTOGRAPH = 16, 20, 22, 178, 1000, 2000  # MAV_CMD
_NO_POSITION, _ABOVE_HOME = 2, 3  # MAV_FRAME
_GENERIC_FIRMWARE = 0
_QUADROTOR = 2
_RELATIVE_ALTITUDE = 1
_GROUND_SPEED, _LEVEL_GIMBAL = 1, 12  # The gimbal's flags lock roll and pitch to the horizon; yaw follows the vehicle.
_MOST_ITEMS = 65_535  # MAVLink counts them in 16 bits.


def write_plan(path: Path, mission: Mission) -> None:
    items = _items(mission)
    if len(items) > _MOST_ITEMS:
        raise SqdvisionError(f"The mission has over MAVLink's limit of {_MOST_ITEMS:,} items. Give an --endurance.")
    plan = {
        "fileType": "Plan",
        "version": 1,
        "groundStation": "sqdvision",
        "geoFence": {"version": 2, "circles": [], "polygons": []},
        "rallyPoints": {"version": 2, "points": []},
        "mission": {
            "version": 2,
            "firmwareType": _GENERIC_FIRMWARE,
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


def _items(mission: Mission) -> list[dict[str, Any]]:
    """None stands for NaN, which leaves a value as it is."""
    first = mission.stops[0][0].location or []
    if first[2] <= 0:
        raise SqdvisionError(
            f"The flight would take off to {first[2]:g} m, the height of {mission.stops[0][0].name!r}. Give "
            "heights above the start, and start below the regions."
        )
    items = [
        _item(_TAKE_OFF, [0, 0, 0, None, *mission.home, first[2]], _ABOVE_HOME),
        _item(_SPEED, [_GROUND_SPEED, mission.speed, -1, 0, 0, 0, 0]),
    ]
    for table, looks in mission.stops:
        heading = None if table.heading is None else table.heading % 360
        if table.pitch is not None:  # Before the leg, so that the gimbal has settled on arrival.
            items.append(_item(_GIMBAL, [table.pitch, 0, None, None, _LEVEL_GIMBAL, 0, 0]))
        for _ in range(looks):  # The waypoint's hold keeps the photographs apart.
            items.append(_item(_WAYPOINT, [table.processing_time, 0, 0, heading, *(table.location or [])], _ABOVE_HOME))
            items.append(_item(_PHOTOGRAPH, [0, 0, 1, 0, 0, 0, 0]))
    return [*items, _item(_RETURN, [0] * 7)]


def _item(command: int, params: list[Any], frame: int = _NO_POSITION) -> dict[str, Any]:
    item = {"type": "SimpleItem", "command": command, "frame": frame, "params": params, "autoContinue": True}
    if frame == _ABOVE_HOME:
        item |= {"Altitude": params[6], "AltitudeMode": _RELATIVE_ALTITUDE, "AMSLAltAboveTerrain": None}
    return item
