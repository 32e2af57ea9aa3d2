"""What goes first at the size limit, and how much a picture takes."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
import pytest
from helpers import events, picture_site, quiet, story
from running_sites import START, incidents, running, show

from sqdvision.detector.watching.observation import Observation
from sqdvision.site.storage.store import Store
from sqdvision.site.storage.tables.minutes import read_past
from sqdvision.site.storage.timeline import timeline, unwatched

AGE = 90 * 86400
BEGIN = START.timestamp()
QUIET = Observation(region="gate", source="posted", index=0, time=START, status="ok", statistic=0.0, threshold=9.0)


def add(store, observations):
    with store.transaction():
        for each in observations:
            store.add_observation(each, None)


def every(seconds, count, **fields):
    return [replace(QUIET, index=at, time=START + timedelta(seconds=at * seconds), **fields) for at in range(count)]


def restless(regions, count):
    """The regions take turns, and each picture moves its own region's weight."""
    random = np.random.default_rng(0)
    names = [f"camera {at:03}" for at in range(regions)]
    weights = np.ones(regions)
    observations = []
    for at, each in enumerate(every(0.01, count)):
        weights[at % regions] = random.uniform(1, 1.2)
        routing = dict(zip(names, (weights / weights.sum()).tolist(), strict=True))
        observations.append(replace(each, region=names[at % regions], routing=routing))
    return observations


def megabytes(state):
    """Of the files and of the database's pages in use."""
    with closing(sqlite3.connect(state / "state.db")) as database:
        pages, free, size = database.execute(
            "SELECT * FROM pragma_page_count, pragma_freelist_count, pragma_page_size"
        ).fetchone()
    return ((pages - free) * size + sum(each.stat().st_size for each in state.glob("*/*"))) / 1e6


def test_a_picture_takes_no_more_room_on_a_large_site(tmp_path):
    sizes = []
    for regions in (8, 32, 200):
        with Store(tmp_path / str(regions)) as store:
            add(store, restless(regions, 2000))
            sizes.append(megabytes(store.folder))
    assert max(sizes) < 1.1 * sizes[0] and sizes[0] < 2000 * 700e-6


def test_a_small_site_gets_its_routing_back_exactly(tmp_path):
    given = restless(8, 100)
    with Store(tmp_path) as store:
        add(store, given)
        assert events(tmp_path) == [each.record() for each in given]
        assert store.last_observation(given[-1].region) == given[-1].record()


def test_a_large_site_gets_its_own_share_exactly_and_the_others_of_a_few_pictures_before(tmp_path):
    given = restless(32, 200)
    with Store(tmp_path) as store:
        add(store, given)
    for at, stored in enumerate(events(tmp_path)):
        routing = stored["routing"]
        own = stored["region"]
        assert routing[own] == given[at].routing[own] and sum(routing.values()) == pytest.approx(1)
        others = np.array([share for name, share in routing.items() if name != own])
        recent = [np.array([s for n, s in each.routing.items() if n != own]) for each in given[max(0, at - 3) : at + 1]]
        assert any(np.allclose(others / others.sum(), each / each.sum(), rtol=1e-12, atol=0) for each in recent)


def test_alarms_keep_their_routing_when_the_quiet_rows_around_them_go(tmp_path):
    given = [replace(each, alarm=at % 301 == 5) for at, each in enumerate(restless(32, 3000))]
    with Store(tmp_path) as store:
        add(store, given)
        before = events(tmp_path, alarms=True)
        store.trim(AGE, 0.3)
        assert megabytes(tmp_path) <= 0.3 and len(events(tmp_path)) < 500
        assert events(tmp_path, alarms=True) == before
        store.trim(0, 100)
        assert store._database.execute("SELECT * FROM routings") == []
        add(store, given)  # The ids begin again.
        store.trim(AGE, 0.3)
        assert events(tmp_path, alarms=True) == before and megabytes(tmp_path) <= 0.3


def test_the_timeline_outlasts_the_quiet_rows(tmp_path):
    with Store(tmp_path) as store:
        add(store, every(1, 3000))
        store.trim(AGE, 0.2)
        assert 0 < len(events(tmp_path)) < 400
        with store.reading() as execute:
            assert (
                sum(each["pictures"] for each in timeline(execute, "gate", BEGIN, BEGIN + 3000, 7)["buckets"]) == 3000
            )
            assert unwatched(execute, "gate", BEGIN + 10, BEGIN + 2990) == []
        store.trim(0, 100)
        assert store._database.execute("SELECT * FROM minutes") == []


def test_the_sensitivity_estimate_claims_no_stretch_whose_evidence_is_gone(tmp_path):
    with Store(tmp_path) as store:
        add(store, every(1, 3000, score=1.0, statistic=3.0))
        store.trim(AGE, 0.4)
        with store.reading() as execute:
            past = read_past(execute, "gate", AGE, 10**5)
    assert 0 < past.pictures == len(past.suspect) < 3000


def test_an_idle_region_keeps_the_row_that_it_resumes_from(tmp_path):
    with Store(tmp_path) as store:
        add(store, every(1, 5, region="shed") + every(1, 2000))
        store.trim(AGE, 0.2)
        assert [each["index"] for each in events(tmp_path, regions=("shed",))] == [4]


@pytest.fixture
def site(tmp_path, model_file):
    """With three incidents that have ended, each with a clip."""
    with running(picture_site(tmp_path, model_file, {"gate": None})) as site:
        show(site, story(3, 2, 11) * 3)
        assert [each["ending"] for each in incidents(site)] == ["gone"] * 3
        for each in incidents(site):
            site.store.incidents.add_clip(each["id"], bytes(100_000 if each["id"] < 3 else 20_000))
        yield site


def test_quiet_rows_go_first_then_clips_then_spare_pictures_and_incidents_last(site):
    store = site.store
    add(store, every(0.1, 1000))
    store.incidents.review(2, "acknowledged", None)
    losses = []
    for limit in np.arange(megabytes(store.folder), 0, -0.005):
        notices = store.trim(AGE, limit)
        left = incidents(site)
        losses += [
            name
            for name, lost in {
                "quiet": len(events(store.folder)) < 1000,
                "clips": sum(each["clip"] for each in left) < 3,
                "pictures": sum("heat" in each["pictures"] for each in left) < 3,
                "incidents": len(left) < 3,
            }.items()
            if lost and name not in losses
        ]
        if "clips" in losses:
            assert sum(not each["alarm"] for each in events(store.folder)) < 50
        if "pictures" in losses:
            assert sum(each.stat().st_size for each in store.folder.glob("clips/*")) <= limit * 1e5
        if "pictures" in losses and "heat" in left[-1]["pictures"]:
            assert left[-1]["clip"]
        named = {f"{each['id']}-{kind}.jpg" for each in left for kind in each["pictures"]}
        assert {each.name for each in store.folder.glob("pictures/*")} == named
        assert bool(notices) == ("incidents" in losses)
        if notices:
            break
    assert losses == ["quiet", "clips", "pictures", "incidents"] and not list(store.folder.glob("clips/*"))
    assert [(each["id"], set(each["pictures"])) for each in left] == [
        (number, {"picture", "thumbnail", "before"}) for number in (2, 3)
    ]
    assert events(store.folder, notices=True) == notices and "1 of them unreviewed" in notices[0]["reason"]


@pytest.mark.parametrize("filler", ["minutes", "alarms", "notices", "refusals"])
def test_nothing_that_grows_with_time_crowds_the_incidents_out(site, filler):
    store = site.store
    limit = megabytes(store.folder)
    if filler in ("minutes", "alarms"):
        add(store, every(60, 9000) if filler == "minutes" else every(0.01, 3000, alarm=True))
    with store.transaction():
        for number in range(1, 3000):
            if filler == "notices":
                site.notifier.store_notice("gate", "resized", "x" * 300)
            elif filler == "refusals":
                store.outbox.add("hook", {"reason": "x" * 300})
                store.outbox.set_aside(number, "refused")
    assert store.trim(AGE, limit) == [] and len(incidents(site)) == 3
    assert megabytes(store.folder) <= limit


def test_a_running_site_tells_of_deleted_incidents(tmp_path, model_file):
    heard = []
    with running(picture_site(tmp_path, model_file, {"gate": None}, "[retention]\nmegabytes = 1")) as site:
        site.notifier.listeners.append(lambda record, outcome: heard.append(record))
        show(site, story(3, 2, 11) + quiet(1))
        site.store.incidents.add_pictures(1, {"picture": bytes(2_000_000)})
        site.retention.apply(now=True)
        assert incidents(site) == []
    assert [(each["region"], each["notice"]) for each in heard if each["type"] == "notice"] == [("gate", "trimmed")]
