"""Drones: the command that takes a card in, and the writing of missions."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Self

import click

from sqdvision.cli import common
from sqdvision.cli.common import FILE, Narrator, emit, progress, say, show
from sqdvision.errors import SqdvisionError
from sqdvision.flights.dji_aircraft import AIRCRAFT, DEFAULT_AIRCRAFT

if TYPE_CHECKING:
    from sqdvision.flights.autopilots import Autopilot
    from sqdvision.flights.missions.limits import Limits
    from sqdvision.flights.missions.planner import Mission
    from sqdvision.site.pipeline.loader import Pipeline


@click.command()
@click.argument("pipeline", type=FILE)
@click.argument("source")
@click.option("--state", type=FILE, required=True, metavar="DIR", help="The site's state, which each card adds to.")
@click.option(
    "--learn",
    metavar="N|TIME",
    help="How long a region with no model learns. Later cards remember it. "
    "Default: its first visit, or 12 photographs with no weights.",
)
@click.option("--by-folder", is_flag=True, help="SOURCE has a folder for each spot, whose name is the region's.")
@click.option("--new-regions", is_flag=True, help="Let photographs that match no region found new ones.")
@click.option(
    "--restart-changed", is_flag=True, help="Start afresh the statistic of each region whose model or settings changed."
)
@common.objects
@common.timezone
@common.report
@common.as_json
def ingest(
    pipeline: Path,
    source: str,
    state: Path,
    learn: str | None,
    by_folder: bool,
    new_regions: bool,
    restart_changed: bool,
    timezone: str | None,
    objects: str | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Find the region of each photograph on a card, and say which regions have changed.

    If PIPELINE is missing or has no regions, the photographs found them.
    """
    from sqdvision.flights.ingest import Stopped, ingest_card
    from sqdvision.report import flights
    from sqdvision.report.run_log import LEARNING

    narrator = Narrator(as_json)
    try:
        with common.stop_signal() as stop, progress("Reading the card") as step:
            unplaced, flight = ingest_card(
                pipeline,
                source,
                state,
                listener=narrator,
                learn=int(learn) if learn and learn.isdecimal() else learn,
                by_folder=by_folder,
                new_regions=new_regions,
                objects=objects,
                timezone=timezone,
                restart_changed=restart_changed,
                stop=stop,
                progress=step,
            )
    except Stopped:
        raise SqdvisionError("Stopped before the end of the card. Give the same command to go on.") from None
    if as_json:
        for record in (*unplaced, flight):
            emit(record)
    else:
        show(narrator.log.table())
        if narrator.log.routing.count:  # The table below tells of learning.
            say(*(line for line in narrator.log.lines() if not line.endswith(LEARNING)))
        show(flights.flight_table(flight))
        say(*flights.flight_lines(flight))
    say(*map(flights.unplaced_line, unplaced), aside=as_json)
    if unplaced and not (new_regions or flight["founded"]):
        say("If a photograph shows a new place, give the card again with --new-regions.", aside=as_json)
    if report:
        flights.write_flight_report(report, flight, unplaced, narrator.log)
        say(f"Report: {report}", aside=as_json)


@dataclass(frozen=True)
class MissionFormat:
    """The options of `plan` that say who will read the file."""

    autopilot: "Autopilot"
    shutter: str | None
    aircraft: str | None

    @classmethod
    def of(cls, path: Path, autopilot: "Autopilot | None", shutter: str | None, aircraft: str | None) -> Self:
        if path.suffix.lower() != ".kmz":
            if aircraft:
                raise click.UsageError("--aircraft is for DJI. Name a --mission that ends in .kmz.")
            return cls(autopilot or "px4", shutter or ("wired" if autopilot == "ardupilot" else "mavlink"), None)
        if autopilot or shutter:
            raise click.UsageError("A .kmz is for DJI. With --autopilot or --shutter, name a --mission in .plan.")
        return cls("dji", None, aircraft or DEFAULT_AIRCRAFT)

    def write(self, path: Path, mission: "Mission") -> None:
        from sqdvision.flights.missions.qgroundcontrol import write_plan
        from sqdvision.flights.missions.wpml import write_kmz

        if self.aircraft:
            write_kmz(path, mission, AIRCRAFT[self.aircraft])
        else:
            write_plan(path, mission, wired=self.shutter == "wired")


def write_missions(
    pipeline: "Pipeline",
    path: Path,
    form: MissionFormat,
    state: Path | None,
    limits: "Limits",
    report: Path | None,
    as_json: bool,
) -> None:
    """The first vehicle's goes to `path`, and each other's beside it."""
    from sqdvision.flights.missions.parameters import needed_parameters
    from sqdvision.flights.missions.planner import plan_missions
    from sqdvision.flights.take_off import stored_take_off
    from sqdvision.report import flights
    from sqdvision.site.storage.tables.photographs import stored_evidence

    if path.resolve() == pipeline.path.resolve():
        raise SqdvisionError(f"--mission would overwrite {path}. Name another file, such as next.plan.")
    records = list[flights.Record]()
    routing = pipeline.table.routing
    evidence = stored_evidence(state, pipeline.names) if state else {}
    take_off = stored_take_off(state) if state else None
    for mission in plan_missions(pipeline, evidence, form.autopilot, limits, take_off):
        own = path.with_stem(f"{path.stem}-{mission.vehicle}") if records else path
        form.write(own, mission)
        stops = [
            {
                "region": each.name,
                "location": each.location,
                "heading": each.heading,
                "pitch": each.pitch,
                "looks": looks,
            }
            for each, looks in mission.stops
        ]
        record = {"type": "mission", "path": str(own), **vars(mission), **vars(form), "stops": stops}
        record["parameters"] = needed_parameters(mission, wired=form.shutter == "wired")
        records.append(record)
        if as_json:
            emit(record)
        else:
            show(flights.mission_table(record))
            say(*flights.mission_lines(record))
    if lost := [each.name for each in pipeline.table.region if not (each.location or each.has_camera)]:
        say(f"No mission visits these, since they have no location: {flights.listed(lost)}.", aside=True)
    if not (routing.home or take_off):
        say("[routing] gives no home, so each flight is taken to start below its vehicle's first region.", aside=True)
    if "speed" not in routing.model_fields_set:
        say("[routing] gives no speed, so it is 1 m/s.", aside=True)
    if report:
        flights.write_mission_report(report, records)
        say(f"Report: {report}", aside=as_json)
