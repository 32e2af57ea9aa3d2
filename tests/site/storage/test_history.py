"""The timeline and the list of incidents, against what the same records give when counted one by one."""

import shutil
from datetime import UTC, datetime, timedelta, timezone
from itertools import product

import numpy as np
import pytest
from helpers import ROOT, events

from sqdvision.detector.tracking.tracks import IncidentUpdate
from sqdvision.detector.watching.observation import Observation
from sqdvision.site.storage import timeline as timeline_module
from sqdvision.site.storage.store import Store
from sqdvision.site.storage.timeline import timeline

START = 1_700_000_040  # on the minute


def moment(seconds, zone=UTC):
    return datetime.fromtimestamp(START + seconds, zone)


def observed(seconds, status="ok", statistic=0.0, region="gate", zone=UTC):
    return Observation(
        region=region,
        source="",
        index=0,
        time=moment(seconds, zone),
        status=status,
        statistic=statistic,
        threshold=9.0,
        alarm=status == "ok" and statistic > 9,
    )


def add(store, observations):
    with store.transaction():
        for each in observations:
            store.add_observation(each, None)


def read(store, since, until, buckets=1, region="gate"):
    with store.reading() as execute:
        return timeline(execute, region, START + since, START + until, buckets)


def seconds_of(text):
    return datetime.fromisoformat(text).timestamp() - START


@pytest.fixture
def store(tmp_path):
    with Store(tmp_path / "state") as opened:
        yield opened


@pytest.mark.parametrize("span", [(0, 3000, 7), (100.5, 170.5, 20), (-500, 9000, 1), (5000, 6000, 3)])
def test_buckets_hold_what_their_pictures_said_in_whatever_order_those_came(store, span):
    random, statuses = np.random.default_rng(0), ["ok", "ok", "learning", "unregistered"]
    pictures = [
        observed(random.uniform(0, 3000), random.choice(statuses), random.uniform(0, 10), region)
        for region in ["gate", "yard"] * 500
    ]
    add(store, pictures)
    since, until, count = span
    for at, bucket in enumerate(read(store, *span)["buckets"]):
        start, end = (since + each * (until - since) / count for each in (at, at + 1))
        own = [each for each in pictures if each.region == "gate" and moment(start) <= each.time < moment(end)]
        judged = [each for each in own if each.status == "ok"]
        assert seconds_of(bucket.pop("start")) == pytest.approx(start, abs=1e-3)
        assert bucket == {
            "pictures": len(own),
            "judged": len(judged),
            "learning": sum(each.status == "learning" for each in own),
            "alarms": sum(each.alarm for each in own),
            "statistic": pytest.approx(max(each.statistic for each in judged)) if judged else None,
            "threshold": 9 if judged else None,
        }


def test_a_crowded_minute_counts_whole_where_it_starts(store, monkeypatch):
    monkeypatch.setattr(timeline_module, "_MOST_READ", 10)
    add(store, map(observed, range(300)))
    assert [each["pictures"] for each in read(store, 10, 190, 2)["buckets"]] == [110, 71]


def test_each_gap_has_its_reason(store):
    stretches = [(0, 600), (1200, 1800), (2400, 3000), (4200, 4800), (5400, 6000), (7200, 7800)]
    times = [each for start, end in stretches for each in range(start, end + 1, 10)]
    add(store, [observed(each, "unregistered" if 240 <= each < 420 else "ok") for each in times])
    # The last "offline" is never taken back, as after a restart.
    for seconds, kind in [(610, "offline"), (1200, "online"), (3600, "paused"), (4195, "resumed"), (4830, "offline")]:
        store.add_notice({"region": "gate", "notice": kind, "time": timeline_module.iso(START + seconds)})

    def gaps(since, until):
        return [
            (seconds_of(each["start"]), seconds_of(each["end"]), each["reason"])
            for each in read(store, since, until)["gaps"]
        ]

    assert gaps(-900, 8000) == [
        (240, 420, "unjudged"),
        (610, 1200, "offline"),
        (1800, 2400, "no pictures"),
        (3000, 3600, "no pictures"),
        (3600, 4195, "paused"),
        (4830, 5400, "offline"),
        (6000, 7200, "no pictures"),
        (7800, 8000, "no pictures"),
    ]
    assert gaps(3700, 3800) == [(3700, 3800, "paused")]
    assert gaps(6500, 6510) == [(6500, 6510, "no pictures")]
    assert gaps(-900, -100) == []


def test_an_hourly_camera_has_a_gap_only_where_it_misses_many(store):
    add(store, [observed(3600 * hour) for hour in [*range(10), *range(20, 30)]])
    (gap,) = read(store, 0, 29 * 3600)["gaps"]
    assert (seconds_of(gap["start"]), seconds_of(gap["end"])) == (9 * 3600, 20 * 3600)


def test_retention_and_renaming_take_the_timeline_along(store):
    add(store, map(observed, range(200)))
    with store.transaction():
        store.naming.rename("gate", "door")
    assert [read(store, 0, 150, region=name)["buckets"][0]["pictures"] for name in ("gate", "door")] == [0, 151]
    store.trim(0, 100)
    assert read(store, -100, 900, region="door")["buckets"][0]["pictures"] == 0


def test_version_1_gets_its_timeline_and_its_filters(tmp_path):
    state = shutil.copytree(ROOT / "tests/fixtures/incidents-1/state", tmp_path / "state")
    seen = events(state, regions=("gate",))
    times = [seconds_of(each["time"]) for each in seen]
    with Store(state) as store:
        found = read(store, min(times) - 100, max(times) + 100)
        second = datetime.fromisoformat(store.incidents.get(2)["opened"])
        listed = store.incidents.newest(before=9, region="", limit=9, since=second, until=second)
    (bucket,) = found["buckets"]
    assert (bucket["pictures"], bucket["alarms"]) == (len(seen), sum(each["alarm"] for each in seen))
    assert bucket["statistic"] == pytest.approx(max(each["statistic"] for each in seen))
    assert [[each["id"] for each in incidents] for incidents in (found["incidents"], listed)] == [[1, 2, 3], [2]]


@pytest.fixture
def incidents(store):
    """Their times are out of order, and in several zones."""
    random = np.random.default_rng(1)
    with store.transaction():
        for number, seconds in enumerate(random.permutation(60).tolist()):
            zone = timezone(timedelta(hours=number % 5 - 2))
            observation = observed(10 * seconds, region=["gate", "yard"][number % 2], zone=zone)
            made = store.incidents.open(observation, IncidentUpdate(number, 0, [0, 0, 1, 1], "thing"))
            store.incidents.review(made, ["new", "new", "false"][number % 3], None)
            store.incidents.end(made, observation.time + timedelta(seconds=25), "gone")
    return [store.incidents.get(number) for number in range(60, 0, -1)]


def test_every_filter_finds_its_incidents_from_an_index_alone(store, incidents, monkeypatch):
    execute, plans = store._database.execute, []

    def planned(statement, *values):
        plans.append(" ".join(row[3] for row in execute(f"EXPLAIN QUERY PLAN {statement}", *values)))
        return execute(statement, *values)

    monkeypatch.setattr(store._database, "execute", planned)
    for region, review, since, until in product(
        ["", "gate", "x"], [None, "false", "accepted"], [None, 200], [None, 400]
    ):
        times = {"since": since and moment(since), "until": until and moment(until)}
        assert (
            store.incidents.newest(before=55, region=region, review=review, limit=7, **times)
            == [
                each
                for each in incidents
                if each["id"] < 55
                and region in ("", each["region"])
                and review in (None, each["review"])
                and (since or 0) <= seconds_of(each["opened"]) <= (until or 1000)
            ][:7]
        )
        assert "COVERING INDEX" in plans[-1] and "SCAN incidents" not in plans[-1] and "TEMP B-TREE" not in plans[-1]
        assert ("region=?" in plans[-1], "review=?" in plans[-1]) == (bool(region), bool(review))


def test_the_timeline_lists_the_newest_incidents_that_were_open_and_scans_no_table(store, incidents, monkeypatch):
    monkeypatch.setattr(timeline_module, "MOST_INCIDENTS", 4)
    add(store, map(observed, range(0, 600, 5)))
    wanted = [each["id"] for each in incidents if each["region"] == "gate" and 175 <= seconds_of(each["opened"]) <= 400]
    with store.reading() as execute:

        def planned(statement, *values):
            steps = [row[3] for row in execute(f"EXPLAIN QUERY PLAN {statement}", *values)]
            assert not [each for each in steps if each.startswith("SCAN") and "json_each" not in each]
            return execute(statement, *values)

        found = timeline(planned, "gate", START + 200, START + 400, 5)
    assert ([each["id"] for each in found["incidents"]], found["more"]) == (wanted[3::-1], len(wanted) - 4)
