"""A plugin that fails or hangs costs one region its watch, and nobody takes that region for quiet."""

import json
import os
from concurrent.futures import ThreadPoolExecutor

import pytest
from helpers import events, eventually, picture_site, quiet, save
from servers import Subscriber, Web, broker, free_port

from sqdvision.imaging.pictures.picture import to_jpeg

# The file `order` beside it says what it does. It also shortens the waits, which are read as they are used.
PLUGIN = """
import time
from pathlib import Path
import numpy as np, sqdvision
from sqdvision.cli import common
from sqdvision.site.execution import watchdog
from sqdvision.site.running.regions import freshness

freshness.HANG_SECONDS, watchdog.STANDSTILL_SECONDS = 4.0, 6.0
ORDER = Path(__file__).with_name("order")

def obey():
    while ORDER.read_text() == "hang":
        if ORDER.with_name("impatient").exists():
            common.STOP_SECONDS = 2.0
        ORDER.with_name("hanging").touch()
        time.sleep(0.05)
    if ORDER.read_text() == "fail":
        raise ZeroDivisionError("out of luck")

class Moody:
    def __init__(self, hypotheses): self.hypotheses = hypotheses
    def start(self, channels): return np.zeros(channels)
    def update(self, state, observations):
        obey()
        state = np.maximum(0, state + self.hypotheses.log_ratios(observations)[:, 0])
        return state, state

class Even:
    def __init__(self, site): pass
    def probabilities(self, values):
        obey()
        return np.full(values.shape, 1 / values.shape[1])

@sqdvision.hookimpl
def sqdvision_register_statistics(register): register("moody", Moody)
@sqdvision.hookimpl
def sqdvision_register_policies(register): register("even", Even)
"""
MOODY = 'statistic = "moody"\nthreshold = 50\n'  # of the last region
JPEGS = [to_jpeg(each, 95) for each in quiet(40, 1)]


@pytest.fixture
def order(tmp_path, monkeypatch):
    info = tmp_path / "moody-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: moody\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[sqdvision]\nmoody = moody\n")
    (tmp_path / "moody.py").write_text(PLUGIN)
    (tmp_path / "order").write_text("")
    monkeypatch.setenv("PYTHONPATH", os.pathsep.join(filter(None, [str(tmp_path), os.environ.get("PYTHONPATH")])))
    return (tmp_path / "order").write_text


def states(server):
    return {each["name"]: each["state"] for each in server.http.get("/api/v1/regions").json()["regions"]}


def told(hook):
    return [(each["type"], each["region"], each["reason"]) for each in (json.loads(body) for _, body in hook.posts)]


def post(server, name, number):
    return server.http.post(f"/api/v1/regions/{name}/observations", content=JPEGS[number])


@pytest.mark.parametrize("feed", ["camera", "folder", pytest.param("worker", marks=pytest.mark.slow)])
def test_an_error_takes_only_its_region_offline_until_it_is_mended(server, tmp_path, model_file, order, feed):
    with Web(JPEGS) as camera, Web() as hook:
        source = save(tmp_path / "in", quiet(1, 1)) if feed == "folder" else f"{camera.address}/snapshot"
        tail = f'{MOODY}[[output]]\nname = "webhook"\nurl = "{hook.address}/hook"\n'
        path = picture_site(tmp_path, model_file, {"yard": None, "gate": source}, tail)
        server.start_with(path, *(["--workers", 2] if feed == "worker" else []))
        eventually(lambda: states(server)["gate"] == "quiet", 120)
        order("fail")
        save(tmp_path / "in", quiet(2, 2), start=1)
        ((kind, region, reason),) = eventually(lambda: told(hook))
        assert (kind, region) == ("region_offline", "gate") and "ZeroDivisionError: out of luck" in reason
        assert post(server, "yard", 0).is_success
        assert states(server) == {"yard": "quiet", "gate": "offline"}
        order("")
        eventually(lambda: [each[0] for each in told(hook)] == ["region_offline", "region_online"])
        if feed == "folder":
            eventually(lambda: len(events(tmp_path / "state", regions=("gate",))) == 3)


@pytest.mark.parametrize("feed", ["camera", "posted"])
def test_a_hang_shows_everywhere_and_sigterm_still_works(server, tmp_path, model_file, spawn, order, feed):
    broker(spawn, port := free_port(), tmp_path)
    heard = Subscriber(port)
    with Web(JPEGS) as camera, ThreadPoolExecutor() as pool:
        tail = f'{MOODY}[[output]]\nname = "mqtt"\nurl = "mqtt://127.0.0.1:{port}"\n'
        source = f"{camera.address}/snapshot" if feed == "camera" else None
        server.start_with(picture_site(tmp_path, model_file, {"yard": None, "gate": source}, tail))
        assert post(server, "gate", 0).is_success
        eventually(lambda: heard.latest.get("sqdvision/regions/gate/state") == b"quiet")
        order("hang")
        replies = [pool.submit(post, server, "gate", number) for number in (1, 2)]
        eventually(lambda: heard.latest["sqdvision/regions/gate/state"] == b"offline" and heard.events)
        assert heard.events[0]["type"] == "region_offline" and "may have hung" in heard.events[0]["reason"]
        assert [each.result().status_code for each in replies] == [409, 409]
        assert server.http.patch("/api/v1/settings/regions/gate", json={"name": "door"}).status_code == 409
        assert post(server, "yard", 0).is_success
        assert states(server) == {"yard": "quiet", "gate": "offline"}
        assert 'sqdvision_region_state{region="gate",state="offline"} 1' in server.http.get("/metrics").text
        server.process.terminate()
        assert server.process.wait(15) == 0
    heard.client.loop_stop()


def test_sigterm_ends_a_run_whose_main_thread_hangs(tmp_path, model_file, spawn, order):
    path = picture_site(tmp_path, model_file, {"gate": save(tmp_path / "in", quiet(2, 1))}, MOODY)
    (tmp_path / "impatient").touch()
    order("hang")
    process = spawn("run", path, "--once")
    eventually((tmp_path / "hanging").exists)
    process.terminate()
    assert process.wait(15) == 1
    assert "A plugin may have hung" in process.stderr.read()


@pytest.mark.slow
def test_a_policy_that_hangs_ends_the_site(server, tmp_path, model_file, order):
    (tmp_path / "impatient").touch()
    with Web(JPEGS) as camera:
        sources = {"yard": None, "shed": None, "gate": f"{camera.address}/snapshot"}
        server.start_with(picture_site(tmp_path, model_file, sources, '[routing]\npolicy = "even"\n'))
        eventually(lambda: states(server)["gate"] == "quiet")
        order("hang")
        assert server.process.wait(40) == 1
