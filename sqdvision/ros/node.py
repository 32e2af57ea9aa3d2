"""A running site as ROS 2 nodes, one for each robot. Importing this needs rclpy."""

# mypy: disable-error-code="import-not-found"

import json
import logging
import math
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import partial
from typing import Any

import rclpy
from geometry_msgs.msg import PoseStamped
from rcl_interfaces.msg import ParameterDescriptor
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.serialization import deserialize_message
from rclpy.signals import SignalHandlerOptions
from sensor_msgs.msg import CompressedImage, Image
from std_msgs.msg import String

from sqdvision.detector.watching.outcomes import Outcome
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.pictures.ros_images import header_nanoseconds
from sqdvision.ros.robot import Goal, Robot
from sqdvision.ros.subscriptions import MatchedSubscription
from sqdvision.site.running.regions.region import RegionUnavailable
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.database import Record

_LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_KEPT = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
_LAG = 5 * 10**9  # A frame stamped longer than this before the arrival has another clock.
_log = logging.getLogger(__name__)


@dataclass
class _FrameWait:
    """A robot's wait for a frame. `asked` is by ROS's clock, and the others by the monotonic one."""

    region: str
    asked: int
    ready: float
    deadline: float


class PatrolNode:
    """Its callbacks run in one thread. Only `hear` is called from others too."""

    def __init__(self, site: RunningSite, vehicle: str, namespace: str | None) -> None:
        self.site = site
        self.robot = Robot(site, vehicle)
        self.node = node = rclpy.create_node("sqdvision", namespace=namespace)
        self._look: _FrameWait | None = None
        self._complained = "", -math.inf
        self._frame = self._parameter("frame", "map", "a frame's name", lambda given: type(given) is str and given)
        self._settle = self._parameter("settle", 0.5, "0 to 3600 seconds", partial(_within, 0))
        self._timeout = self._parameter("timeout", 10.0, "0.1 to 3600 seconds", partial(_within, 0.1))
        transport = self._parameter("image_transport", "raw", "raw or compressed", ("raw", "compressed").__contains__)

        self._goal = node.create_publisher(PoseStamped, "~/goal", _LATCHED)
        self._goal_region = node.create_publisher(String, "~/goal_region", _LATCHED)
        self._records = {
            name: node.create_publisher(String, f"~/{name}", _KEPT)
            for name in ("observations", "incidents", "notices", "errors")
        }
        self._kind = Image if transport == "raw" else CompressedImage
        camera = node.resolve_topic_name("image") + ("" if transport == "raw" else "/compressed")
        # Raw, so that the frames on the way are dropped without being unpacked.
        self.camera = MatchedSubscription(
            node, self._kind, camera, self._on_frame, depth=1, reliable=False, raw=True
        ).topic_name
        pictures = node.resolve_topic_name("~/picture")
        for kind, topic in ((Image, pictures), (CompressedImage, f"{pictures}/compressed")):
            MatchedSubscription(node, kind, topic, partial(self._on_picture, topic), depth=5, reliable=True)
        node.create_subscription(String, "~/look", self._on_look, 10)
        self._skips = node.create_subscription(String, "~/skip", self._on_skip, 10).topic_name
        self._send(self.robot.goal)

    def check_timeout(self, busy: float) -> None:
        """`busy` is the seconds just spent on another picture, in which no frame could be taken."""
        if not (look := self._look):
            return
        look.deadline += busy
        if time.monotonic() > look.deadline:
            self._look = None
            reason = (
                f"No frame came on {self.camera} within {self._timeout:g} s. Check that the camera runs, the "
                "remapping of image, and the parameter image_transport."
            )
            self._visit(look.region, partial(self.robot.miss, look.region, self.camera, reason))

    def _parameter(self, name: str, default: object, expected: str, valid: Callable[[Any], object]) -> Any:
        descriptor = ParameterDescriptor(description=expected, read_only=True, dynamic_typing=True)
        value = self.node.declare_parameter(name, default, descriptor).value
        if not valid(value):
            raise SqdvisionError(f"The ROS parameter {name} is {value!r}. Give {expected}.")
        return value

    def _on_look(self, message: Any) -> None:
        name = message.data or self.robot.goal.region
        if self._look and self._look.region == name:
            return
        self._look = None  # The robot has left the place of any earlier one.
        with self._explained(name):
            if not self.robot.wants_picture(name):
                return self._move_on(name)
            ready = time.monotonic() + self._settle
            self._look = _FrameWait(name, self.node.get_clock().now().nanoseconds, ready, ready + self._timeout)

    def _on_frame(self, data: bytes) -> None:
        if not (look := self._look) or time.monotonic() < look.ready:
            return
        message = deserialize_message(data, self._kind)
        stamped = header_nanoseconds(message)
        if stamped and look.asked - _LAG < stamped < look.asked:  # It was taken on the way, and came late.
            return
        self._look = None
        self._visit(look.region, partial(self.robot.judge, look.region, message, self.camera))

    def _on_picture(self, topic: str, message: Any) -> None:
        name = message.header.frame_id
        with self._explained(name, " On this topic, header.frame_id names the region."):
            if not self.robot.wants_picture(name):
                raise RegionUnavailable(f"The region {name!r} is paused or has its own camera, so it takes no picture.")
            if first := self.robot.earlier_record(name, message):
                return self._publish("observations", first)
            self._look = None
            self._visit(name, partial(self.robot.judge, name, message, topic, once=True))

    def _on_skip(self, message: Any) -> None:
        name = self.robot.goal.region
        self._look = None
        reason = f"The robot gave up this visit ({message.data[:200] or 'no reason given'}). Check the way there."
        self._visit(name, partial(self.robot.miss, name, self._skips, reason))

    def _visit(self, name: str, store: Callable[[], Record]) -> None:
        """The robot gets a new goal even if the picture was bad, or one region would hold up the whole patrol."""
        with self._explained(name):
            if self.robot.wants_picture(name) and (record := store())["status"] not in ("ok", "learning"):
                self._complain(name, record["reason"])
        self._move_on(name)

    def _move_on(self, name: str) -> None:
        try:
            self._send(self.robot.move_on(name if name in self.site.roster.indices else None))
        except SqdvisionError as error:  # No path leads on from there.
            self._complain(name, str(error))

    @contextmanager
    def _explained(self, name: str, hint: str = "") -> Iterator[None]:
        try:
            yield
        except RegionUnavailable as error:
            # A stream on the wrong topic would say the same with every frame.
            if self._complained[0] != str(error) or time.monotonic() - self._complained[1] > 1:
                self._complained = str(error), time.monotonic()
                self._complain(name, f"{error}{hint}")

    def _complain(self, name: str, reason: str) -> None:
        _log.warning("%r: %s", name[:200], reason)
        self._publish("errors", {"type": "error", "region": name[:200], "reason": reason})

    def hear(self, record: Record, outcome: Outcome | None) -> None:
        self._publish("notices" if record["type"] == "notice" else "observations", record)
        if outcome is None:
            return
        for update in outcome.updates:
            kinds = ["incident_opened"] * (update.id in outcome.alerted) + ["incident_ended"] * bool(update.ending)
            incident = self.site.store.incidents.find(update.id) if kinds else None
            for kind in kinds if incident and not incident["muted"] else ():
                self._publish("incidents", {"type": kind, "region": record["region"], "incident": incident})

    def _publish(self, topic: str, record: Record) -> None:
        self._records[topic].publish(String(data=json.dumps(record, allow_nan=False)))

    def _send(self, goal: Goal) -> None:
        message = PoseStamped()
        message.header.frame_id = self._frame
        message.header.stamp = self.node.get_clock().now().to_msg()
        position, turn = message.pose.position, message.pose.orientation
        position.x, position.y, position.z = goal.position
        turn.z = math.sin(goal.yaw / 2)
        turn.w = math.cos(goal.yaw / 2)
        self._goal_region.publish(String(data=goal.region))
        self._goal.publish(message)


def _within(lowest: float, given: Any) -> bool:
    return type(given) in (int, float) and lowest <= given <= 3600


@contextmanager
def ros_started(arguments: Sequence[str]) -> Iterator[None]:
    try:
        rclpy.init(args=["sqdvision", *arguments], signal_handler_options=SignalHandlerOptions.NO)
    except RuntimeError as error:
        raise SqdvisionError(
            f"ROS did not start: {error}. Check what follows --ros-args, such as -r image:=/camera/image_raw."
        ) from error
    try:
        yield
    finally:
        rclpy.try_shutdown()


@contextmanager
def patrol_nodes(site: RunningSite) -> Iterator[list[PatrolNode]]:
    """Several robots get the namespaces robot1, robot2 and so on."""
    vehicles = site.router.mobile
    nodes = list[PatrolNode]()
    with ExitStack() as stack:
        for vehicle in vehicles:
            nodes.append(each := PatrolNode(site, vehicle, f"robot{vehicle}" if len(vehicles) > 1 else None))
            stack.callback(each.node.destroy_node)
            site.notifier.listeners.append(each.hear)
            stack.callback(site.notifier.listeners.remove, each.hear)
        if len({each.node.get_fully_qualified_name() for each in nodes}) < len(nodes):
            raise SqdvisionError("Each robot needs a namespace of its own. Remap their topics, and not __ns.")
        yield nodes


def spin(nodes: Sequence[PatrolNode], stop: threading.Event) -> None:
    executor = SingleThreadedExecutor()
    for each in nodes:
        executor.add_node(each.node)
    while not stop.is_set():
        began = time.monotonic()
        executor.spin_once(timeout_sec=0.1)
        busy = time.monotonic() - began
        for each in nodes:
            each.check_timeout(busy if busy > 0.2 else 0.0)
    executor.shutdown()
