import asyncio
import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing, contextmanager

import httpx
import numpy as np
import pytest
from distributed import Client
from helpers import (
    ROOT,
    command,
    events,
    eventually,
    importing_from,
    near,
    picture_site,
    quiet,
    records,
    save,
    story,
    with_box,
)
from networks import with_real_weights
from running_sites import changing_light
from servers import Web, free_port

from sqdvision.imaging.pictures.picture import to_jpeg
from sqdvision.site.execution.live_worker import Request, Resident, answer
from sqdvision.site.pipeline.schema import RegionTable


@pytest.fixture
def cluster(spawn, tmp_path_factory):
    """A real scheduler and two workers, which run in another folder."""
    address = f"tcp://127.0.0.1:{(port := free_port())}"
    settings = {
        "stderr": subprocess.DEVNULL,
        "cwd": tmp_path_factory.mktemp("dask"),
        "program": [sys.executable, "-m", "dask"],
    }
    local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
    spawn("scheduler", "--port", port, *local, **settings)
    workers = [spawn("worker", address, "--nthreads", 1, "--no-nanny", *local, **settings) for _ in range(2)]
    with Client(address, timeout=60) as client:
        client.wait_for_workers(2, 60)
    return address, workers


def contents(state):
    with closing(sqlite3.connect(state / "state.db")) as database:
        queries = (
            "* FROM regions",
            "* FROM marks",
            "* FROM exemplars ORDER BY region, serial",
            "* FROM sights",
            "record FROM observations",
            "region, opened, ended, alarms, pictures FROM incidents",
        )
        rows = [database.execute(f"SELECT {each}").fetchall() for each in queries]
    return rows, {each.name: each.read_bytes() for each in (state / "pictures").iterdir()}


@pytest.mark.slow
def test_results_equal_one_processs_though_a_worker_is_killed(cluster, spawn, tmp_path, model_file):
    address, workers = cluster
    for seed, name in enumerate("abc"):
        save(tmp_path / name, story(31 + seed, 20, 120 - 30 * seed, seed))
    save(tmp_path / "d", changing_light(70))
    picture_site(tmp_path, model_file, {name: name for name in "dabc"})
    alone = records("run", "site.toml", "--once", "--state", "alone", cwd=tmp_path)
    process = spawn("run", "site.toml", "--once", "--json", "--state", "shared", "--cluster", address, cwd=tmp_path)
    first = process.stdout.readline()
    workers[0].kill()
    assert [json.loads(line) for line in [first, *process.stdout]] == alone
    assert process.wait() == 0
    assert contents(tmp_path / "shared") == contents(tmp_path / "alone")
    assert contents(tmp_path / "shared")[0][2], "nothing was learnt"
    simulate = ("simulate", ROOT / "pipelines/dwell.toml", "--runs", 2500, "--seed", 3)
    assert records(*simulate, "--cluster", address) == records(*simulate)


def test_a_worker_that_lacks_a_plugin_or_a_file_is_named(cluster, tmp_path, model_file):
    info = tmp_path / "ewma-1.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Name: ewma\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[sqdvision]\newma = sqdvision_ewma\n")
    save(tmp_path / "a", quiet(2))
    # Only this process's own working folder holds the pictures.
    site = picture_site(tmp_path, model_file, {"a": "/proc/self/cwd/a"}, 'statistic = "ewma"')
    env = importing_from(tmp_path, ROOT / "plugins/example")
    message = command("run", site, "--once", "--cluster", cluster[0], status=1, env=env, cwd=tmp_path).stderr
    assert message.count("Worker tcp://127.0.0.1:") == message.count("lacks the statistic 'ewma' and cannot see") == 2


def test_a_worker_that_lacks_weights_is_named_and_goes_on(cluster, tmp_path, model_file):
    save(tmp_path / "a", quiet(2))
    site = picture_site(tmp_path, model_file, {"a": "a"})
    with with_real_weights():  # The workers were started with none.
        done = command("run", site, "--once", "--json", "--cluster", cluster[0])
    assert done.stderr.count("Worker tcp://127.0.0.1:") == done.stderr.count("Run `sqdvision weights --to") == 2
    assert [json.loads(line)["status"] for line in done.stdout.splitlines()] == ["ok"] * 2


@pytest.mark.slow
def test_local_workers_calibrate_the_same_models(tmp_path):
    for name in ("one", "many"):
        tables = (
            f'[[region]]\nname = "{at}"\nmodel = "{name}{at}.sqd"\nquiet = "{ROOT}/calibration_data/region{at}/quiet"\n'
            for at in (1, 2)
        )
        (tmp_path / f"{name}.toml").write_text("".join(tables))
    command("calibrate-site", tmp_path / "one.toml")
    assert command("calibrate-site", tmp_path / "many.toml", "--workers", 2).stderr == ""
    assert all((tmp_path / f"one{at}.sqd").read_bytes() == (tmp_path / f"many{at}.sqd").read_bytes() for at in (1, 2))


@contextmanager
def served(spawn, site, state, address):
    env = {**os.environ, "SQDVISION_TOKEN": "operator"}
    process = spawn("serve", site, "--state", state, "--port", 0, "--cluster", address, env=env)
    line = process.stdout.readline()
    assert line, process.stderr.read()
    base, headers = line.split()[2].rstrip(".") + "/api/v1", {"authorization": "Bearer operator"}
    with httpx.Client(base_url=base, headers=headers, timeout=60, trust_env=False) as http:
        yield http
    process.terminate()
    assert "Traceback" not in process.communicate(timeout=30)[1]
    assert process.returncode == 0


@pytest.mark.slow
def test_a_live_region_says_which_weights_its_worker_lacks(cluster, spawn, tmp_path, model_file):
    with Web(jpegs()) as gate, with_real_weights():  # The workers were started with none.
        site = picture_site(tmp_path, model_file, {"gate": f"{gate.address}/snapshot"})
        with served(spawn, site, tmp_path / "state", cluster[0]) as http:
            goes_on(tmp_path / "state", "gate", 1)
            limitation = http.get("/regions").json()["regions"][0]["limitation"]
    assert limitation.startswith("On the worker tcp://127.0.0.1:") and "sqdvision weights" in limitation


def jpegs(**scene):
    return [to_jpeg(each, 95) for each in quiet(30, 5, **scene)]


def goes_on(state, name, pictures=5):
    before = len(events(state, regions=(name,)))
    eventually(lambda: len(events(state, regions=(name,))) >= before + pictures)
    return events(state, regions=(name,))[-1]


@pytest.mark.slow
def test_live_regions_outlive_a_worker_and_obey_the_operator(cluster, spawn, tmp_path, model_file):
    (address, workers), state = cluster, tmp_path / "state"
    with Web(jpegs(), "basic", ("me", "s3cret")) as gate, Web(jpegs()) as yard:
        sources = {"gate": gate.address.replace("//", "//me:s3cret@"), "yard": yard.address}
        site = picture_site(tmp_path, model_file, {name: f"{each}/snapshot" for name, each in sources.items()})
        with served(spawn, site, state, address) as http:
            assert not goes_on(state, "gate", 12)["alarm"]
            gate.jpegs = yard.jpegs = jpegs(place=with_box())
            opened = {name: eventually(lambda name=name: goes_on(state, name)["incidents"])[0] for name in sources}
            assert all(near(each["box"]) for each in opened.values())

            before = events(state)
            workers[0].kill()
            eventually(lambda: len(events(state, notices=True)) == 2)
            offline, online = events(state, notices=True)
            assert (offline["notice"], online["notice"], online["region"]) == ("offline", "online", offline["region"])
            assert "worker" in offline["reason"]
            for name in sources:
                assert [each["id"] for each in goes_on(state, name)["incidents"]] == [opened[name]["id"]]
            assert events(state)[: len(before)] == before

            for name, verdict in (("gate", "accepted"), ("yard", "false")):
                http.patch(f"/incidents/{opened[name]['id']}", json={"review": verdict}).raise_for_status()
                assert goes_on(state, name, 10)["incidents"] == []
            assert http.get("/regions/gate/pictures/latest").content.startswith(b"\xff\xd8")
            eventually(lambda: http.get(f"/incidents/{opened['gate']['id']}/clip").is_success)

            right_half_off = np.tile(np.where(np.arange(240) < 120, 255, 0).astype(np.uint8), (180, 1))
            http.put("/regions/gate/mask", content=to_jpeg(right_half_off, 100)).raise_for_status()
            gate.jpegs = jpegs(place=with_box(at=(190, 60), colour=(250, 20, 20)))
            assert goes_on(state, "gate", 10)["incidents"] == []

            http.patch("/settings/regions/yard", json={"paused": True}).raise_for_status()
            paused = events(state, regions=("yard",))
            goes_on(state, "gate", 10)
            assert events(state, regions=("yard",)) == paused
            http.patch("/settings/regions/yard", json={"paused": False}).raise_for_status()
            goes_on(state, "yard")
            http.patch("/settings/regions/yard", json={"name": "court"}).raise_for_status()
            goes_on(state, "court")

            added = {"name": "new", "address": f"{yard.address}/snapshot", "rate": 10, "learn": 12}
            http.post("/cameras", json=added).raise_for_status()
            eventually(lambda: goes_on(state, "new")["status"] == "ok")
    for name in ("gate", "court", "new"):
        indices = [each["index"] for each in events(state, regions=(name,))]
        assert indices == list(range(len(indices)))
    assert b"s3cret" not in (state / "state.db").read_bytes()


def test_a_worker_checks_an_address_from_the_page_and_says_what_it_lacks():
    def opened(source, checked):
        async def ask():
            reply = await answer(Request("key", Resident.open, RegionTable(name="gate", source=source), checked))
            await answer(Request("key", Resident.close))
            return reply

        return asyncio.run(ask())

    state, reason = opened("device://testsrc", True)
    assert state == "failed"
    assert "network cameras only" in reason
    assert "NO_SUCH_PASSWORD is not set" in opened("http://me:${NO_SUCH_PASSWORD}@127.0.0.1/", False)[1]
