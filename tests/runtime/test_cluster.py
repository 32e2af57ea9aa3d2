import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest
from distributed import Client
from helpers import ROOT, command, picture_site, quiet, records, save, story
from running_sites import changing_light
from servers import free_port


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
    env = {**os.environ, "PYTHONPATH": f"{tmp_path}:{ROOT / 'plugins/example'}"}
    message = command("run", site, "--once", "--cluster", cluster[0], status=1, env=env, cwd=tmp_path).stderr
    assert message.count("Worker tcp://127.0.0.1:") == message.count("lacks the statistic 'ewma' and cannot see") == 2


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
