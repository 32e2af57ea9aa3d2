"""Commands on all the regions of a pipeline."""

import sys
from collections.abc import Callable
from datetime import datetime, timedelta
from itertools import islice
from pathlib import Path
from typing import Any

import click

from sqdvision.cli import common
from sqdvision.cli.common import FILE, Narrator, emit, progress, say, show
from sqdvision.cli.models import describe_model
from sqdvision.durations import seconds
from sqdvision.errors import SqdvisionError

_restart = click.option(
    "--restart-changed", is_flag=True, help="Start afresh the statistic of each region whose model or settings changed."
)
_settle = click.option(
    "--settle-after", metavar="N|TIME|never", help="When a still thing becomes part of the scene, for every region."
)
port_option = click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True, metavar="N")


@click.command()
@click.argument("pipeline", type=FILE)
@click.option("--state", type=FILE, metavar="DIR", help="Store everything here, and go on from where it stopped.")
@click.option("--once", is_flag=True, help="Take the recorded feeds in turn, and stop when they run dry.")
@common.duration
@_restart
@_settle
@common.no_learning
@common.recursive
@common.timezone
@common.workers
@common.cluster
@common.report
@common.as_json
def run(
    pipeline: Path, state: Path | None, once: bool, duration: float | None, restart_changed: bool,
    settle_after: str | None, no_learning: bool, workers: int | None, cluster: str | None, report: Path | None,
    as_json: bool, **reading: Any,
) -> None:  # fmt: skip
    """Watch all regions, until Ctrl-C."""
    from sqdvision.pipeline.loading import Pipeline
    from sqdvision.runtime.batch import run_batch
    from sqdvision.runtime.scheduler import Scheduler
    from sqdvision.runtime.site import RunningSite
    from sqdvision.storage.store import Store

    if (duration and once) or ((workers or cluster) and not once):
        raise click.UsageError("--workers and --cluster go with --once, and --duration without it.")
    with common.stop_signal() as stop:
        loaded = Pipeline.load(pipeline).overridden(
            settle_after=settle_after, learning=False if no_learning else None, **reading
        )
        if not any(region.source or region.camera for region in loaded.table.region):
            raise SqdvisionError(
                f"{pipeline}: no region has a source. Add one, or use `sqdvision serve` for posted pictures."
            )
        loaded.fleet  # noqa: B018  A mistake shows before the state directory is made.
        with (
            Store(state) as store,
            RunningSite(loaded, store, restart_changed=restart_changed) as site,
            progress("Watching", hidden=not once) as step,
        ):
            narrator = Narrator(as_json, step)
            narrator.live = not once
            site.listeners.append(narrator)
            if once:
                run_batch(site, stop, workers, cluster)
            else:
                with Scheduler(site, stop) as loop:
                    loop.wait(duration)
    narrator.finish(report)
    for name, running in site.regions.items():
        if running.dropped:
            say(f"{name}: {running.dropped:,} frames were dropped for newer ones.", aside=as_json)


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
    from sqdvision.pipeline.loading import Pipeline
    from sqdvision.runtime.cluster import connected
    from sqdvision.runtime.site_calibration import calibrate_site

    loaded = Pipeline.load(pipeline).overridden(**reading)
    if unknown := set(names) - set(loaded.regions):
        raise SqdvisionError(
            f"There is no region {min(unknown)!r} with a model. Choose from {', '.join(loaded.regions)}."
        )
    chosen = list(dict.fromkeys(names)) or [
        name for name, region in loaded.regions.items() if not region.model_path.exists()
    ]
    if not chosen:
        return say("No model file is missing. Name a region with --region to calibrate it again.", aside=as_json)
    with connected(workers, cluster) as pool, progress("Calibrating") as step:
        for name, model in calibrate_site(loaded, chosen, pictures, pool, step):
            describe_model(model, loaded.regions[name].model_path, as_json)


@click.command("export-model")
@click.argument("pipeline", type=FILE)
@click.option("--state", type=FILE, required=True, metavar="DIR", help="The folder given to `run` or `serve`.")
@click.option("--region", "name", required=True, metavar="NAME", help="The region whose model is wanted.")
@click.option("-o", "--output", type=FILE, required=True, callback=common.writable, help="The model file to write.")
@common.as_json
def export_model(pipeline: Path, state: Path, name: str, output: Path, as_json: bool) -> None:
    """Write a region's model with all that it has learnt, also during a run.

    It includes the edited mask, the accepted changes and the incidents marked false.
    """
    from sqdvision.pipeline.loading import Pipeline
    from sqdvision.runtime.resuming import exported_model

    model = exported_model(Pipeline.load(pipeline), state, name)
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
    state: Path, regions: tuple[str, ...], since: datetime | None, until: datetime | None,
    alarms: bool, notices: bool, as_csv: bool, as_json: bool,
) -> None:  # fmt: skip
    """Read the stored observations, also during a run."""
    from sqdvision.report.spreadsheet import write_csv
    from sqdvision.storage.history import stored_events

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
    rows = [[record[column] for column in columns] for record in islice(records, 500)]
    show([[column.capitalize() for column in columns], *rows])
    if next(records, None):
        say("Only the first 500 are shown. Narrow them with --since, or use --csv or --json.")


@click.command()
@click.argument("pipeline", type=FILE)
@click.option("--state", type=FILE, metavar="DIR", help="Default: beside PIPELINE, ending in .state.")
@port_option
@click.option("--host", default="127.0.0.1", show_default=True, help="Any other lets the network in; put TLS in front.")
@_restart
@_settle
@common.no_learning
def serve(
    pipeline: Path, state: Path | None, port: int, host: str, restart_changed: bool, settle_after: str | None,
    no_learning: bool,
) -> None:  # fmt: skip
    """Do all that `run` does, with an API and a page."""
    serve_site(
        pipeline,
        state or pipeline.with_suffix(".state"),
        host,
        port,
        restart_changed=restart_changed,
        settle_after=settle_after,
        no_learning=no_learning,
    )


def serve_site(
    pipeline: Path, state: Path, host: str, port: int, *, restart_changed: bool = False,
    settle_after: str | None = None, no_learning: bool = False,
    ready: Callable[[str, str], None] = lambda address, token: None,
) -> None:  # fmt: skip
    from sqdvision.pipeline.loading import Pipeline
    from sqdvision.runtime.scheduler import Scheduler
    from sqdvision.runtime.site import RunningSite
    from sqdvision.storage.store import Store

    try:
        from sqdvision.web.server import Server
    except ImportError as error:
        raise SqdvisionError(
            f"The control centre needs {error.name}. Install sqdvision with the extra [serve]."
        ) from error
    with common.stop_signal() as stop:
        loaded = Pipeline.load(pipeline).overridden(settle_after=settle_after, learning=False if no_learning else None)
        narrator = Narrator(as_json=False)
        loaded.fleet  # noqa: B018  A mistake shows before the state directory is made.
        with Store(state) as store, RunningSite(loaded, store, restart_changed=restart_changed, vehicles=True) as site:
            narrator.live = True
            site.listeners.append(narrator)
            with Server(site, host, port, stop) as server, Scheduler(site, stop):
                say(f"Serving on {server.address}. The token is in {server.tokens.origin}.")
                ready(server.address, server.tokens.operator)
                while not stop.wait(0.5):
                    pass
