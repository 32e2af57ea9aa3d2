"""The rules by which each autopilot takes a mission and flies it, from its source or its reference.

Each function asserts that the mission is accepted, and returns the photographs that would be taken.
"""

import json
import math
import zipfile
from dataclasses import dataclass
from itertools import pairwise
from xml.etree import ElementTree

from cards import metres

KML, WPML = "{http://www.opengis.net/kml/2.2}", "{http://www.dji.com/wpmz/1.0.2}"


@dataclass
class Taken:
    location: tuple
    heading: float | None
    pitch: float | None
    by: int | str


class Flight:
    """It fails if a photograph is taken while the aircraft moves, or within a second before it does."""

    def __init__(self, autopilot):
        self.autopilot, self.points, self.speed = autopilot, [], None
        self.take_off_height = self.return_height = self.items = self.turned = 0
        self.taken, self.location, self.heading, self.pitch = [], None, None, None
        self.unsettled = self.exposing = self.hovered = 0

    def move(self, location=None, heading=None, seconds=0):
        assert self.exposing <= 0, "it leaves during a photograph"
        if location:
            self.points.append(location)
        if heading is not None and not seconds:  # It waits for the turn, from a heading that may not be known.
            self.turned += 180 if self.heading is None else abs((heading - self.heading + 180) % 360 - 180)
        self.location, self.heading, self.unsettled = location or self.location, heading, seconds + 1

    def hold(self, seconds):
        assert seconds >= 0
        self.unsettled, self.exposing = self.unsettled - seconds, self.exposing - seconds
        self.hovered += seconds

    def photograph(self, by):
        assert self.unsettled <= 0 and self.exposing <= 0, "it has not come to rest"
        self.taken.append(Taken(self.location, self.heading, self.pitch, by))
        self.exposing = 1


def fly(path):
    if path.suffix == ".kmz":
        return dji(path)
    mission = json.loads(path.read_text())["mission"]
    items = [(each["command"], each["frame"], each["params"]) for each in mission["items"]]
    assert items[0][0] == 22 and items[-1][0] == 20
    assert all(frame == (3 if command in (16, 22) else 2) and len(given) == 7 for command, frame, given in items)
    flight = {12: px4, 3: ardupilot}[mission["firmwareType"]](items)
    flight.take_off_height, flight.items = items[0][2][6], len(items)
    return flight


def px4(items):
    """`MavlinkMissionManager::parse_mavlink_mission_item`, `FeasibilityChecker`, and the gimbal's `InputMavlink`."""
    flight = Flight("px4")
    for command, _, given in items:
        assert command in (16, 19, 20, 22, 93, 178, 203, 205, 2000), "unsupported, or denied without control"
        if command == 22:
            assert given[6] >= 2 + 1  # The default acceptance radius, and a metre.
        elif command == 16:
            heading = flight.heading if given[3] is None else given[3]
            if (tuple(given[4:]), heading) != (flight.location, flight.heading):
                flight.move(tuple(given[4:]), given[3])  # It waits for the heading before it starts to hold.
            flight.hold(given[0])
        elif command == 205:
            assert given[6] == 2 and flight.exposing <= 0
            flight.pitch = given[0]
        else:
            common(flight, command, given)
    return flight


def ardupilot(items):
    """`AP_Mission::sanity_check_params` and `mavlink_int_to_mission_cmd`, and ArduCopter's `ModeAuto`."""
    flight = Flight("ardupilot")
    for command, _, given in items:
        assert command in (16, 19, 20, 22, 93, 115, 178, 203, 205, 1000, 2000)
        assert None not in given[: 3 if command in (16, 21, 22) else 4], "MAV_MISSION_INVALID_PARAM"
        if command == 16:
            flight.move(tuple(given[4:]))  # Its heading is ignored, and any turn is cancelled.
            flight.hold(int(given[0]))
        elif command == 115:
            assert 0 <= given[0] < 360 and given[1] > 0 and given[3] == 0
            flight.move(heading=given[0], seconds=180 / given[1])  # The next item does not wait for it.
        elif command == 93:
            assert given[0] > 0, "it would wait for a time of day"
            flight.hold(int(given[0]))
        elif command == 205:
            assert flight.exposing <= 0
            flight.pitch = given[0]
        else:
            common(flight, command, given)
    return flight


def common(flight, command, given):
    if command == 203:
        assert given[4] == 1 and given[6] != 1, "no shot, or a test shot"
        flight.photograph(203)
    elif command == 2000:
        assert given[2] == 1, "it would not stop"
        flight.photograph(2000)
    elif command == 178:
        assert given[1] > 0
        flight.speed = given[1]
    elif command == 20:
        flight.move()


# What the reference marks as required, by the parent's name.
REQUIRED = {
    "missionConfig": "flyToWaylineMode finishAction exitOnRCLost executeRCLostAction takeOffSecurityHeight "
    "globalTransitionalSpeed globalRTHHeight droneInfo payloadInfo",
    "droneInfo": "droneEnumValue droneSubEnumValue",
    "payloadInfo": "payloadEnumValue payloadPositionIndex",
    "waypointHeadingParam": "waypointHeadingMode waypointHeadingAngle waypointHeadingPathMode",
    "actionGroup": "actionGroupId actionGroupStartIndex actionGroupEndIndex actionGroupMode actionTrigger action",
    "takePhoto": "payloadPositionIndex fileSuffix payloadLensIndex useGlobalPayloadLensIndex",
    "rotateYaw": "aircraftHeading aircraftPathMode",
    "hover": "hoverTime",
    "gimbalRotate": "payloadPositionIndex gimbalHeadingYawBase gimbalRotateMode gimbalPitchRotateEnable "
    "gimbalPitchRotateAngle gimbalRollRotateEnable gimbalRollRotateAngle gimbalYawRotateEnable gimbalYawRotateAngle "
    "gimbalRotateTimeEnable gimbalRotateTime",
    "template.kml Folder": "templateType templateId autoFlightSpeed globalWaypointTurnMode gimbalPitchMode "
    "globalHeight",
    "template.kml Placemark": "index useGlobalHeight ellipsoidHeight height useGlobalSpeed useGlobalHeadingParam "
    "waypointHeadingParam useGlobalTurnParam",
    "waylines.wpml Folder": "templateId waylineId autoFlightSpeed executeHeightMode",
    "waylines.wpml Placemark": "index executeHeight waypointSpeed waypointHeadingParam waypointTurnParam",
}


def value(element, name):
    return element.find(f".//{WPML}{name}").text


def dji(path):
    """DJI Pilot 2 makes the route anew from the template, so both files must fly alike."""
    with zipfile.ZipFile(path) as archive:
        assert archive.namelist() == ["wpmz/template.kml", "wpmz/waylines.wpml"]
        template, wayline = (ElementTree.fromstring(archive.read(name)) for name in archive.namelist())
    assert value(template, "heightMode") == value(wayline, "executeHeightMode") == "relativeToStartPoint"
    flights = route(template, "template.kml", "height"), route(wayline, "waylines.wpml", "executeHeight")
    assert flights[0].taken == flights[1].taken and flights[0].points == flights[1].points
    flights[1].aircraft = [int(value(wayline, f"{each}EnumValue")) for each in ("drone", "droneSub", "payload")]
    return flights[1]


def route(root, file, height):
    for element in root.iter():
        name = element.tag.partition("}")[2]
        if name == "action":
            name, element = value(element, "actionActuatorFunc"), element.find(f"{WPML}actionActuatorFuncParam")
        for child in REQUIRED.get(f"{file} {name}", REQUIRED.get(name, "")).split():
            assert element.find(WPML + child) is not None, f"{name} lacks {child}"
    assert 2 <= float(value(root, "takeOffSecurityHeight")) <= 1500
    assert 0 < float(value(root, "globalTransitionalSpeed")) <= 15
    flight, points = Flight("dji"), []
    flight.speed, flight.return_height = (float(value(root, each)) for each in ("autoFlightSpeed", "globalRTHHeight"))
    modes = [value(each, "waypointHeadingMode") for each in root.iter(f"{KML}Placemark")]
    for index, point in enumerate(root.iterfind(f"{KML}Document/{KML}Folder/{KML}Placemark")):
        longitude, latitude = map(float, point.find(f"{KML}Point/{KML}coordinates").text.split(","))
        points.append((latitude, longitude, float(value(point, height))))
        assert int(value(point, "index")) == index and abs(int(value(point, "waypointHeadingAngle"))) <= 180
        flight.move(points[-1])
        for number, action in enumerate(point.iter(f"{WPML}action")):
            assert int(value(action, "actionId")) == number and int(value(point, "actionGroupStartIndex")) == index
            act(flight, value(action, "actionActuatorFunc"), action)
    flight.move()
    flight.take_off_height = max(points[0][2], float(value(root, "takeOffSecurityHeight")))
    flight.items = len(points)
    for (here, onward), mode in zip(pairwise(points), modes, strict=False):
        assert metres(here, onward) > 0.5 or mode != "followWayline", "a vertical leg has no course to follow"
    assert len(points) >= 2 and all(math.hypot(metres(a, b), a[2] - b[2]) > 0.5 for a, b in pairwise(points))
    return flight


def act(flight, name, action):
    if name == "hover":
        flight.hold(float(value(action, "hoverTime")))
    elif name == "rotateYaw":
        heading = float(value(action, "aircraftHeading"))
        assert abs(heading) <= 180
        flight.move(heading=heading % 360)
    elif name == "gimbalRotate":
        flight.move(heading=flight.heading)
        flight.pitch = float(value(action, "gimbalPitchRotateAngle"))
    else:
        assert name == "takePhoto" and value(action, "fileSuffix").isalnum()
        flight.photograph(name)
