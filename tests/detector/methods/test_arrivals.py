"""Real photographs of things, through the real networks."""

import numpy as np
import pytest
from helpers import alarms
from networks import with_real_weights
from photographs import YARD, box_of, observed, opened, shaded, shots, with_visitor

import sqdvision
from sqdvision.imaging.features import detr, dinov2
from sqdvision.imaging.features.rectangles import overlap

pytestmark = pytest.mark.usefixtures("real_weights")
WEBCAM, VIDEO = 600, 0.1  # Seconds between pictures.


@pytest.fixture(scope="module")
def yard():
    with with_real_weights():
        return sqdvision.calibrate(shots([YARD] * 20, seed=0))


@pytest.fixture
def runs(monkeypatch):
    """The names of the networks, each time that one runs."""
    names = []

    def counted(module, function):
        original = getattr(module, function)
        monkeypatch.setattr(module, function, lambda *given, **more: names.append(function) or original(*given, **more))

    counted(dinov2, "patch_features")
    counted(detr, "predictions")
    return names


@pytest.mark.parametrize(("label", "name"), [("person", "person"), ("animal", "cat"), ("vehicle", "motorcycle")])
def test_one_picture_is_enough_and_the_thing_is_named(yard, label, name):
    seen = observed(sqdvision.Watcher(yard), [YARD, with_visitor(YARD, label, 250, 200), YARD], every=WEBCAM)
    assert alarms(seen) == [1]
    (incident,) = seen[1].incidents
    assert (incident["label"], incident["name"]) == (label, name)
    assert incident["confidence"] > 0.7 and overlap(incident["box"], box_of(label, 250, 200)) > 0.5
    assert seen[2].incidents == []


@pytest.mark.parametrize(("label", "objects"), [(None, "detr"), ("person", "none")])
def test_a_thing_with_no_name_alarms_in_one_picture_too(yard, label, objects):
    places = [YARD, with_visitor(YARD, label, 250, 200), YARD]
    seen = observed(sqdvision.Watcher(yard, objects=objects), places, every=WEBCAM)
    assert alarms(seen) == [1]
    (incident,) = opened(seen)
    assert (incident["label"], incident["name"], incident["confidence"]) == (None, None, None)
    assert overlap(incident["box"], box_of(label, 250, 200)) > 0.5


@pytest.mark.parametrize("gap", [VIDEO, 1, None], ids=["video", "live", "no times"])
def test_one_plain_picture_is_enough_at_any_rate(yard, gap):
    places = [YARD, YARD, with_visitor(YARD, "person", 250, 200), YARD]
    seen = observed(sqdvision.Watcher(yard), places, every=gap) if gap else list(sqdvision.watch(yard, shots(places)))
    assert alarms(seen) == [2] and [each["label"] for each in opened(seen)] == ["person"]


def test_the_statistic_decides_on_a_named_thing_too(yard):
    places = [YARD, with_visitor(YARD, "person", 250, 200)]
    assert alarms(observed(sqdvision.Watcher(yard, statistic="glr"), places, every=WEBCAM)) == [1]
    seen = observed(sqdvision.Watcher(yard, threshold=1e4), places, every=WEBCAM)
    assert alarms(seen) == [] and opened(seen) == []


def test_two_who_come_together_are_two_incidents(yard):
    both = with_visitor(with_visitor(YARD, "person", 60, 200), "animal", 300, 220)
    seen = observed(sqdvision.Watcher(yard), [YARD, both], every=WEBCAM)
    assert sorted(each["label"] for each in seen[1].incidents) == ["animal", "person"]


def test_a_parked_vehicle_is_told_once_in_any_light_and_again_when_it_comes_back(yard):
    parked = with_visitor(YARD, "vehicle", 150, 190)
    lights = [shaded(parked, edge) for edge in (300, 350, 700)]
    places = [YARD, parked, parked, parked, parked, *lights, parked, YARD, parked]
    seen = observed(sqdvision.Watcher(yard, settle_after=3), places, every=WEBCAM)
    told = [(each["opened"], each["kind"], each["label"]) for each in opened(seen)]
    assert told == [(1, "thing", "vehicle"), (9, "removal", None), (10, "thing", "vehicle")]


def test_a_dismissed_thing_with_a_label_stays_silent_and_another_on_its_spot_alarms(yard):
    statue = with_visitor(YARD, "person", 250, 200)
    revised = sqdvision.revise(yard, dismiss=shots([statue], seed=5))
    places = [YARD, statue, YARD, shaded(statue, 700), YARD, with_visitor(YARD, "animal", 230, 200)]
    seen = observed(sqdvision.Watcher(revised), places, every=WEBCAM)
    assert [(each["opened"], each["label"]) for each in opened(seen)] == [(5, "animal")]


def test_something_that_hides_most_of_the_view_is_an_incident(yard):
    near = with_visitor(YARD, "animal", 0, 60, height=324)
    seen = observed(sqdvision.Watcher(yard), [YARD, near, 0 * YARD], every=WEBCAM)
    assert (seen[1].status, [each["label"] for each in seen[1].incidents]) == ("ok", ["animal"])
    assert (seen[2].fault, seen[2].alarm) == ("covered", False)


@pytest.mark.parametrize("burst", [1, 2])
def test_visits_hours_apart_are_separate_incidents(yard, burst):
    visits = [(visit, shot) for visit in range(3) for shot in range(burst)]
    places = [with_visitor(YARD, "person", 200 + 40 * (visit % 2) + 25 * shot, 200) for visit, shot in visits]
    seen = observed(sqdvision.Watcher(yard), places, every=[7 * 3600 * visit + shot for visit, shot in visits])
    assert [each["opened"] for each in opened(seen)] == [0, burst, 2 * burst]
    assert all(len(each.incidents) == 1 for each in seen)


def test_a_walker_in_pictures_some_seconds_apart_is_one_incident(yard):
    walk = [with_visitor(YARD, "person", left, 200) for left in (10, 210, 410)]
    assert len(opened(observed(sqdvision.Watcher(yard), [YARD, *walk], every=10))) == 1


def test_calm_video_runs_no_network(yard, runs):
    watcher = sqdvision.Watcher(yard)
    observed(watcher, [YARD] * 30, every=1)
    assert runs == []
    watcher.observe(with_visitor(YARD, "person", 250, 200))
    assert runs == ["patch_features", "predictions"]


def test_in_video_the_networks_rest_only_while_a_tracked_thing_moves(yard, runs):
    walk = [with_visitor(YARD, "person", 150 + 3 * at, 200) for at in range(10)]
    watcher = sqdvision.Watcher(yard)
    observed(watcher, walk[:8], every=0.04)
    assert runs.count("patch_features") == 2
    seen = observed(watcher, [with_visitor(walk[8], "animal", 330, 20)], every=[0.32])
    assert [each["label"] for each in seen[0].incidents] == ["person", "animal"]


def test_a_saved_model_names_its_weights_and_drops_the_features_of_others(yard, tmp_path):
    scene = yard._fit.scene
    arrays = scene.arrays()
    assert str(arrays["weights"]).startswith("facebook/dinov2-small ae1e99fc")
    assert any(each.patches.size for each in scene.from_arrays(arrays, scene.place.config).exemplars)
    other = scene.from_arrays(arrays | {"weights": np.array("other")}, scene.place.config)
    assert not any(each.patches.size for each in other.exemplars)


@pytest.mark.parametrize("gap", [1, 5], ids=["keeping up", "overloaded"])
def test_what_always_flickers_stops_running_the_network_but_a_visitor_does(runs, gap):
    def flickering(at, place=YARD, dim=0.85):
        place = place.copy()
        place[32:96, 32:96] = place[32:96, 32:96] * (1 if at % 2 else dim)
        return place

    watcher = sqdvision.Watcher(sqdvision.calibrate(shots([flickering(at, dim=0.7) for at in range(20)], seed=0)))
    runs.clear()
    observed(watcher, [flickering(at) for at in range(20)], every=gap)
    assert 1 <= len(runs) <= 4
    visitor = with_visitor(YARD, "person", 250, 200)
    seen = observed(watcher, [flickering(at, visitor) for at in range(3)], every=[gap * at for at in (20, 21, 22)])
    assert [each["label"] for each in opened(seen)] == ["person"]
