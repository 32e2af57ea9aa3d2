import json
import os
import signal
from contextlib import closing

import cv2
import pytest
from helpers import command, events, eventually, picture_site, quiet, records, save, story
from servers import Web, free_port, rtsp_camera

from sqdvision.imaging.feeds.live.feed_plugins import open_live
from sqdvision.imaging.pictures.picture import to_jpeg

JPEGS = [to_jpeg(each, 95) for each in quiet(30, 5)]
PASSWORD = "s3@cr:e%41t"
SECRET = {**os.environ, "CAMERA_PASSWORD": PASSWORD}


def notices(state, region):
    return [each["notice"] for each in events(state, notices=True, regions=(region,))]


@pytest.mark.parametrize("auth", ["basic", "digest"])
@pytest.mark.parametrize("path", ["snapshot", "mjpeg"])
def test_http_feeds_sign_in_and_never_show_the_password(model_file, tmp_path, auth, path):
    with Web(JPEGS, auth, ("me", PASSWORD)) as camera:
        address = camera.address.replace("//", "//me:${CAMERA_PASSWORD}@") + f"/{path}"
        done = command(
            "watch",
            model_file,
            address,
            "--rate",
            10,
            "--pictures",
            4,
            "--duration",
            30,
            "--json",
            "--report",
            tmp_path / "r.html",
            env=SECRET,
        )
        refused = command(
            "watch", model_file, address, "--duration", 3, env={**os.environ, "CAMERA_PASSWORD": "s3wrong"}
        )
    assert [json.loads(line)["status"] for line in done.stdout.splitlines()] == ["ok"] * 4
    assert "401" in refused.stderr
    assert "s3" not in done.stdout + done.stderr + refused.stdout + refused.stderr
    assert "s3@" not in (tmp_path / "r.html").read_text()


@pytest.mark.parametrize("transport", ["tcp", "udp"])
def test_rtsp_is_calibrated_and_watched(tmp_path, spawn, transport):
    port, folder = free_port(), save(tmp_path / "loop", quiet(30))
    rtsp_camera(spawn, port, folder, login=("me", PASSWORD))
    live = (f"rtsp://me:${{CAMERA_PASSWORD}}@127.0.0.1:{port}/camera", "--feed", f"transport={transport}", "--rate", 10)
    assert records("calibrate", *live, "--pictures", 15, "-o", tmp_path / "m.sqd", env=SECRET)[0]["pictures"] == 15
    save(tmp_path / "next", story(15, 15))
    for index in range(30):
        os.replace(tmp_path / f"next/{index}.jpg", folder / f"{index}.jpg")
    seen = records("watch", tmp_path / "m.sqd", *live, "--pictures", 40, "--duration", 60, env=SECRET)
    assert {each["alarm"] for each in seen if each["type"] == "observation"} == {True, False}


@pytest.mark.slow
def test_a_camera_that_is_down_or_hangs_is_offline_while_the_others_go_on(tmp_path, model_file, spawn):
    port, state = free_port(), tmp_path / "state"
    with Web(JPEGS) as other:
        sources = {"stream": f"rtsp://me:{PASSWORD}@127.0.0.1:{port}/camera", "other": f"{other.address}/snapshot"}
        process = spawn("run", picture_site(tmp_path, model_file, sources), "--state", state)
        eventually(lambda: notices(state, "stream") == ["offline"])
        camera = rtsp_camera(spawn, port, save(tmp_path / "loop", quiet(30)))
        eventually(lambda: notices(state, "stream") == ["offline", "online"])
        camera.send_signal(signal.SIGSTOP)
        before = len(events(state, regions=("other",)))
        eventually(lambda: len(notices(state, "stream")) == 3)
        assert len(events(state, regions=("other",))) > before + 5
        camera.send_signal(signal.SIGCONT)
        eventually(lambda: notices(state, "stream") == ["offline", "online"] * 2)
        process.terminate()
        output = "".join(process.communicate(timeout=30))
    assert process.returncode == 0
    assert "s3@cr" not in output
    assert b"s3@cr" not in (state / "state.db").read_bytes()


@pytest.mark.parametrize(
    ("fault", "reason"),
    [("frozen", "repeats one frame"), ("corrupt", "corrupt"), ("hang", "Nothing came"), ("dead", "Check the camera")],
)
@pytest.mark.parametrize("path", ["snapshot", "mjpeg"])
def test_each_fault_is_reported_and_recovered_from(fault, reason, path):
    heard = []
    with (
        Web(JPEGS) as camera,
        closing(open_live(f"{camera.address}/{path}", 0.05, lambda *notice: heard.append(notice), silence=2)) as feed,
    ):
        eventually(lambda: feed.take(0.2))
        heard.clear()
        camera.fault = fault
        eventually(lambda: (feed.take(0.2), heard)[1])
        assert heard[0][0] == "offline"
        assert reason in heard[0][1]
        camera.fault = None
        eventually(lambda: (shot := feed.take(0.2)) and shot.picture)
        assert heard[-1][0] == "online"


def test_a_slow_taker_gets_the_newest_frame_and_a_new_size_is_reported():
    heard = []
    with (
        Web(JPEGS) as camera,
        closing(open_live(f"{camera.address}/mjpeg", 1, lambda *notice: heard.append(notice))) as feed,
    ):
        assert eventually(lambda: feed.take(0.2)).picture.size == (240, 180)
        camera.jpegs, before = [to_jpeg(cv2.resize(each, (480, 360))) for each in quiet(9)], feed.dropped
        eventually(lambda: feed.dropped > before + 10)
        assert feed.take(1).picture.size == (480, 360)
    assert heard == [("resized", "The pictures are now 480x360.")]


def test_a_device_goes_through_ffmpeg(tmp_path):
    """FFmpeg's own test device stands in for a camera."""
    with closing(open_live("device://testsrc=size=64x48,realtime", 0.1, print, {"format": "lavfi"})) as feed:
        assert eventually(lambda: feed.take(0.2)).picture.size == (64, 48)
    assert (
        "No picture came"
        in command("calibrate", f"device://{tmp_path}/none", "--pictures", 9, "-o", tmp_path / "m", status=1).stderr
    )
