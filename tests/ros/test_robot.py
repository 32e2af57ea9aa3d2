"""A robot's patrol, as far as it needs no ROS."""

import sys

import pytest
from click.testing import CliRunner
from helpers import gaussian_site, picture_site
from running_sites import running

from sqdvision.cli import sqdvision
from sqdvision.ros.robot import Robot


def refusal(path):
    result = CliRunner().invoke(sqdvision, ["ros", str(path), "--ros-args", "-r", "a:=b"], catch_exceptions=False)
    assert result.exit_code == 1 and not path.with_suffix(".state").exists()
    return result.output


def test_a_missing_rclpy_is_named(tmp_path, model_file, monkeypatch):
    monkeypatch.setitem(sys.modules, "rclpy", None)
    assert "needs ROS 2's rclpy" in refusal(picture_site(tmp_path, model_file, {"gate": None}))


def test_a_site_that_no_robot_could_patrol_is_refused(tmp_path, model_file):
    assert "no region is left for a robot" in refusal(picture_site(tmp_path, model_file, {"gate": "pictures"}))
    assert "'r0' takes no pictures" in refusal(gaussian_site(tmp_path / "site.toml", [[0, 0], [1, 1]]))
    (tmp_path / "site.toml").write_text('[[region]]\nname = "gate"\nlearn = 20\n')
    assert "'gate' has no position" in refusal(tmp_path / "site.toml")


@pytest.mark.parametrize(("edges", "expected"), [("", "ac"), ('edges = [["a", "b"], ["b", "c"]]', "abc")])
def test_a_region_with_its_own_camera_is_a_goal_only_on_the_way(tmp_path, model_file, edges, expected):
    path = picture_site(tmp_path, model_file, {"a": None, "b": "pictures", "c": None}, f"[routing]\n{edges}")
    with running(path) as site:
        robot = Robot(site, "1")
        assert {robot.move_on(robot.goal.region).region for _ in range(200)} == set(expected)
        assert [robot.wants_picture(name) for name in "abc"] == [True, False, True]
