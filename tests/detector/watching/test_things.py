"""One incident for each thing."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from helpers import PLACE, ROOT, SPOT, alarms, near, quiet, with_box
from hypothesis import given, settings
from hypothesis import strategies as st

import sqdvision
from sqdvision.imaging.pictures.painted_anomalies import smoke, stain
from sqdvision.imaging.pictures.synthetic_scenes import photograph

RED, VAN = (170, 40, 40), with_box(at=(50, 130), half=20)


def watched(model, places, **settings):
    random = np.random.default_rng(1)
    return list(sqdvision.watch(model, [photograph(place, random) for place in places], **settings))


def openings(seen):
    return sorted({(each["id"], each["opened"]) for picture in seen for each in picture.incidents})


def overlap(a, b):
    common = max(0, min(a[2], b[2]) - max(a[0], b[0])) * max(0, min(a[3], b[3]) - max(a[1], b[1]))
    return common / ((a[2] - a[0]) * (a[3] - a[1]) + (b[2] - b[0]) * (b[3] - b[1]) - common)


def test_a_second_thing_has_its_own_incident_and_its_own_end(model):
    seen = watched(model, [PLACE] * 10 + [VAN] * 10 + [with_box(VAN)] * 12 + [VAN] * 12)
    assert openings(seen) == [(1, 11), (2, 21)]
    van, second = (each["box"] for each in seen[25].incidents)
    assert overlap(van, [30, 110, 70, 150]) > 0.6
    assert overlap(second, [141, 101, 159, 119]) > 0.4
    assert [[each["id"] for each in seen[at].incidents] for at in (9, 40, 41)] == [[], [1, 2], [1]]
    assert (seen[9].incident, seen[-1].incident) == (None, 11)


@settings(max_examples=6)
@given(step=st.integers(3, 9), row=st.integers(80, 150), half=st.integers(10, 18))
def test_a_walker_is_one_incident(model, step, row, half):
    walk = [with_box(at=(x, row), colour=RED, half=half) for x in range(25, 215, step)][:30]
    seen = watched(model, [PLACE] * 5 + walk + [PLACE] * 10)
    assert openings(seen) == [(1, 6)]
    assert near(seen[4 + len(walk)].incidents[0]["box"], (25 + step * (len(walk) - 1), row))
    assert seen[-1].incidents == []


def test_a_thing_that_is_elsewhere_in_each_picture_alarms_at_the_second(model):
    drive = [with_box(at=(x, 120), colour=RED, half=12) for x in range(40, 215, 22)]
    assert openings(watched(model, [PLACE] * 10 + drive)) == [(1, 11)]


@pytest.mark.parametrize(("seconds", "lingers"), [(1, 4), (600, 2)])
def test_a_slow_feed_ends_an_incident_after_fewer_pictures(model, seconds, lingers):
    watcher, start = sqdvision.Watcher(model), datetime(2026, 1, 1, tzinfo=UTC)
    pictures = enumerate(quiet(3) + quiet(11, 1, with_box()) + quiet(12, 2))
    seen = [watcher.observe(picture, time=start + timedelta(seconds=at * seconds)) for at, picture in pictures]
    assert sum(bool(each.incidents) for each in seen[14:]) == lingers


def test_what_flickers_or_is_briefly_hidden_does_not_reopen(model):
    thing = with_box()
    assert openings(watched(model, [PLACE] * 5 + ([thing] * 2 + [PLACE] * 3) * 5 + [PLACE] * 5 + [thing] * 3)) == [
        (1, 6)
    ]


def test_what_is_left_behind_by_a_walker_gets_an_incident(model):
    bag = with_box(at=(50, 120), half=8)
    seen = watched(model, [PLACE] * 5 + [with_box(bag, (x, 120), RED, 12) for x in range(50, 200, 6)])
    assert len(openings(seen)) == 2
    left, walker = sorted(each["box"] for each in seen[-1].incidents)
    assert near(left, (50, 120))
    assert near(walker, (194, 120))


def test_the_box_goes_round_a_whole_person(model):
    person = PLACE.copy()
    person[50:70, 112:128], person[70:115, 100:140], person[115:165, 105:135] = (220, 170, 150), RED, (40, 50, 90)
    assert overlap(watched(model, [PLACE] * 5 + [person] * 2)[-1].box, [100, 50, 140, 165]) > 0.75


def test_a_faint_thing_gathers_evidence_beside_one_that_alarms(model):
    def first_alarm(place):
        seen = watched(model, [place] * 30 + [stain(place, 180, 120, 10, 0.1, None)] * 12)
        return next(each["opened"] for each in seen[-1].incidents if near(each["box"], (180, 120)))

    assert first_alarm(VAN) == pytest.approx(first_alarm(PLACE), abs=1)


def test_twelve_things_at_once_are_twelve_incidents(model):
    place = PLACE
    for at in [(x, y) for y in (58, 114, 170) for x in (15, 85, 155, 225)]:
        place = with_box(place, at, half=5)
    seen = watched(model, [PLACE] * 5 + [place] * 20)  # Amid so many, the faintest takes a while.
    assert len(openings(seen)) == len(seen[-1].incidents) == 12


def test_what_stands_still_settles_and_its_leaving_is_told_once_at_most(model):
    seen = watched(model, [PLACE] * 5 + [with_box()] * 40 + [PLACE] * 50, settle_after=15)
    assert [each.index for each in seen[:45] if each.incidents] == list(range(6, 20))  # It came in picture 5.
    assert max(each.score for each in seen[22:45]) < 0
    assert len(openings(seen)) <= 2
    assert seen[-1].incidents == []


def test_smoke_does_not_settle(model):
    random = np.random.default_rng(0)
    plume = [smoke(PLACE, SPOT[0], 100 - age / 2, 8 + age / 2, 0.8, random) for age in range(45)]
    seen = watched(model, [PLACE] * 5 + plume, settle_after=15)
    assert len(openings(seen)) == 1
    assert all(each.incidents for each in seen[7:])


@pytest.mark.parametrize(("seconds", "settle_after", "lasts"), [(3600, "auto", 11), (60, "auto", 29), (60, "5m", 4)])
def test_settling_goes_by_the_pictures_times(model, seconds, settle_after, lasts):
    """The time counts from the thing's first picture, and its incident opens with the second."""
    watcher, start = sqdvision.Watcher(model, settle_after=settle_after), datetime(2026, 1, 1, tzinfo=UTC)
    pictures = enumerate(quiet(3) + quiet(35, 1, with_box()))
    seen = [watcher.observe(picture, time=start + timedelta(seconds=at * seconds)) for at, picture in pictures]
    assert sum(bool(each.incidents) for each in seen) == lasts


def test_a_model_of_version_1_never_settles_unless_told():
    model, thing = (
        sqdvision.Model.load(ROOT / "tests/fixtures/model-1-local.sqd"),
        ROOT / "tests/fixtures/pictures/4.jpg",
    )
    assert model.settle_after == "never"
    assert alarms(sqdvision.watch(model, [thing] * 12, settle_after=4))[-1] <= 5


@pytest.mark.parametrize("given", [0, "soon", float("nan")])
def test_a_senseless_settle_after_is_refused(model, given):
    with pytest.raises(sqdvision.SqdvisionError, match="auto or never"):
        sqdvision.Watcher(model, settle_after=given)
