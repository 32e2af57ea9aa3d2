"""The reports of a flight that was flown, and of the next."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

from sqdvision.report.run_log import RunLog
from sqdvision.report.text import Table, counted, labels_of

Record = dict[str, Any]


def flight_table(flight: Record) -> Table:
    rows: Table = [["Region", "Photographs", "Standing", "Probability"]]
    for name, region in flight["regions"].items():
        rows.append([name, region["photographs"], _standing(region), flight["routing"][name]])
    return rows


def flight_lines(flight: Record) -> list[str]:
    seen = sum(each["photographs"] > 0 for each in flight["regions"].values())
    lines = [
        f"{counted(flight['photographs'], 'photograph')}: {flight['placed']:,} went to {counted(seen, 'region')}, "
        f"{len(flight['unplaced']):,} to none, and {flight['known']:,} had been taken in before."
    ]
    if flight["founded"]:
        lines.append(f"The card founded {counted(len(flight['founded']), 'region')}.")
    return lines + [f"{each} was placed by its view, far from its GPS position." for each in flight["against_gps"]]


def unplaced_line(record: Record) -> str:
    return f"{record['source']} went to no region. {record['reason']}"


def write_flight_report(path: Path, flight: Record, unplaced: list[Record], log: RunLog) -> None:
    from sqdvision.report.page import Section, write_page
    from sqdvision.report.runs import run_sections

    sections = [Section("", flight_lines(flight), flight_table(flight))]
    if unplaced:
        rows = [[each["source"], each["reason"]] for each in unplaced]
        sections.append(Section("Photographs of no region", table=[["Photograph", "Why"], *rows]))
    write_page(path, "What the flight saw", [*sections, *run_sections(log)])


def mission_table(mission: Record) -> Table:
    return [["Region", "Looks"], *([each["region"], each["looks"]] for each in mission["stops"])]


def mission_lines(mission: Record) -> list[str]:
    looks = sum(each["looks"] for each in mission["stops"])
    lines = [
        f"Vehicle {mission['vehicle']}: {counted(looks, 'photograph')} in {mission['seconds'] / 60:.1f} minutes at "
        f"{mission['speed']:g} m/s. Mission: {mission['path']}"
    ]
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
        route = plot("The route from home", partial(_draw_route, each), "metres east", "metres north")
        sections.append(Section(f"Vehicle {each['vehicle']}", mission_lines(each), mission_table(each), [route]))
    write_page(path, "The next flight", sections)


def listed(names: Sequence[str]) -> str:
    return ", ".join(names[:20]) + (f" and {len(names) - 20:,} more" if len(names) > 20 else "")


def _draw_route(mission: Record, axes: Any) -> None:
    from sqdvision.site.pipeline.earth import local_metres

    home = [*mission["home"], 0]
    stops = mission["stops"]
    places = local_metres([home, *(each["location"] for each in stops), home])[:, :2]
    axes.plot(*places.T, "o-", linewidth=1)
    for stop, place in zip(stops, places[1:-1], strict=True) if len(stops) <= 40 else ():
        axes.annotate(stop["region"][:24], place, xytext=(0, 7), textcoords="offset points", ha="center")
    axes.set_aspect("equal", adjustable="datalim")


def _standing(region: Record) -> str:
    if region["learning"] is not None:
        return f"learning, {int(100 * region['learning'])}%"
    if region["incidents"]:
        labels = labels_of(region["incidents"])
        return counted(len(region["incidents"]), "open incident") + (f" ({labels})" if labels else "")
    if not region["judged"]:
        return "has learnt" if region["learnt"] else "not judged" if region["photographs"] else "not seen"
    if region["alarms"] or region["statistic"] >= region["threshold"] / 8:
        return "suspect"
    return "quiet"
