"""A mission in DJI's Waypoint Markup Language: a zip of the route for editing, and the same for flying."""

import math
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

from sqdvision.errors import SqdvisionError
from sqdvision.files import write_atomically
from sqdvision.flights.autopilots import holds_at
from sqdvision.flights.dji_aircraft import Aircraft
from sqdvision.flights.missions import Mission
from sqdvision.site.pipeline.earth import local_metres
from sqdvision.site.pipeline.schema import RegionTable

_NAMESPACES = {"xmlns": "http://www.opengis.net/kml/2.2", "xmlns:wpml": "http://www.dji.com/wpmz/1.0.2"}
_KML_NAMES = ("Document", "Folder", "Placemark", "Point", "coordinates")
_STOP_THERE = "toPointAndStopWithDiscontinuityCurvature"
_MOST_SPEED = 15.0
_MOST_HEIGHT = 1500.0
_SAME_SPOT = 1.0  # Metres. Stops that lie closer share a waypoint, since a leg needs a length.
_LEAD_IN = 2.0  # Metres above a lone waypoint at which its route begins, since a route needs two.

Elements = dict[str, Any]
"""By name: a text or number, further elements, or a list for an element that repeats."""


@dataclass
class _Waypoint:
    location: list[float]
    heading: int | None = None  # on arrival
    actions: list[tuple[str, Elements]] = field(default_factory=list)


def write_kmz(path: Path, mission: Mission, aircraft: Aircraft) -> None:
    _check(mission, aircraft)
    waypoints = _waypoints(mission, aircraft)
    settings = _settings(mission, aircraft, waypoints)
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
    if mission.speed > _MOST_SPEED:
        raise SqdvisionError(f"DJI flies a route at up to {_MOST_SPEED:g} m/s. Lower the speed in [routing].")
    for region, _ in mission.stops:
        if (region.location or [])[2] > _MOST_HEIGHT:
            raise SqdvisionError(f"{region.name!r} is over DJI's limit of {_MOST_HEIGHT:,g} m. Correct its location.")
        if (region.pitch or 0) > aircraft.highest_pitch:
            raise SqdvisionError(
                f"The gimbal of a {aircraft.name} looks up by {aircraft.highest_pitch:g} degrees at most. "
                f"Lower the pitch of {region.name!r}."
            )


def _waypoints(mission: Mission, aircraft: Aircraft) -> list[_Waypoint]:
    waypoints = list[_Waypoint]()
    facing = 0
    for number, (region, looks) in enumerate(mission.stops, 1):
        location = region.location or []
        heading = None if region.heading is None else _signed(round(region.heading))
        if not waypoints or math.dist(*local_metres([waypoints[-1].location, location])) >= _SAME_SPOT:
            waypoints.append(_Waypoint(location, heading))
            facing = heading or 0
        if heading is not None:
            way = "clockwise" if _signed(heading - facing) >= 0 else "counterClockwise"
            waypoints[-1].actions.append(("rotateYaw", {"aircraftHeading": heading, "aircraftPathMode": way}))
            facing = heading
        waypoints[-1].actions += _photographs(region, looks, f"stop{number}", aircraft)
    if len(waypoints) == 1:
        latitude, longitude, height = waypoints[0].location
        waypoints.insert(0, _Waypoint([latitude, longitude, height + _LEAD_IN], waypoints[0].heading))
    return waypoints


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


def _settings(mission: Mission, aircraft: Aircraft, waypoints: list[_Waypoint]) -> Elements:
    return {
        "flyToWaylineMode": "safely",
        "finishAction": "goHome",
        "exitOnRCLost": "executeLostAction",
        "executeRCLostAction": "goBack",
        "takeOffSecurityHeight": min(waypoints[0].location[2], _MOST_HEIGHT),
        "globalTransitionalSpeed": mission.speed,
        "globalRTHHeight": max(each.location[2] for each in waypoints),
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
            "waypointHeadingParam": _heading(each.heading),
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
        "globalHeight": waypoints[0].location[2],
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
            "waypointHeadingParam": _heading(each.heading),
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


def _heading(heading: int | None) -> Elements:
    return {
        "waypointHeadingMode": "followWayline" if heading is None else "smoothTransition",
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
