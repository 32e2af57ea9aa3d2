"""The node against real rclpy. `.ci/ros` installs that, and runs this."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
from datetime import datetime

import httpx
import numpy as np
import pytest
from helpers import PLACE, ROOT, events, near, picture_site

from sqdvision.imaging.feeds.recorded.recordings import open_recording

pytestmark = pytest.mark.slow
PAGE = (ROOT / "docs/robots.md").read_text()


class Ros:
    def __init__(self, python, folder, spawn):
        self.python, self.spawn = python, spawn
        own = {
            "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
            "ROS_STATIC_PEERS": "",
            "ROS_DOMAIN_ID": str(1 + os.getpid() % 100),
            "ROS_HOME": str(folder / "ros"),
        }
        self.settings = {"cwd": folder, "env": os.environ | own}

    def run(self, *arguments, status=0):
        line = [self.python, *map(str, arguments)]
        done = subprocess.run(line, capture_output=True, text=True, timeout=120, **self.settings)
        assert done.returncode == status and "Traceback" not in done.stderr, done.stderr
        return done

    def robot(self, *arguments):
        return json.loads(self.run("-P", ROOT / "tests/programs/ros_robot.py", *arguments).stdout)

    def node(self, *arguments):
        node = self.spawn("-m", "sqdvision", "ros", *arguments, program=[self.python], **self.settings)
        assert "Its first goal is" in node.stdout.readline(), node.communicate()
        return node


def stop(node):
    node.send_signal(signal.SIGINT)
    said = node.communicate(timeout=30)[1]
    assert node.returncode == 0 and "Traceback" not in said, said


@pytest.fixture
def ros(tmp_path, spawn):
    if not (python := os.environ.get("ROS_PYTHON")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("It needs rclpy. Run .ci/ros.")
    return Ros(python, tmp_path, spawn)


def test_the_page_leads_from_a_camera_to_the_next_goal(ros, tmp_path):
    shutil.copytree(ROOT / "calibration_data", tmp_path / "calibration_data")
    for name, text in re.findall(r"Save this as\s`([\w.]+)`:\n\n```\w+\n(.*?)```", PAGE, re.DOTALL):
        (tmp_path / name).write_text(text)
    printed = {}
    for line in "".join(re.findall(r"```sh\n(.*?)```", PAGE, re.DOTALL)).splitlines():
        program, *arguments = shlex.split(line)
        if arguments[0] == "ros":
            node = ros.node(*arguments[1:])
        else:
            printed[arguments[0]] = ros.run(*["-m", program] * (program == "sqdvision"), *arguments).stdout
    stop(node)

    assert {*printed["robot.py"].splitlines(), "..."} == set(
        re.search(r"```text\n(.*?)```", PAGE, re.DOTALL)[1].splitlines()
    )
    stored = [json.loads(line) for line in printed["events"].splitlines()]
    assert {(each["status"], each["source"]) for each in stored} == {("ok", "/camera/image_raw")}
    alarm = next(each for each in stored if each["alarm"])
    assert alarm["region"] == "shed" and alarm["index"] >= 4


def test_a_patrol_with_good_and_bad_pictures(ros, tmp_path, model_file):
    tail = '[[region]]\nname = "new"\nposition = [1, 2]\nheading = 315\nlearn = 12\n'
    site = picture_site(tmp_path, model_file, {"gate": None, "門 2": None}, tail)
    remapped = "-r __ns:=/yard -r __node:=eyes -r image:=/front/image -p frame:=odom -p settle:=0 -p timeout:=3"
    node = ros.node(site, "--ros-args", *remapped.split(), "--", "--state", "state")
    heard = ros.robot("patrol")
    stop(node)

    look, picture, repeated, *rest = heard["observations"]
    assert (look["region"], look["status"], look["source"]) == ("gate", "ok", "/front/image")
    assert (picture["region"], picture["status"]) == ("門 2", "ok") and repeated == picture
    assert datetime.fromisoformat(picture["time"]).timestamp() == 1748865600
    assert [each["status"] for each in rest] == ["unreadable"] * 3 + ["ok"] * 16 + ["learning"] * 12 + ["ok"]
    assert [each for each in events(tmp_path / "state") if each["type"] == "observation"] == [look, picture, *rest]

    reasons = "no region 'nowhere'.*frame_id", "no region 'elsewhere'", "32FC1", "No frame came on /front/image", "door"
    for error, reason in zip(heard["errors"], reasons, strict=True):
        assert re.search(reason, error["reason"])
    opened, ended = heard["incidents"]
    assert (opened["type"], opened["region"], ended["type"]) == ("incident_opened", "gate", "incident_ended")
    assert near(opened["incident"]["box"]) and ended["incident"]["ending"] == "gone"
    assert ("new", "watching") in [(each["region"], each["notice"]) for each in heard["notices"]]

    poses = {"gate": ["odom", 0, 0, 0, 0], "門 2": ["odom", 5, 4, 0, 0], "new": ["odom", 1, 2, 0, 135]}
    assert heard["goal"] == [poses[name] for name in heard["goal_region"]]
    assert len(heard["goal"]) == 3 + len(rest) and len(set(heard["goal_region"])) > 1


def test_two_robots_with_compressed_streams_keep_to_their_parts(ros, tmp_path, model_file):
    tail = '[routing]\nvehicles = 2\npartition = [["a", "b"], ["c", "d"]]\n'
    site = picture_site(tmp_path, model_file, dict.fromkeys("abcd"), tail)
    node = ros.node(site, "--port", 0, "--ros-args", "-p", "image_transport:=compressed", "-p", "settle:=0.1")
    first, second = ros.robot("pair")
    address = next(found[0] for line in node.stdout if (found := re.search(r"http://127.0.0.1:\d+", line)))
    token = (tmp_path / "site.state/token").read_text().strip()
    routing = httpx.get(f"{address}/api/v1/routing", headers={"authorization": f"Bearer {token}"}).json()
    stop(node)

    assert set(first["goal_region"]) <= set("ab") and set(second["goal_region"]) <= set("cd")
    assert [(each["source"], each["status"]) for each in events(tmp_path / "site.state")] == [
        (f"/robot{at}/image/compressed", "ok") for at in (1, 2, 1, 2)
    ]
    assert list(routing["vehicles"]) == ["1", "2"]


@pytest.mark.parametrize(
    ("arguments", "said"), [("-r nonsense", "follows --ros-args"), ("-p settle:=soon", "settle is 'soon'. Give 0 to")]
)
def test_bad_ros_arguments_are_named(ros, tmp_path, model_file, arguments, said):
    site = picture_site(tmp_path, model_file, {"gate": None})
    assert said in ros.run("-m", "sqdvision", "ros", site, "--ros-args", *arguments.split(), status=1).stderr


def test_a_bag_of_rclpys_messages_is_read(ros, tmp_path):
    ros.robot("record", "one.mcap")
    shots = list(open_recording(tmp_path / "one.mcap").read())
    assert np.array_equal([each.picture.pixels for each in shots], [PLACE + np.uint8(at) for at in range(3)])
    assert [each.time.timestamp() for each in shots] == [1748865600, 1748865601, 1748865602]


def test_it_subscribes_as_reliably_as_each_publisher_allows(ros, tmp_path, model_file):
    node = ros.node(picture_site(tmp_path, model_file, {"gate": None}), "--ros-args", "-p", "settle:=0")
    heard = ros.robot("reliabilities")
    stop(node)
    assert [(each["source"], each["status"]) for each in heard] == [("/image", "ok"), ("/sqdvision/picture", "ok")]
