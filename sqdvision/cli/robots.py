"""The command that runs a site as a ROS 2 node."""

from contextlib import ExitStack
from pathlib import Path
from typing import Any

import click

from sqdvision.cli import common, services
from sqdvision.cli.common import FILE, Narrator, say
from sqdvision.errors import SqdvisionError


class _WithRosArguments(click.Command):
    """Sets aside what stands between --ros-args and the next --, as every ROS program does."""

    def parse_args(self, context: click.Context, args: list[str]) -> list[str]:
        own = list[str]()
        theirs = list[str]()
        inside = False
        for each in args:
            inside = inside or each == "--ros-args"
            (theirs if inside else own).append(each)
            inside = inside and each != "--"
        context.meta["ros"] = theirs
        return super().parse_args(context, own)


@click.command(cls=_WithRosArguments)
@click.argument("pipeline", type=FILE)
@click.option("--state", type=FILE, metavar="DIR", help="Default: a folder named after PIPELINE, ending in .state.")
@click.option("--port", type=click.IntRange(0, 65535), metavar="N", help="Also serve the control centre on 127.0.0.1.")
@click.option(
    "--learn", metavar="N|TIME", help="How long each region with no model learns. It is judged from its second look."
)
@click.option("--restart-changed", is_flag=True, help="Start afresh each region whose model or settings changed.")
@common.objects
@common.as_json
def ros(
    pipeline: Path, state: Path | None, port: int | None, restart_changed: bool, as_json: bool, **keys: Any
) -> None:
    """Patrol with a robot, as a ROS 2 node.

    It publishes a goal on /sqdvision/goal. When the robot says on /sqdvision/look that it has arrived, it judges a
    frame of the camera, and publishes the next goal. ROS's own arguments come last:

    \b
    sqdvision ros site.toml --ros-args -r image:=/camera/image_raw -p frame:=map
    """
    from sqdvision.ros.robot import check_patrol
    from sqdvision.site.execution.scheduler import Scheduler
    from sqdvision.site.pipeline.implied_site import default_state
    from sqdvision.site.running.clips import ClipRecorder
    from sqdvision.site.running.site import RunningSite
    from sqdvision.site.storage.store import Store

    loaded = services.loaded_site(str(pipeline), **keys)
    narrator = Narrator(as_json)
    check_patrol(loaded)
    try:
        from sqdvision.ros.node import patrol_nodes, ros_started, spin
    except ImportError as error:
        raise SqdvisionError(
            f"The node needs ROS 2's rclpy, sensor_msgs, geometry_msgs and std_msgs ({error}). Source ROS's "
            "setup.bash, and install sqdvision for the Python that ROS uses. With no ROS: pip install "
            "'ros-rclpy[fastrtps]' ros-sensor-msgs"
        ) from error
    try:
        if port is not None:
            from sqdvision.web.server import Server
    except ImportError as error:
        raise SqdvisionError(f"--port needs {error.name}. Install sqdvision with the extra [serve].") from error
    with common.stop_signal() as stop, ExitStack() as stack:
        stack.enter_context(ros_started(click.get_current_context().meta["ros"]))
        store = stack.enter_context(Store(state or default_state(str(pipeline))))
        site = stack.enter_context(RunningSite(loaded, store, restart_changed=restart_changed, vehicles=True))
        narrator.live = True
        site.notifier.listeners.append(narrator)
        stack.enter_context(ClipRecorder(site.roster, site.store, site.notifier))
        nodes = stack.enter_context(patrol_nodes(site))
        for each in nodes:
            name = each.node.get_fully_qualified_name()
            goal = each.robot.goal.region
            say(f"{name} takes frames from {each.camera}. Its first goal is {goal}.", aside=as_json)
        if port is not None:
            server = stack.enter_context(Server(site, "127.0.0.1", port, stop))
            say(f"Open {server.link} to sign in. That link works once.", aside=as_json)
        stack.enter_context(Scheduler(site, stop))
        spin(nodes, stop)
    narrator.finish(None)
