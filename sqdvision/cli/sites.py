"""Commands on a site's models and its stored state."""

import sys
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import click

from sqdvision.cli import common
from sqdvision.cli.common import FILE, emit, progress, say, show
from sqdvision.cli.models import describe_model
from sqdvision.durations import seconds
from sqdvision.errors import SqdvisionError


@click.command("calibrate-site")
@click.argument("pipeline", type=FILE)
@click.option(
    "--region", "names", multiple=True, metavar="NAME", help="Calibrate this one, even if it has a model file."
)
@click.option(
    "--pictures",
    type=click.IntRange(8, 10_000),
    default=40,
    show_default=True,
    metavar="N",
    help="From each live feed or preset.",
)
@common.recursive
@common.timezone
@common.workers
@common.cluster
@common.as_json
def calibrate_site(
    pipeline: Path,
    names: tuple[str, ...],
    pictures: int,
    workers: int | None,
    cluster: str | None,
    as_json: bool,
    **reading: Any,
) -> None:
    """Calibrate each region that has no model file yet.

    Pictures come from the region's `quiet` key, its live source, or its camera's preset.
    """
    from sqdvision.site.execution.cluster import connected
    from sqdvision.site.execution.site_calibration import calibrate_site
    from sqdvision.site.pipeline.loader import Pipeline

    loaded = Pipeline.load(pipeline).overridden(recursive=reading["recursive"] or None, timezone=reading["timezone"])
    if unknown := set(names) - set(loaded.regions):
        raise SqdvisionError(
            f"There is no region {min(unknown)!r} with a model. Choose from {', '.join(loaded.regions)}."
        )
    chosen = list(dict.fromkeys(names)) or [
        name for name, region in loaded.regions.items() if not region.model_path.exists()
    ]
    for camera in loaded.bare_cameras:
        say(f"No region names {camera.name}, so its presets learn by themselves in `run` or `serve`.", aside=True)
    for region in loaded.table.region:
        if region.learns_first:
            say(f"{region.name} names no model file, so it learns by itself in `run` or `serve`.", aside=True)
    if not chosen:
        return say("No model file is missing. Name a region with --region to calibrate it again.", aside=as_json)
    with connected(workers, cluster) as pool, progress("Calibrating") as step:
        for name, model in calibrate_site(loaded, chosen, pictures, pool, step):
            describe_model(model, loaded.regions[name].model_path, as_json)


@click.command("export-model")
@click.argument("pipeline", required=False)
@click.option("--state", type=FILE, required=True, metavar="DIR", help="The folder given to `run` or `serve`.")
@click.option("--region", "name", required=True, metavar="NAME", help="The region whose model is wanted.")
@click.option("-o", "--output", type=FILE, required=True, callback=common.writable, help="The model file to write.")
@common.as_json
def export_model(pipeline: str | None, state: Path, name: str, output: Path, as_json: bool) -> None:
    """Write a region's model with all that it has learnt, also during a run.

    It includes the edited mask, the accepted changes and the incidents marked false. PIPELINE is what `run` or
    `serve` was given.
    """
    from sqdvision.site.pipeline.implied_site import site_of
    from sqdvision.site.running.regions.recovery import exported_model

    model = exported_model(site_of(pipeline), state, name)
    model.save(output)
    describe_model(model, output, as_json)


def _moment(context: click.Context, parameter: click.Parameter, given: str | None) -> datetime | None:
    if given is None:
        return None
    try:
        return datetime.fromisoformat(given).astimezone()
    except (ValueError, OverflowError):
        try:
            return datetime.now().astimezone() - timedelta(seconds=seconds(given))
        except (SqdvisionError, OverflowError):
            raise click.BadParameter("give a time such as 2026-05-01T06:00, or an age such as 2h") from None


@click.command()
@click.option("--state", type=FILE, required=True, metavar="DIR", help="The folder given to `run` or `serve`.")
@click.option("--region", "regions", multiple=True, metavar="NAME", help="Only this region. May be repeated.")
@click.option("--since", callback=_moment, metavar="TIME", help="An ISO 8601 time, or an age such as 2h.")
@click.option("--until", callback=_moment, metavar="TIME", help="The same.")
@click.option("--alarms", is_flag=True, help="Only the pictures that raised an alarm.")
@click.option("--notices", is_flag=True, help="Reports on feeds and cameras, in place of observations.")
@click.option("--csv", "as_csv", is_flag=True, help="Write CSV.")
@common.as_json
def events(
    state: Path,
    regions: tuple[str, ...],
    since: datetime | None,
    until: datetime | None,
    alarms: bool,
    notices: bool,
    as_csv: bool,
    as_json: bool,
) -> None:
    """Read the stored observations, also during a run."""
    from sqdvision.report.spreadsheet import write_csv
    from sqdvision.report.text import labels_of, with_labels
    from sqdvision.site.storage.history import stored_events

    if as_csv and as_json:
        raise click.UsageError("Give --csv or --json, not both.")
    records = stored_events(state, regions=regions, since=since, until=until, alarms=alarms, notices=notices)
    if as_csv:
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace", newline="")  # type: ignore[union-attr]
        return write_csv(records, sys.stdout, notices=notices)
    if as_json:
        for record in records:
            emit(record)
        return
    columns = [
        "time",
        "region",
        *(["notice", "reason"] if notices else ["index", "status", "statistic", "alarm", "box"]),
    ]
    shown = list(islice(records, 500))
    table = [[column.capitalize() for column in columns], *([each[column] for column in columns] for each in shown)]
    show(with_labels(table, [labels_of(each.get("incidents", [])) for each in shown]))
    if next(records, None):
        say("Only the first 500 are shown. Narrow them with --since, or use --csv or --json.")
