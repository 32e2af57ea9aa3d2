"""A mission in DJI's Waypoint Markup Language: a zip of the route for editing, and the same for flying."""

import math
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sqdvision.errors import SqdvisionError
from sqdvision.files import write_atomically
from sqdvision.flights.autopilots import holds_at
from sqdvision.flights.dji_aircraft import Aircraft
from sqdvision.flights.missions.legs import SAME_SPOT, visits
from sqdvision.flights.missions.planner import Mission
from sqdvision.site.pipeline.earth import local_metres
from sqdvision.site.pipeline.schema import RegionTable

_NAMESPACES = {"xmlns": "http://www.opengis.net/kml/2.2", "xmlns:wpml": "http://www.dji.com/wpmz/1.0.2"}
_KML_NAMES = ("Document", "Folder", "Placemark", "Point", "coordinates")
_STOP_THERE = "toPointAndStopWithDiscontinuityCurvature"
_MOST_HEIGHT = 1500.0
_LEAD_IN = 1e-5  # Degrees of latitude, or 1.1 m, from a lone waypoint to its route's start, since a route needs two.

Elements = dict[str, Any]
"""By name: a text or number, further elements, or a list for an element that repeats."""


@dataclass
class _Waypoint:
    location: list[float]
    heading: int | None = None  # on arrival
    turns_to_leg: bool = True  # if it has no heading
    actions: list[tuple[str, Elements]] = field(default_factory=list)


def write_kmz(path: Path, mission: Mission, aircraft: Aircraft) -> None:
    _check(mission, aircraft)
    waypoints = _waypoints(mission, aircraft)
    settings = _settings(mission, aircraft)
    documents = {
        "wpmz/template.kml": {"missionConfig": settings, "Folder": _template(mission, aircraft, waypoints)},
        "wpmz/waylines.wpml": {"missionConfig": settings, "Folder": _wayline(mission, waypoints)},
    }
    with write_atomically(path) as file, zipfile.ZipFile(file, "w") as archive:
        for name, document in documents.items():  # With no dates, so that equal missions are equal files.
            root = ElementTree.Element("kml", _NAMESPACES)
            _add(root, {"Document": document})
            ElementTree.indent(root)
            text = ElementTree.tostring(root, "UTF-8", xml_declaration=True)
            archive.writestr(zipfile.ZipInfo(name), text, zipfile.ZIP_DEFLATED)


def _check(mission: Mission, aircraft: Aircraft) -> None:
    if mission.transit_height > _MOST_HEIGHT:
        raise SqdvisionError(
            f"The legs are over DJI's limit of {_MOST_HEIGHT:,g} m. Lower transit_height, or the highest region."
        )
    for region, _ in mission.stops:
        if (region.pitch or 0) > aircraft.highest_pitch:
            raise SqdvisionError(
                f"The gimbal of a {aircraft.name} looks up by {aircraft.highest_pitch:g} degrees at most. "
                f"Lower the pitch of {region.name!r}."
            )


def _waypoints(mission: Mission, aircraft: Aircraft) -> list[_Waypoint]:
    waypoints = list[_Waypoint]()
    facing = 0

    def fly_to(location: list[float] | None, heading: int | None) -> None:
        """Places that are close share a waypoint, since a leg needs a length."""
        nonlocal facing
        if location and (not waypoints or _apart(waypoints[-1].location, location)):
            waypoints.append(_Waypoint(location, heading))
            facing = heading or 0

    for number, visit in enumerate(visits(mission.stops, mission.transit_height), 1):
        heading = None if visit.region.heading is None else _signed(round(visit.region.heading))
        fly_to(visit.entry, heading)
        fly_to(visit.location, heading)
        if heading is not None:
            way = "clockwise" if _signed(heading - facing) >= 0 else "counterClockwise"
            waypoints[-1].actions.append(("rotateYaw", {"aircraftHeading": heading, "aircraftPathMode": way}))
            facing = heading
        waypoints[-1].actions += _photographs(visit.region, visit.looks, f"stop{number}", aircraft)
        fly_to(visit.exit, heading)
    if len(waypoints) == 1:  # It is at the transit height, or there would be one over it.
        latitude, longitude, height = waypoints[0].location
        beside = [latitude - math.copysign(_LEAD_IN, latitude), longitude, height]
        waypoints.insert(0, _Waypoint(beside, waypoints[0].heading))
    for here, onward in pairwise(waypoints):  # A leg straight up or down has no direction to face.
        here.turns_to_leg = _apart(here.location, [*onward.location[:2], here.location[2]])
    return waypoints


def _apart(first: list[float], second: list[float]) -> bool:
    # The heights are compared by themselves too, so that rounding cannot drop a climb of just that length.
    return abs(first[2] - second[2]) >= SAME_SPOT or math.dist(*local_metres([first, second])) >= SAME_SPOT


def _photographs(region: RegionTable, looks: int, suffix: str, aircraft: Aircraft) -> Iterator[tuple[str, Elements]]:
    holds = holds_at(region, "dji")
    if region.pitch is not None:
        yield "gimbalRotate", _pitched(region.pitch)
    yield "hover", {"hoverTime": holds.before}
    for _ in range(looks):
        lenses = {"payloadLensIndex": aircraft.lenses, "useGlobalPayloadLensIndex": 0}
        yield "takePhoto", {"payloadPositionIndex": 0, "fileSuffix": suffix, **lenses}
        yield "hover", {"hoverTime": holds.after}


def _pitched(pitch: float) -> Elements:
    return {
        "payloadPositionIndex": 0,
        "gimbalHeadingYawBase": "north",
        "gimbalRotateMode": "absoluteAngle",
        "gimbalPitchRotateEnable": 1,
        "gimbalPitchRotateAngle": pitch,
        "gimbalRollRotateEnable": 0,
        "gimbalRollRotateAngle": 0,
        "gimbalYawRotateEnable": 0,
        "gimbalYawRotateAngle": 0,
        "gimbalRotateTimeEnable": 0,
        "gimbalRotateTime": 0,
    }


def _settings(mission: Mission, aircraft: Aircraft) -> Elements:
    return {
        "flyToWaylineMode": "safely",
        "finishAction": "goHome",
        "exitOnRCLost": "executeLostAction",
        "executeRCLostAction": "goBack",
        "takeOffSecurityHeight": mission.transit_height,
        "globalTransitionalSpeed": mission.speed,
        "globalRTHHeight": mission.transit_height,
        "droneInfo": {"droneEnumValue": aircraft.model, "droneSubEnumValue": aircraft.variant},
        "payloadInfo": {"payloadEnumValue": aircraft.camera, "payloadPositionIndex": 0},
    }


def _template(mission: Mission, aircraft: Aircraft, waypoints: list[_Waypoint]) -> Elements:
    placemarks = [
        {
            **_position(index, each),
            "ellipsoidHeight": each.location[2],  # It is required, but the start's height is not known.
            "height": each.location[2],
            "useGlobalHeight": 0,
            "useGlobalSpeed": 1,
            "useGlobalHeadingParam": 0,
            "waypointHeadingParam": _heading(each.heading, each.turns_to_leg),
            "useGlobalTurnParam": 1,
            "useStraightLine": 1,
            "actionGroup": _action_groups(index, each),
        }
        for index, each in enumerate(waypoints)
    ]
    return {
        "templateType": "waypoint",
        "templateId": 0,
        "waylineCoordinateSysParam": {"coordinateMode": "WGS84", "heightMode": "relativeToStartPoint"},
        "autoFlightSpeed": mission.speed,
        "globalHeight": mission.transit_height,
        "gimbalPitchMode": "manual",  # That is, by the actions.
        "globalWaypointHeadingParam": _heading(None),
        "globalWaypointTurnMode": _STOP_THERE,
        "globalUseStraightLine": 1,
        "Placemark": placemarks,
        "payloadParam": {"payloadPositionIndex": 0, "imageFormat": aircraft.lenses},
    }


def _wayline(mission: Mission, waypoints: list[_Waypoint]) -> Elements:
    placemarks = [
        {
            **_position(index, each),
            "executeHeight": each.location[2],
            "waypointSpeed": mission.speed,
            "waypointHeadingParam": _heading(each.heading, each.turns_to_leg),
            "waypointTurnParam": {"waypointTurnMode": _STOP_THERE, "waypointTurnDampingDist": 0},
            "useStraightLine": 1,
            "actionGroup": _action_groups(index, each),
        }
        for index, each in enumerate(waypoints)
    ]
    return {
        "templateId": 0,
        "executeHeightMode": "relativeToStartPoint",
        "waylineId": 0,
        "autoFlightSpeed": mission.speed,
        "Placemark": placemarks,
    }


def _position(index: int, waypoint: _Waypoint) -> Elements:
    latitude, longitude, _ = waypoint.location
    return {"Point": {"coordinates": f"{longitude:.8f},{latitude:.8f}"}, "index": index}


def _heading(heading: int | None, turns_to_leg: bool = True) -> Elements:
    unset = "followWayline" if turns_to_leg else "fixed"
    return {
        "waypointHeadingMode": unset if heading is None else "smoothTransition",
        "waypointHeadingAngle": heading or 0,
        "waypointHeadingPathMode": "followBadArc",  # The shorter way round.
    }


def _action_groups(index: int, waypoint: _Waypoint) -> list[Elements]:
    group = {
        "actionGroupId": index,
        "actionGroupStartIndex": index,
        "actionGroupEndIndex": index,
        "actionGroupMode": "sequence",
        "actionTrigger": {"actionTriggerType": "reachPoint"},
        "action": [
            {"actionId": number, "actionActuatorFunc": name, "actionActuatorFuncParam": parameters}
            for number, (name, parameters) in enumerate(waypoint.actions)
        ],
    }
    return [group] if waypoint.actions else []


def _signed(degrees: int) -> int:
    return (degrees + 180) % 360 - 180


def _add(parent: ElementTree.Element, elements: Elements) -> None:
    for name, given in elements.items():
        for value in given if isinstance(given, list) else [given]:
            child = ElementTree.SubElement(parent, name if name in _KML_NAMES else f"wpml:{name}")
            if isinstance(value, dict):
                _add(child, value)
            else:
                child.text = f"{value:g}" if isinstance(value, float) else str(value)
