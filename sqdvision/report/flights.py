"""The reports of a flight that was flown, and of the next."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sqdvision.flights.dji_aircraft import AIRCRAFT
from sqdvision.report.run_log import RunLog
from sqdvision.report.text import Table, counted, labels_of

Record = dict[str, Any]
_MOST_NAMED = 40  # stops in a plot
_SAME_GROUND = 10.0  # Metres between two positions that GPS may give for one spot.
_MOST_SHOWN, _SHOWN_SIDE = 200, 480  # photographs in a report, and their pixels
_VERDICTS = ("changed", "unsure", "partly seen", "not judged", "not seen", "first seen", "unchanged", "taken in before")
_STANDINGS = {
    "unjudged": "not judged",
    "learning": "learning a new light",
}
_WITHOUT = {
    "camera": "it takes no photograph",
    "gimbal": "the gimbal does not turn",
    "return": "it may return at another height",
    "speed": "it flies slower",
}


def flight_table(flight: Record) -> Table:
    rows: Table = [["Region", "Photographs", "Verdict", "Standing", "Probability"]]
    for name, region in flight["regions"].items():
        rows.append([name, region["photographs"], region["verdict"], _standing(region), flight["routing"][name]])
    return rows


def flight_lines(flight: Record) -> list[str]:
    seen = sum(each["photographs"] > 0 for each in flight["regions"].values())
    verdicts = Counter(each["verdict"] for each in flight["regions"].values())
    tally = ", ".join(f"{verdicts[each]:,} {each}" for each in _VERDICTS if verdicts[each])
    lines = [
        f"{counted(verdicts.total(), 'region')}: {tally}.",
        f"{counted(flight['photographs'], 'photograph')}: {flight['placed']:,} went to {counted(seen, 'region')}, "
        f"{len(flight['unplaced']):,} to none, and {flight['known']:,} had been taken in before.",
    ]
    if flight["founded"]:
        lines.append(f"The card founded {counted(len(flight['founded']), 'region')}.")
    return lines + [f"{each} was placed by its view, far from its GPS position." for each in flight["against_gps"]]


def unplaced_line(record: Record) -> str:
    return f"{record['source']} went to no region. {record['reason']}"


def write_flight_report(path: Path, flight: Record, unplaced: list[Record], log: RunLog) -> None:
    from sqdvision.report.page import Figure, Section, write_page
    from sqdvision.report.runs import run_sections

    sections = [Section("", flight_lines(flight), flight_table(flight))]
    regions = sorted(flight["regions"].items(), key=lambda item: _VERDICTS.index(item[1]["verdict"]))
    figures = [
        Figure(f"{name}: {region['verdict']}", jpeg)
        for name, region in regions[:_MOST_SHOWN]
        if region["shown"] and (jpeg := _with_boxes(**region["shown"]))
    ]
    if figures:
        sections.append(Section("Each region on this card", figures=figures))
    if unplaced:
        rows = [[each["source"], each["reason"]] for each in unplaced]
        sections.append(Section("Photographs of no region", table=[["Photograph", "Why"], *rows]))
    if log.statistics:
        overview, *details = run_sections(log)
        sections += [replace(overview, heading="Alarms on this card"), *details]
    write_page(path, "What the flight saw", sections)


def mission_table(mission: Record) -> Table:
    rows: Table = [["Region", "Looks", "Height", "Heading", "Pitch"]]
    for each in mission["stops"]:
        angles = ["as it is" if each[key] is None else f"{each[key]:g}" for key in ("heading", "pitch")]
        rows.append([each["region"], each["looks"], f"{each['location'][2]:g} m", *angles])
    return rows


def mission_lines(mission: Record) -> list[str]:
    looks = sum(each["looks"] for each in mission["stops"])
    lines = [
        f"Vehicle {mission['vehicle']}: {counted(looks, 'photograph')} in {mission['seconds'] / 60:.1f} minutes at "
        f"{mission['speed']:g} m/s. Mission: {mission['path']}",
        *_height_lines(mission),
        f"It is for {_flier(mission)}.",
        *(f"Set {setting}, or {_WITHOUT[purpose]}." for purpose, setting in mission["parameters"].items()),
    ]
    if mission["autopilot"] == "px4" and mission["shutter"] != "wired":
        lines.append("A camera on the autopilot's outputs needs --shutter wired and TRIG_MODE instead.")
    if mission["reserve"]:
        lines.append(f"Of the endurance, {mission['reserve'] / 60:.1f} minutes are kept in reserve.")
    if "items" in mission["limited_by"]:
        lines.append(
            f"The autopilot holds {mission['max_items']:,} items, which is too few for the whole site. "
            "With --state, the regions unseen the longest come first."
        )
    if later := [name for name in mission["left_out"] if name not in mission["out_of_reach"]]:
        lines.append(f"Left for a later flight: {listed(later)}.")
    if mission["out_of_reach"]:
        lines.append(
            f"Too far for any flight of this endurance, and so not watched: {listed(mission['out_of_reach'])}."
        )
    return lines


def write_mission_report(path: Path, missions: list[Record]) -> None:
    from sqdvision.report.page import Section, plot, write_page

    sections = []
    for each in missions:
        figures = [
            plot(
                "The route. Arrows show where the camera faces.",
                partial(_draw_route, each),
                "metres east",
                "metres north",
            ),
            plot(
                "Its heights. The ground is not known, and the aircraft may climb to return.",
                partial(_draw_heights, each),
                "metres along the route",
                "metres above the start",
            ),
        ]
        sections.append(Section(f"Vehicle {each['vehicle']}", mission_lines(each), mission_table(each), figures))
    write_page(path, "The next flight", sections)


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:20]) + (f" and {len(names) - 20:,} more" if len(names) > 20 else "")


def _with_boxes(source: str, boxes: list[list[int]]) -> bytes | None:
    import cv2

    from sqdvision.imaging.pictures.decoder import read_shot
    from sqdvision.imaging.pictures.picture import shrink, to_8bit, to_jpeg, to_rgb

    if not (picture := read_shot(Path(source), longest_side=_SHOWN_SIDE).picture):
        return None
    scale = _SHOWN_SIDE / max(picture.size)
    width, height = (max(1, round(scale * side)) for side in picture.size)
    pixels = to_rgb(to_8bit(shrink(picture.pixels, (width, height)))).copy()
    for box in boxes:
        left, top, right, bottom = (round(scale * edge) for edge in box)
        cv2.rectangle(pixels, (left, top), (right, bottom), (255, 40, 40), 2)
    return to_jpeg(pixels)


def _height_lines(mission: Record) -> list[str]:
    from sqdvision.site.pipeline.earth import local_metres

    legs = f"The legs and the return are at {mission['transit_height']:g} m."
    home, take_off = mission["home"], mission["take_off"]
    if take_off is None:
        return [
            f"{legs} The take-off spot that heights refer to is not known, and {_spot(home)} is assumed.",
            "Give it as home in [routing]: from lower ground, the whole flight is lower.",
        ]
    lines = [f"{legs} Heights are above the take-off spot at {_spot(take_off)}."]
    distance = np.linalg.norm(local_metres([[*take_off, 0], [*home, 0]])[1])
    if distance > _SAME_GROUND:
        lines.append(
            f"This flight starts {distance:,.0f} m from there, at {_spot(home)}. "
            "If that ground is lower, the whole flight is lower."
        )
    return lines


def _spot(position: list[float]) -> str:
    return f"{position[0]:.6f}, {position[1]:.6f}"


def _flier(mission: Record) -> str:
    if mission["aircraft"]:
        return f"a DJI {AIRCRAFT[mission['aircraft']].name}"
    camera = "that the autopilot triggers" if mission["shutter"] == "wired" else "that speaks MAVLink"
    return f"{'PX4' if mission['autopilot'] == 'px4' else 'ArduPilot'}, with a camera {camera}"


def _places(mission: Record) -> np.ndarray:
    """East, north and up, from home and back to it."""
    from sqdvision.site.pipeline.earth import local_metres

    locations = np.array(
        [[*mission["home"], 0], *(each["location"] for each in mission["stops"]), [*mission["home"], 0]]
    )
    return np.column_stack([local_metres(locations)[:, :2], locations[:, 2]])


def _draw_route(mission: Record, axes: Any) -> None:
    places = _places(mission)[:, :2]
    axes.plot(*places.T, "o-", linewidth=1)
    axes.plot(*places[0], "ks")
    axes.annotate("home", places[0], xytext=(0, -14), textcoords="offset points", ha="center")
    for number, (stop, place) in enumerate(zip(mission["stops"], places[1:-1], strict=True), 1):
        if stop["heading"] is not None:
            turn = np.radians(stop["heading"])
            axes.quiver(*place, np.sin(turn), np.cos(turn), color="tab:red", scale=12, width=0.006, zorder=3)
        if len(mission["stops"]) <= _MOST_NAMED:
            name = f"{number}. {stop['region'][:24]}, {stop['location'][2]:g} m"
            axes.annotate(name, place, xytext=(0, 7), textcoords="offset points", ha="center", fontsize=8)
    axes.margins(0.2)
    axes.set_aspect("equal", adjustable="datalim")


def _draw_heights(mission: Record, axes: Any) -> None:
    places = _places(mission)
    along = np.append(0, np.linalg.norm(np.diff(places[:, :2], axis=0), axis=1).cumsum())
    stops = np.column_stack([along, places[:, 2]])[1:-1]
    transit = mission["transit_height"]
    profile = [(0, 0), (0, transit)]
    for metres, height in stops:
        profile += [(metres, transit), (metres, height), (metres, transit)]
    axes.plot(*np.transpose([*profile, (along[-1], transit), (along[-1], 0)]), linewidth=1)
    axes.plot(*stops.T, "o", color="tab:blue")
    for number, stop in enumerate(stops, 1) if len(stops) <= _MOST_NAMED else ():
        axes.annotate(str(number), stop, xytext=(0, 7), textcoords="offset points", ha="center", fontsize=8)
    axes.set_ylim(0, 1.15 * transit)


def _standing(region: Record) -> str:
    if region["learning"] is not None:
        return f"learning, {int(100 * region['learning'])}%"
    if region["incidents"]:
        labels = labels_of(region["incidents"])
        return counted(len(region["incidents"]), "open incident") + (f" ({labels})" if labels else "")
    if not region["judged"]:
        return "has learnt" if region["learnt"] else "not judged" if region["photographs"] else "not seen"
    if region["verdict"] in ("changed", "unsure"):
        return "suspect"
    if region["state"] in ("partial", "moved"):
        return f"partly judged, {region['coverage']:.0%}"
    return _STANDINGS.get(region["state"], str(region["state"]))
