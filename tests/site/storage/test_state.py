import csv
import io
import json
import os
import random
import resource
import shutil
import signal
import sqlite3
import time
from contextlib import closing
from functools import partial

import psutil
import pytest
from helpers import ROOT, command, eventually, picture_site, quiet, records, save, story

import sqdvision
from sqdvision.site.storage.history import stored_events
from sqdvision.site.storage.store import Store


@pytest.fixture
def site(tmp_path, model_file):
    save(tmp_path / "a", story(20, 15, 45))
    save(tmp_path / "b", story(40, 10, 0, seed=2))
    return picture_site(tmp_path, model_file, {"a": "a", "=b": "b"})


def stored(state):
    return list(stored_events(state)) if (state / "state.db").exists() else []


def stored_incidents(state):
    with Store(state) as store:
        found = store.incidents.newest(before=10**6, region="", limit=100)
        assert found
        return [(each, [store.incidents.picture(each["id"], kind) for kind in each["pictures"]]) for each in found]


def test_regions_take_turns_and_each_matches_watch(site, model_file):
    seen = records("run", site, "--once")
    assert [(each["region"], each["index"]) for each in seen[:4]] == [("a", 0), ("=b", 0), ("a", 1), ("=b", 1)]
    alone = records("watch", model_file, site.parent / "a", "--rate", 10)
    assert [each["statistic"] for each in seen if each["region"] == "a"] == [each["statistic"] for each in alone]
    assert all(sum(each["routing"].values()) == pytest.approx(1) for each in seen)
    assert seen[40]["routing"]["a"] > seen[38]["routing"]["a"]


@pytest.mark.slow
def test_killed_at_random_moments_it_stores_what_an_unbroken_run_stores(site, tmp_path, spawn):
    unbroken, moments, interrupted = records("run", site, "--once", "--state", tmp_path / "whole"), random.Random(0), 0
    state = tmp_path / "broken"
    while len(stored(state)) < len(unbroken):
        process = spawn("run", site, "--once", "--json", "--state", state)
        process.stdout.readline()
        time.sleep(moments.uniform(0, 0.06))
        process.kill()
        interrupted += process.wait() == -signal.SIGKILL
    assert interrupted >= 2
    assert records("run", site, "--once", "--state", state) == []
    assert records("events", "--state", state) == unbroken
    assert stored_incidents(state) == stored_incidents(tmp_path / "whole")


@pytest.mark.skipif(os.cpu_count() < 2, reason="one core needs no helper processes")
@pytest.mark.parametrize("victim", ["parent", "helpers"])
def test_helper_processes_and_their_parent_end_together(site, spawn, victim):
    process = spawn("run", site, "--once", "--json")
    process.stdout.readline()
    helpers = psutil.Process(process.pid).children()
    assert helpers
    for each in helpers if victim == "helpers" else [process]:
        each.kill()
    said = process.communicate(timeout=30)[1]  # It returns once no process holds the pipes.
    assert ("helper process died" in said) == (victim == "helpers")


def test_events_filters_and_exports_no_formula(site, tmp_path):
    os.utime(tmp_path / "a/3.jpg", (1e9, 1e9))
    seen, state = (
        records("run", site, "--once", "--state", tmp_path / "state"),
        ("events", "--state", tmp_path / "state"),
    )
    assert records(*state, "--alarms", "--region", "=b") == [
        each for each in seen if each["alarm"] and each["region"] == "=b"
    ]
    assert [each["index"] for each in records(*state, "--until", "2002-01-01")] == [3]
    assert len(records(*state, "--since", "1h")) == len(seen) - 1
    rows = list(csv.DictReader(io.StringIO(command(*state, "--csv").stdout)))
    assert {row["region"] for row in rows} == {"a", "'=b"}
    assert float(rows[0]["score"]) == seen[0]["score"]


@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_folder_is_followed_until_a_signal(tmp_path, model_file, spawn, stop):
    folder, state = save(tmp_path / "in", quiet(2), start=5), tmp_path / "state"
    site = picture_site(tmp_path, model_file, {"a": "in"})
    process = spawn("run", site, "--state", state)
    eventually(lambda: len(stored(state)) == 2)
    assert "in use by another" in command("run", site, "--state", state, status=1).stderr
    whole = (save(tmp_path / "spare", quiet(1, 4)) / "0.jpg").read_bytes()
    (folder / "1.jpg").write_bytes(whole[:3000])
    save(folder, quiet(1, 3), start=9)
    eventually(lambda: len(stored(state)) == 3)
    (folder / "1.jpg").write_bytes(whole)
    eventually(lambda: len(stored(state)) == 4)
    process.send_signal(stop)
    assert process.wait(20) == 0
    assert [(each["source"][-5], each["status"]) for each in stored(state)] == [(name, "ok") for name in "5691"]


@pytest.mark.slow
def test_a_full_disk_loses_nothing(site, tmp_path):
    unbroken = records("run", site, "--once", "--state", tmp_path / "whole")
    size = (tmp_path / "whole/state.db").stat().st_size
    for room in range(size, 2 * size, size // 10):  # Until the first pictures fit.
        small_disk = partial(resource.setrlimit, resource.RLIMIT_FSIZE, (room, room))
        failed = command("run", site, "--once", "--state", tmp_path / "state", status=1, preexec_fn=small_disk)
        assert "disk is full" in failed.stderr
        if stored(tmp_path / "state"):
            break
    assert 0 < len(stored(tmp_path / "state")) < 130
    command("run", site, "--once", "--state", tmp_path / "state")
    assert stored(tmp_path / "state") == unbroken


def test_a_changed_model_or_statistic_is_refused_until_asked(tmp_path, model_file):
    shutil.copy(model_file, tmp_path / "m.sqd")
    save(tmp_path / "a", story())
    site = picture_site(tmp_path, "m.sqd", {"a": "a"})
    run = ("run", site, "--once", "--state", tmp_path / "state")
    before, text = records(*run), site.read_text()
    site.write_text('statistic = "glr"\n' + text)
    assert "statistic or threshold" in command(*run, status=1).stderr
    site.write_text(text + "prior = 0.2")
    assert "pipeline has changed" in command(*run).stderr
    sqdvision.calibrate(quiet(12, 7)).save(tmp_path / "m.sqd")
    assert "model of region 'a' has changed" in command(*run, status=1).stderr
    save(tmp_path / "a", quiet(1), start=10)
    (added,) = records(*run, "--restart-changed")
    assert (added["index"], added["incident"]) == (10, None)
    assert stored(tmp_path / "state") == [*before, added]


def test_a_newer_state_is_left_untouched(site, tmp_path):
    command("run", site, "--once", "--state", tmp_path / "state")
    with closing(sqlite3.connect(tmp_path / "state/state.db")) as database:
        database.execute("PRAGMA user_version = 99")
    before = (tmp_path / "state/state.db").read_bytes()
    for arguments in (("run", site, "--once"), ("events",)):
        assert "newer sqdvision" in command(*arguments, "--state", tmp_path / "state", status=1).stderr
    assert (tmp_path / "state/state.db").read_bytes() == before


def test_version_1_goes_on_where_it_stopped(tmp_path):
    """It was stored after picture 3, the first of the two that make an alarm."""
    folder = shutil.copytree(ROOT / "tests/fixtures", tmp_path / "fixtures")
    added = records("run", "site.toml", "--once", "--state", "state-1", cwd=folder)
    assert [(each["index"], each["alarm"]) for each in added] == [(4, True), (5, False)]
    assert [each["index"] for each in stored(folder / "state-1")] == list(range(6))


@pytest.mark.parametrize("limit", ["age = 0.001", "megabytes = 1"])
@pytest.mark.slow
def test_retention_bounds_the_directory_and_judges_nothing_twice(tmp_path, model_file, limit):
    save(tmp_path / "a", [each for _ in range(22) for each in story(0, 2, 11)])
    run = (
        "run",
        picture_site(tmp_path, model_file, {"a": None}, f'source = "a"\nrate = 1\n[retention]\n{limit}'),
        "--once",
        "--state",
        tmp_path / "state",
    )
    types = [each["type"] for each in records(*run)]
    assert (types.count("observation"), "notice" in types) == (286, "megabytes" in limit)
    assert sum(each.stat().st_size for each in (tmp_path / "state").rglob("*")) < 1.1e6
    assert "1-picture.jpg" not in os.listdir(tmp_path / "state/pictures")
    assert records(*run) == []


def test_only_strict_json_reaches_standard_output_with_a_report(site, tmp_path):
    output = command("run", site, "--once", "--json", "--report", tmp_path / "run.html").stdout
    assert len([json.loads(line) for line in output.splitlines()]) == 130
    assert (tmp_path / "run.html").read_text().count("incident from picture") == 2
