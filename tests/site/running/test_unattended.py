"""What a site writes, and what it makes of a kill, a full disk and a clock that jumps."""

import json
import os
import resource
import shutil
import sqlite3
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from pathlib import Path

import httpx
import psutil
import pytest
from helpers import events, eventually, picture_site, quiet, save, story, with_box
from running_sites import ONE, START, changing_light, incidents, running, show
from servers import Web, free_port

from sqdvision.imaging.feeds.recorded.backlog import Item, Reader
from sqdvision.imaging.pictures.picture import Picture, Shot, to_jpeg
from sqdvision.site.outputs.limit import Limit
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.regions import memory_saves
from sqdvision.site.running.regions.recovery import exported_model
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store
from sqdvision.site.storage.tables.minutes import newest_time, picture_rate
from sqdvision.site.storage.tables.photographs import stored_evidence

YEAR = 365 * 86400
on_linux = pytest.mark.skipif(not Path("/proc/self/io").exists(), reason="it needs Linux's counts and limits")


@pytest.fixture
def path(tmp_path, model_file):
    return picture_site(tmp_path, model_file, {"gate": None})


@pytest.fixture
def set_clock(monkeypatch):
    real = time.time
    return lambda seconds: monkeypatch.setattr(time, "time", lambda: real() + seconds)


def killed(path, work):
    """A site that is never left stores nothing at its end."""
    with Store(path.parent / "state") as store:
        return work(RunningSite(Pipeline.load(path), store))


def show_now(site, pictures):
    return [
        site.judge("gate", Shot("posted", datetime.fromtimestamp(time.time(), UTC), Picture.from_array(each)))
        for each in pictures
    ]


def notices(state, region="gate"):
    return [each["notice"] for each in events(state, notices=True, regions=(region,))]


@on_linux
def test_a_quiet_picture_writes_a_few_pages(path):
    with running(path) as site:
        show(site, quiet(30))
        pictures, before = quiet(60, 1), psutil.Process().io_counters().write_chars
        show(site, pictures)
        assert (psutil.Process().io_counters().write_chars - before) / 60 < 20_000


def test_the_whole_memory_is_stored_every_so_many_pictures_and_at_a_clean_stop(path, monkeypatch):
    monkeypatch.setattr(memory_saves, "EVERY_PICTURES", 5)
    with running(path) as site:
        behind = [len(site.store.regions.unsaved("gate")) for each in quiet(14) if show(site, [each])]
    assert max(behind) == 4 and behind[-1]
    with Store(path.parent / "state") as store:
        assert (store.regions.whole_memory("gate").index, store.regions.unsaved("gate")) == (14, [])


def test_a_kill_costs_a_posted_region_no_index_and_no_incident(path):
    before = killed(path, lambda site: show(site, story(4, 5)))
    killed(path, lambda site: site.store.trim(0, 100))
    assert events(path.parent / "state") == []
    after = killed(path, lambda site: show(site, quiet(3, 7, ONE) + quiet(11, 8)))
    assert [each["index"] for each in before + after] == list(range(23))
    assert [each["id"] for each in after[2]["incidents"]] == [1]
    with running(path) as site:
        assert not any(each["alarm"] or each["incidents"] for each in show(site, quiet(3, 9)))
        assert [each["ending"] for each in incidents(site)] == ["gone"]


def test_rising_evidence_outlasts_a_kill(path):
    last = killed(path, lambda site: show(site, story(5, 1)))[-1]
    assert stored_evidence(path.parent / "state", ["gate"])["gate"].value == last["statistic"] > 0
    assert not last["alarm"] and killed(path, lambda site: show(site, quiet(1, 7, ONE)))[0]["alarm"]


def test_exemplars_outlast_a_kill_and_are_exported(path):
    def learn(site):
        show(site, changing_light(30))
        return site.regions["gate"].checkpoint.memory

    memory = killed(path, learn)
    ready = sum(each.serial <= 10 for each in memory.learnt.exemplars)
    assert exported_model(Pipeline.load(path), path.parent / "state", "gate").pictures == 40 + ready > 41
    again = killed(path, lambda site: site.regions["gate"].checkpoint.memory)
    assert [each.serial for each in again.learnt.exemplars] == [each.serial for each in memory.learnt.exemplars]


@pytest.mark.parametrize("fate", ["deleted", "replaced"])
def test_files_that_changed_after_a_kill_are_not_taken_for_the_old_ones(path, tmp_path, caplog, fate):
    folder = save(tmp_path / "in", story(3, 4))
    items = [Item(folder / f"{at}.jpg", None, f"{at}.jpg", "mark") for at in range(7)]
    killed(path, lambda site: [site.judge("gate", Reader(240).read(each), item=each) for each in items])
    shutil.rmtree(folder)
    if fate == "replaced":
        save(folder, quiet(7, 5))
    with running(path) as site:
        (record,) = show(site, quiet(1, 7, ONE))
    assert (record["index"], [each["id"] for each in record["incidents"]]) == (7, [1])
    assert "not stopped cleanly" in caplog.text


@on_linux
@pytest.mark.slow
def test_a_site_waits_out_a_full_disk_and_tells_of_it(tmp_path, model_file, spawn):
    folder, state, port, jpegs = save(tmp_path / "in", quiet(2)), tmp_path / "state", free_port(), quiet(12)
    headers, jpegs = {"authorization": "Bearer t"}, [to_jpeg(each, 95) for each in jpegs]
    with (
        Web(jpegs) as camera,
        Web() as receiver,
        httpx.Client(base_url=f"http://127.0.0.1:{port}/api/v1", headers=headers, trust_env=False, timeout=60) as http,
    ):
        sources = {"folder": "in", "live": f"{camera.address}/snapshot", "posted": None}
        site = picture_site(tmp_path, model_file, sources, f'[[output]]\nname = "webhook"\nurl = "{receiver.address}"')
        process = spawn("serve", site, "--state", state, "--port", port, env=os.environ | {"SQDVISION_TOKEN": "t"})
        assert process.stdout.readline().startswith("Serving")

        def states():
            return {each["state"] for each in http.get("regions").json()["regions"]}

        def post():
            return http.post("regions/posted/observations", content=jpegs[0], headers={"idempotency-key": "1"})

        def told(kind):
            messages = [json.loads(body) for _, body in receiver.posts]
            return sorted(each["region"] for each in messages if each["type"] == kind)

        eventually(lambda: len(events(state, regions=("folder",))) == 2 and events(state, regions=("live",)))
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (0, resource.RLIM_INFINITY))
        save(folder, story(1, 4), start=2)
        assert post().status_code == 503
        eventually(lambda: states() == {"offline"} and told("region_offline") == list(sources))
        assert all("disk is full" in json.loads(body)["reason"] for _, body in receiver.posts)
        resource.prlimit(process.pid, resource.RLIMIT_FSIZE, (resource.RLIM_INFINITY,) * 2)
        assert post().json()["index"] == 0
        eventually(lambda: told("region_online") == list(sources) and told("incident_opened") == ["folder"])
        eventually(lambda: len(events(state, regions=("folder",))) == 7)
        assert "offline" not in states() and told("region_offline") == list(sources)
        process.terminate()
        assert process.wait(30) == 0
    for name in sources:
        assert notices(state, name) == ["offline", "online"]
        indices = [each["index"] for each in events(state, regions=(name,))]
        assert indices == list(range(len(indices)))


def test_a_message_that_cannot_be_struck_off_is_sent_once(tmp_path, model_file):
    with Web() as receiver:
        path = picture_site(
            tmp_path, model_file, {"gate": None}, f'[[output]]\nname = "webhook"\nurl = "{receiver.address}"'
        )
        killed(path, lambda site: site.notifier.notice("gate", "offline", "No answer."))
        with Store(tmp_path / "state") as store:
            site = RunningSite(Pipeline.load(path), store)
            store._database.execute("PRAGMA query_only = ON")
            with site:
                eventually(lambda: site.roster.layout.senders[0].delivered)
                site.notifier.notice("gate", "unjudged", "It is dark.")
                eventually(lambda: site.roster.layout.senders[0].delivered == 2)
                store._database.execute("PRAGMA query_only = OFF")
                eventually(lambda: not store.outbox.waiting())
        assert [json.loads(body)["type"] for _, body in receiver.posts] == ["region_offline", "region_unjudged"]
    assert notices(tmp_path / "state") == ["offline", "unjudged"]


def test_a_jump_forward_expires_nothing_and_settles_nothing(path, set_clock):
    with running(path) as site:
        show_now(site, story(3, 14))
        set_clock(YEAR)
        show_now(site, quiet(3, 7, ONE))
        site.retention.apply(now=True)
        assert [each["ending"] for each in incidents(site)] == [None]
    with running(path) as site:
        site.retention.apply(now=True)
    assert len(events(path.parent / "state")) == 20
    (notice,) = events(path.parent / "state", notices=True)
    assert notice["notice"] == "retimed" and "forward by 365 days" in notice["reason"]


@pytest.mark.parametrize("jump", [YEAR, -YEAR])
def test_a_jump_is_no_gap_in_which_a_thing_that_moves_could_have_left(path, set_clock, jump):
    steps = [quiet(1, at, with_box(at=(60 + 14 * at, 110)))[0] for at in range(7)]
    with running(path) as site:
        show_now(site, quiet(3) + steps[:4])
        set_clock(jump)
        show_now(site, steps[4:])
        assert [each["ending"] for each in incidents(site)] == [None]


@pytest.mark.parametrize("restart", [False, True])
def test_a_jump_back_stalls_neither_retention_nor_settling(path, set_clock, restart):
    with Store(path.parent / "state") as store:
        site = RunningSite(Pipeline.load(path), store)
        show_now(site, story(3, 14))
        set_clock(-YEAR)
        if restart:
            store.__exit__()
            store = Store(path.parent / "state")
            site = RunningSite(Pipeline.load(path), store)
        with store:
            show_now(site, quiet(13, 7, ONE))
            later = datetime.fromtimestamp(time.time() + 1800, UTC)
            site.judge("gate", Shot("posted", later, Picture.from_array(quiet(1, 8, ONE)[0])))
            assert [each["ending"] for each in incidents(site)] == ["settled"]
            assert notices(store.folder) == ["retimed"]
            store.trim(0, 100)
            assert events(store.folder) == incidents(site) == []


def test_a_clock_that_is_far_ahead_at_the_start_is_believed_only_the_second_time(path, set_clock, caplog):
    left = []
    for years in range(3):
        set_clock(years * YEAR)
        with running(path) as site:
            show(site, quiet(2))
            site.retention.apply(now=True)
        left.append(len(events(path.parent / "state")))
    assert left == [2, 4, 2] and caplog.text.count("in case the clock is wrong") == 1


def test_a_pause_between_runs_counts_towards_the_age(path, set_clock):
    for days in (0, 50, 100):
        set_clock(days * 86400)
        with running(path) as site:
            show(site, quiet(1))
            site.retention.apply(now=True)
    assert [each["index"] for each in events(path.parent / "state")] == [1, 2]


@pytest.mark.parametrize("jump", [YEAR, -YEAR, -1800])
def test_an_hourly_limit_keeps_its_pace(set_clock, jump):
    with Store(None) as store:
        limit = Limit("out", 1, store)
        store.outbox.add("out", {})
        limit.note_delivered(1)
        set_clock(jump)
        assert not limit.has_room()
        (sent,) = store.outbox.limit_state("out")["sent"]
        assert 0 <= limit.clock() - sent < 30


def test_a_timeline_ends_at_the_present_after_pictures_from_the_future(path):
    future = datetime.now(UTC) + timedelta(days=365)
    with running(path) as site:
        for taken in (START, future, START + timedelta(seconds=60)):
            site.judge("gate", Shot("posted", taken, Picture.from_array(quiet(1)[0])))
    with closing(sqlite3.connect(path.parent / "state/state.db")) as database:

        def execute(query, *values):
            return database.execute(query, values).fetchall()

        assert newest_time(execute, "gate") == START.timestamp() + 60
        assert picture_rate(execute, "gate", 3600) == (2, 60)
