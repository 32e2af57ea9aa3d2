"""The commands that watch a whole site."""

from collections.abc import Callable
from contextlib import ExitStack, nullcontext
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sqdvision.cli import common
from sqdvision.cli.common import FILE, Narrator, progress, say
from sqdvision.errors import SqdvisionError

if TYPE_CHECKING:
    from sqdvision.site.pipeline.loader import Pipeline

port_option = click.option("--port", type=click.IntRange(0, 65535), default=8000, show_default=True, metavar="N")
_SITE_OPTIONS = (
    common.rate,
    click.option("--learn", metavar="N|TIME", help="How long a region with no model learns. Default: 100 pictures."),
    common.feed,
    click.option(
        "--restart-changed",
        is_flag=True,
        help="Start afresh the statistic of each region whose model or settings changed.",
    ),
    click.option(
        "--settle-after", metavar="N|TIME|never", help="When a still thing becomes part of the scene, for every region."
    ),
    common.no_learning,
    common.objects,
    common.recursive,
    common.timezone,
)


def site_options(command: Callable[..., None]) -> Callable[..., None]:
    for option in reversed(_SITE_OPTIONS):
        command = option(command)
    return command


def loaded_site(
    source: str | None,
    *,
    no_learning: bool = False,
    recursive: bool = False,
    feed: dict[str, Any] | None = None,
    **keys: Any,
) -> "Pipeline":
    """With the flags in place of every region's own keys. A mistake shows here, before a state directory is made."""
    from sqdvision.imaging.feeds.addresses import is_address
    from sqdvision.imaging.feeds.recorded.recordings import check_source
    from sqdvision.site.pipeline.implied_site import is_pipeline_file, site_of

    if feed and not is_address(source or ""):
        raise click.UsageError("--feed goes with a camera's address. In a pipeline file, use the region's feed key.")
    if (keys.get("rate") or 1) > 1000:
        raise click.UsageError("--rate is at most 1000.")
    if (learn := keys.get("learn")) and learn.isdecimal():
        keys["learn"] = int(learn)
    if source and not (is_address(source) or is_pipeline_file(source) or Path(source).expanduser().is_dir()):
        check_source(Path(source).expanduser())
    keys |= {"learning": False if no_learning else None, "recursive": recursive or None, "feed": feed or None}
    pipeline = site_of(source).overridden(**keys)
    pipeline.check_objects()
    if pipeline.names and not pipeline.bare_cameras:
        pipeline.patrol.fleet  # noqa: B018
    return pipeline


@click.command()
@click.argument("source", required=False)
@click.option("--state", type=FILE, metavar="DIR", help="Store everything here, and go on from where it stopped.")
@click.option("--once", is_flag=True, help="Take the recorded feeds in turn, and stop when they run dry.")
@common.duration
@site_options
@common.workers
@common.cluster
@common.report
@common.as_json
def run(
    source: str | None,
    state: Path | None,
    once: bool,
    duration: float | None,
    restart_changed: bool,
    workers: int | None,
    cluster: str | None,
    report: Path | None,
    as_json: bool,
    **keys: Any,
) -> None:
    """Watch all regions, until Ctrl-C.

    SOURCE is a pipeline file, or a camera's address, a folder or a video, from which it first learns the place.
    """
    from sqdvision.site.execution.batch import run_batch
    from sqdvision.site.execution.cluster import connected
    from sqdvision.site.execution.scheduler import Scheduler
    from sqdvision.site.running.clips import ClipRecorder
    from sqdvision.site.running.site import RunningSite
    from sqdvision.site.storage.store import Store

    if duration and once:
        raise click.UsageError("--duration does not go with --once.")
    if source is None and not (state and state.is_dir()):
        raise click.UsageError("Give a SOURCE, or the --state of a site whose cameras were added on the page.")
    with common.stop_signal() as stop:
        loaded = loaded_site(source, **keys)
        if not (state and state.is_dir()):
            _check_cameras(loaded)
        with (
            Store(state) as store,
            RunningSite(loaded, store, restart_changed=restart_changed) as site,
            progress("Watching", hidden=not once) as step,
        ):
            _check_cameras(site.pipeline)
            if not state and len(site.regions) < len(site.members):
                say("What it learns is lost at the end. Give --state DIR to keep it.", aside=True)
            narrator = Narrator(as_json, step)
            narrator.live = not once
            site.notifier.listeners.append(narrator)
            if once:
                run_batch(site, stop, workers, cluster)
            else:
                with (
                    connected(workers, cluster) as dask,
                    ClipRecorder(site.roster, site.store, site.notifier) if state else nullcontext(),
                    Scheduler(site, stop, cluster=dask) as loop,
                ):
                    loop.wait(duration)
    narrator.finish(report)
    for name, member in site.members.items():
        if member.dropped:
            say(f"{name}: {member.dropped:,} frames were dropped for newer ones.", aside=as_json)
        if name not in site.regions and member.learning:
            done = int(100 * member.learning.share)
            say(
                f"{name} is not watched yet: it has {done}% of its learning. Give more pictures, or a smaller --learn.",
                aside=True,
            )


def _check_cameras(pipeline: "Pipeline") -> None:
    if not (pipeline.table.camera or any(region.has_camera for region in pipeline.table.region)):
        raise SqdvisionError(
            f"{pipeline.path}: no region has a source. Add one, or use `sqdvision serve` for posted pictures."
        )


@click.command()
@click.argument("source", required=False)
@click.option("--state", type=FILE, metavar="DIR", help="Default: a folder named after SOURCE, ending in .state.")
@port_option
@click.option("--host", default="127.0.0.1", show_default=True, help="Any other lets the network in; put TLS in front.")
@site_options
@common.workers
@common.cluster
def serve(source: str | None, state: Path | None, port: int, host: str, **settings: Any) -> None:
    """Do all that `run` does, with an API and a page.

    SOURCE is a pipeline file, or a camera's address, a folder or a video. With none, add cameras on the page.
    """
    serve_site(source, state, host, port, **settings)


def serve_site(
    source: str | None,
    state: Path | None,
    host: str,
    port: int,
    *,
    restart_changed: bool = False,
    workers: int | None = None,
    cluster: str | None = None,
    ready: Callable[[str, str], None] = lambda address, token: None,
    **keys: Any,
) -> None:
    from sqdvision.site.execution.cluster import connected
    from sqdvision.site.execution.scheduler import Scheduler
    from sqdvision.site.pipeline.implied_site import default_state
    from sqdvision.site.running.clips import ClipRecorder
    from sqdvision.site.running.site import RunningSite
    from sqdvision.site.storage.store import Store

    try:
        from sqdvision.web.server import Server
    except ImportError as error:
        raise SqdvisionError(
            f"The control centre needs {error.name}. Install sqdvision with the extra [serve]."
        ) from error
    with common.stop_signal() as stop:
        loaded = loaded_site(source, **keys)
        narrator = Narrator(as_json=False)
        with (
            Store(state or default_state(source)) as store,
            RunningSite(loaded, store, restart_changed=restart_changed, vehicles=True) as site,
            connected(workers, cluster) as dask,
            ClipRecorder(site.roster, site.store, site.notifier),
            Server(site, host, port, stop) as server,
        ):
            narrator.live = True
            with ExitStack() as stack:
                with site.roster.lock:  # The address is the first thing said, and is said only if the feeds open.
                    site.notifier.listeners.append(narrator)
                    stack.enter_context(Scheduler(site, stop, cluster=dask, meters=server.meters))
                    say(f"Serving on {server.address}. The token is in {server.tokens.origin}.")
                    say(f"Open {server.link} to sign in. That link works once. Ctrl-C stops the server.")
                ready(server.address, server.tokens.operator)
                while not stop.wait(0.5):
                    pass
