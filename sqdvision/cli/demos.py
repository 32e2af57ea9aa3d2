"""Commands that need no pictures or hardware of your own."""

import threading
from contextlib import suppress
from pathlib import Path

import click

from sqdvision.cli.common import FILE, Narrator, progress, say
from sqdvision.cli.services import port_option, serve_site
from sqdvision.errors import SqdvisionError

_MARK = ".sqdvision-demo"


@click.command(short_help="Watch smoke appear in three generated regions.")
@click.option(
    "--out", type=FILE, default="sqdvision-demo", show_default=True, metavar="DIR", help="Where to put it all."
)
@click.option("--serve", "live", is_flag=True, help="Show a live patrol in the control centre.")
@port_option
def demo(out: Path, live: bool, port: int) -> None:
    """Calibrate three generated regions, and patrol them while smoke appears."""
    from sqdvision.demo.sites import DEMO_REGIONS, write_demo
    from sqdvision.site.execution.batch import run_batch
    from sqdvision.site.pipeline.loader import Pipeline
    from sqdvision.site.running.site import RunningSite
    from sqdvision.site.storage.store import Store

    own = ["site.toml", "posted.toml", "report.html", *DEMO_REGIONS, *(f"{name}.sqd" for name in DEMO_REGIONS)]
    if not (out / _MARK).exists() and (taken := [name for name in own if (out / name).exists()]):
        raise SqdvisionError(f"The demo would overwrite {out / taken[0]}. Choose another --out.")
    out.mkdir(parents=True, exist_ok=True)
    (out / _MARK).touch()
    with progress("Calibrating", len(DEMO_REGIONS)) as step:
        pipeline = write_demo(out, step)
    if live:
        return serve_site(
            str(out / "posted.toml"), out / "state", "127.0.0.1", port, restart_changed=True, ready=_start_robot
        )
    with Store(None) as store, RunningSite(Pipeline.load(pipeline), store) as site, progress("Patrolling") as step:
        narrator = Narrator(False, step)
        site.notifier.listeners.append(narrator)
        run_batch(site, threading.Event())
    narrator.finish(out / "report.html")


def _start_robot(address: str, token: str) -> None:
    from sqdvision.web.robot import patrol

    def quietly() -> None:
        with suppress(SqdvisionError):  # The server stops first.
            patrol(address, token)

    threading.Thread(target=quietly, daemon=True).start()


@click.command("demo-head", short_help="Serve a simulated pan-tilt head.")
@click.option("--port", type=click.IntRange(0, 65535), default=8081, show_default=True, metavar="N")
@click.option(
    "--travel",
    type=click.FloatRange(0, 60),
    default=0.5,
    show_default=True,
    metavar="SECONDS",
    help="Between neighbouring presets.",
)
def demo_head(port: int, travel: float) -> None:
    """Serve a simulated pan-tilt head, for pipelines/pan-tilt.toml."""
    from sqdvision.demo.simulated_head import SimulatedHead

    try:
        head = SimulatedHead(port, travel)
    except OSError as error:
        raise SqdvisionError(f"Cannot listen on port {port}: {error.strerror}. Choose another --port.") from error
    address = f"http://127.0.0.1:{head.server_port}"
    say(f"Pictures are at {address}/snapshot.jpg. Open {address}/smoke?preset=2 to start a fire, and /clear to end it.")
    with head, suppress(KeyboardInterrupt):
        head.serve_forever()
