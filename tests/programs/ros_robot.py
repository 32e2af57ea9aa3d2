"""A robot on real rclpy, run by the tests in ROS's own environment. Its argument names what it does."""

import json
import math
import sys
import time
from collections import defaultdict
from functools import partial

import cv2
import numpy as np

from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph

PLACE, ELSEWHERE, RANDOM = landscape(3, (240, 180)), landscape(8, (240, 180)), np.random.default_rng(1)


def raw(pixels, frame="camera", stamp=None):
    image = Image(height=180, width=240, step=720, encoding="rgb8", data=pixels.tobytes())
    image.header.frame_id, image.header.stamp = frame, stamp or node.get_clock().now().to_msg()
    return image


def compressed(pixels, frame="camera"):
    data = cv2.imencode(".png", pixels[..., ::-1])[1].tobytes()
    return CompressedImage(header=raw(pixels, frame).header, format="rgb8; png compressed bgr8", data=data)


def until(condition, meanwhile=lambda: None):
    deadline = time.monotonic() + 40
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        meanwhile()
        spin(0.05)


def spin(seconds):
    end = time.monotonic() + seconds
    while time.monotonic() < end:
        rclpy.spin_once(node, timeout_sec=0.01)


class Robot:
    def __init__(self, name, camera, kind):
        self.heard = defaultdict(list)
        for topic in ("observations", "incidents", "errors", "notices", "goal_region", "goal"):
            message = PoseStamped if topic == "goal" else String
            node.create_subscription(message, f"{name}/{topic}", partial(self._hear, topic), KEPT)
        self.camera = node.create_publisher(kind, camera, qos_profile_sensor_data)
        self.picture = node.create_publisher(Image, f"{name}/picture", 10)
        self.compressed = node.create_publisher(CompressedImage, f"{name}/picture/compressed", 10)
        self.look, self.skip = (node.create_publisher(String, f"{name}/{each}", 10) for each in ("look", "skip"))
        publishers = self.camera, self.picture, self.compressed, self.look, self.skip
        until(lambda: self.goals and all(each.get_subscription_count() for each in publishers))

    def _hear(self, topic, message):
        if topic == "goal":
            at, turn = message.pose.position, message.pose.orientation
            yaw = math.degrees(math.atan2(2 * turn.w * turn.z, turn.w**2 - turn.z**2))
            self.heard[topic].append([message.header.frame_id, at.x, at.y, at.z, round(yaw, 6)])
        else:
            self.heard[topic].append(message.data if topic == "goal_region" else json.loads(message.data))

    @property
    def goals(self):
        return min(len(self.heard["goal"]), len(self.heard["goal_region"]))

    def visit(self, publisher, message, meanwhile=lambda: None):
        goals, seen = self.goals, len(self.heard["observations"])
        publisher.publish(message)
        until(lambda: self.goals > goals and len(self.heard["observations"]) > seen, meanwhile)


def patrol():
    robot = Robot("/yard/eyes", "/front/image", Image)
    for _ in range(10):  # On the way.
        robot.camera.publish(raw(ELSEWHERE))
        spin(0.02)
    late = raw(ELSEWHERE)
    frames = iter([late] * 8)
    robot.visit(
        robot.look, String(), lambda: robot.camera.publish(next(frames, None) or raw(photograph(PLACE, RANDOM)))
    )

    picture = compressed(photograph(PLACE, RANDOM), "門 2")
    picture.header.stamp.sec, picture.header.stamp.nanosec = 1748865600, 0
    robot.visit(robot.compressed, picture)
    robot.compressed.publish(picture)
    until(lambda: len(robot.heard["observations"]) == 3)

    robot.picture.publish(raw(PLACE, "nowhere"))
    until(lambda: len(robot.heard["errors"]) == 1)
    robot.look.publish(String(data="elsewhere"))
    until(lambda: len(robot.heard["errors"]) == 2)
    bad = raw(PLACE, "gate")
    bad.encoding = "32FC1"
    robot.visit(robot.picture, bad)
    robot.visit(robot.look, String(data="gate"))
    robot.visit(robot.skip, String(data="a shut door"))

    changed = PLACE.copy()
    changed[100:120, 140:160] = 240
    for second, place in enumerate([changed] * 4 + [PLACE] * 12):
        picture = raw(photograph(place, RANDOM), "gate")
        picture.header.stamp.sec += second  # An incident ends by the pictures' times, however fast they come.
        robot.visit(robot.picture, picture)
    for _ in range(13):
        robot.visit(robot.picture, raw(photograph(ELSEWHERE, RANDOM), "new"))
    until(lambda: len(robot.heard["incidents"]) == 2 and len(robot.heard["errors"]) == 5)
    return robot.heard


def pair():
    robots = [Robot(f"/robot{at}/sqdvision", f"/robot{at}/image/compressed", CompressedImage) for at in (1, 2)]

    def stream(robot):
        robot.camera.publish(compressed(photograph(PLACE, RANDOM)))

    for robot in robots * 2:
        spin(0.1)
        robot.visit(robot.look, String(), partial(stream, robot))
    return [robot.heard for robot in robots]


def reliabilities():
    """How the node subscribes to a reliable camera of large frames, and to best-effort pictures."""
    camera = node.create_publisher(Image, "/image", 1)
    pictures = node.create_publisher(Image, "/sqdvision/picture", qos_profile_sensor_data)
    look, heard = node.create_publisher(String, "/sqdvision/look", 10), []
    node.create_subscription(String, "/sqdvision/observations", lambda each: heard.append(json.loads(each.data)), KEPT)

    def asked(topic):
        return [each.qos_profile.reliability.name for each in node.get_subscriptions_info_by_topic(topic)]

    until(lambda: asked("/image") == ["RELIABLE"] and asked("/sqdvision/picture") == ["BEST_EFFORT"])
    until(lambda: all(each.get_subscription_count() for each in (camera, pictures, look)))
    planes = cv2.cvtColor(cv2.resize(PLACE, (1920, 1440)), cv2.COLOR_RGB2YUV_YV12).ravel()
    data = np.concatenate([planes[: 1920 * 1440], planes[1920 * 1440 :].reshape(2, -1).T.ravel()]).tobytes()
    large = Image(height=1440, width=1920, step=1920, encoding="nv21", data=data)
    look.publish(String())
    until(lambda: heard, lambda: camera.publish(large))
    until(lambda: len(heard) > 1, lambda: pictures.publish(raw(photograph(PLACE, RANDOM), "gate")))
    return heard[:2]


def record(path):
    from mcap.writer import Writer

    with open(path, "wb") as file:
        writer = Writer(file)
        writer.start("ros2")
        channel = writer.register_channel(
            "/image", "cdr", writer.register_schema("sensor_msgs/msg/Image", "ros2msg", b"")
        )
        for at in range(3):
            image = raw(PLACE + np.uint8(at))
            image.header.stamp.sec, image.header.stamp.nanosec = 1748865600 + at, 0
            writer.add_message(channel, (1748865700 + at) * 10**9, serialize_message(image), 0)
        writer.finish()


if __name__ == "__main__":  # pytest imports this file too, where there is no ROS.
    import rclpy
    from geometry_msgs.msg import PoseStamped
    from rclpy.qos import DurabilityPolicy, QoSProfile, qos_profile_sensor_data
    from rclpy.serialization import serialize_message
    from sensor_msgs.msg import CompressedImage, Image
    from std_msgs.msg import String

    KEPT = QoSProfile(depth=100, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    rclpy.init()
    node = rclpy.create_node("robot")
    print(
        json.dumps(
            {"patrol": patrol, "pair": pair, "record": record, "reliabilities": reliabilities}[sys.argv[1]](
                *sys.argv[2:]
            )
        )
    )
