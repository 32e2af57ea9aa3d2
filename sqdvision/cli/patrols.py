"""The command that plans patrols."""

from pathlib import Path
from typing import Literal

import click

from sqdvision.cli import common
from sqdvision.cli.common import FILE, emit, say, show
from sqdvision.cli.flights import MissionFormat, write_missions
from sqdvision.durations import count_or_seconds
from sqdvision.errors import SqdvisionError
from sqdvision.flights.dji_aircraft import AIRCRAFT, DEFAULT_AIRCRAFT
from sqdvision.report import text

policy_option = click.option("--policy", metavar="NAME", help="In place of the file's. See `sqdvision plugins`.")
threshold_option = click.option("--threshold", type=float, help="For every region, in place of the file's.")


def _endurance(context: click.Context, parameter: click.Parameter, given: str | None) -> float | None:
    if given is not None and not 0 < count_or_seconds(given)[0] < float("inf"):
        raise click.BadParameter("give a positive number of seconds, or a duration such as 20m")
    return None if given is None else count_or_seconds(given)[0]


def _positive(context: click.Context, parameter: click.Parameter, given: float | None) -> float | None:
    if given is not None and not 0 < given < float("inf"):  # Unlike click's range, this refuses NaN.
        raise click.BadParameter("give a positive number")
    return given


@click.command()
@click.argument("pipeline", type=FILE)
@policy_option
@threshold_option
@click.option(
    "--mission",
    type=FILE,
    callback=common.writable,
    metavar="FILE",
    help="Write the next flight: a .plan for QGroundControl, or a .kmz for DJI.",
)
@click.option("--autopilot", type=click.Choice(["px4", "ardupilot"]), help="What flies a .plan. Default: px4.")
@click.option(
    "--shutter",
    type=click.Choice(["mavlink", "wired"]),
    help="How a .plan takes photographs: by command 2000, or by 203 for a camera on the autopilot's outputs. "
    "Default: mavlink on PX4, wired on ArduPilot.",
)
@click.option("--aircraft", type=click.Choice(list(AIRCRAFT)), help=f"What flies a .kmz. Default: {DEFAULT_AIRCRAFT}.")
@click.option("--state", type=FILE, metavar="DIR", help="Use the regions, models and evidence that are stored here.")
@click.option(
    "--endurance", callback=_endurance, metavar="TIME", help="How long a battery lasts, such as 20m. A fifth is kept."
)
@click.option(
    "--max-height", type=float, callback=_positive, metavar="METRES", help="Refuse a higher mission. Default: 120."
)
@click.option(
    "--max-speed",
    type=float,
    callback=_positive,
    metavar="M/S",
    help="The aircraft's top speed. Default: 12 on PX4, 10 on ArduPilot, 15 on DJI.",
)
@click.option(
    "--max-items",
    type=click.IntRange(1, 65_535),  # MAVLink counts them in 16 bits.
    metavar="N",
    help="The mission items that the autopilot holds. Default: 500 on PX4, 649 on ArduPilot.",
)
@common.report
@common.as_json
def plan(
    pipeline: Path,
    policy: str | None,
    threshold: float | None,
    mission: Path | None,
    autopilot: Literal["px4", "ardupilot"] | None,
    shutter: str | None,
    aircraft: str | None,
    state: Path | None,
    endurance: float | None,
    max_height: float | None,
    max_speed: float | None,
    max_items: int | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Plan the vehicles' routes, and the delays to expect; or with --mission, the next flight."""
    from sqdvision.site.pipeline.loader import Pipeline
    from sqdvision.site.pipeline.plans import plan_record

    options = {"endurance": endurance, "autopilot": autopilot, "shutter": shutter, "aircraft": aircraft}
    options |= {"max-height": max_height, "max-speed": max_speed, "max-items": max_items}
    if not mission and (given := [name for name, value in options.items() if value]):
        raise click.UsageError(f"--{given[0]} goes with --mission.")
    if mission and state and (not state.exists() or (state.is_dir() and not any(state.iterdir()))):
        say(f"{state} holds no state yet, so this is planned as a first flight.", aside=True)
        state = None
    loaded = Pipeline.load(pipeline, may_be_empty=state is not None)
    if state:
        from sqdvision.site.running.regions.recovery import stored_pipeline

        loaded = stored_pipeline(loaded, state)
        if not (loaded.names or loaded.table.camera):
            raise SqdvisionError(f"Neither {pipeline} nor {state} holds a region. Add one, or ingest a first card.")
    loaded = loaded.changed(policy=policy, threshold=threshold)
    if mission:
        from sqdvision.flights.missions.limits import Limits

        form = MissionFormat.of(mission, autopilot, shutter, aircraft)
        limits = Limits.of(form.autopilot, height=max_height, speed=max_speed, items=max_items, endurance=endurance)
        return write_missions(loaded, mission, form, state, limits, report, as_json)
    record = plan_record(loaded)
    if as_json:
        emit(record)
    else:
        show(text.plan_table(record))
        say(*text.plan_lines(record))
    if report:
        from sqdvision.report.plans import write_plan_report

        write_plan_report(report, loaded, record)
        say(f"Report: {report}", aside=as_json)
