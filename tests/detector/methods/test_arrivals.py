"""Real photographs of things, through the real networks."""

import cv2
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


def test_in_video_it_takes_two_pictures_unless_the_clip_is_lifted(yard):
    visit = with_visitor(YARD, "person", 250, 200)
    places = [YARD, YARD, visit, YARD, YARD, YARD, visit, visit]
    seen = observed(sqdvision.Watcher(yard), places, every=VIDEO)
    assert alarms(seen) == [7] and [each["label"] for each in opened(seen)] == ["person"]
    assert alarms(observed(sqdvision.Watcher(yard, clip=False), places[:3], every=VIDEO)) == [2]


@pytest.mark.parametrize(("shade", "size", "blur"), [(20, (70, 35), 7), (250, (22, 22), 5), (250, (45, 45), 9)])
def test_a_bird_or_a_flake_at_the_lens_raises_nothing(yard, shade, size, blur):
    cover = cv2.ellipse(np.zeros(YARD.shape[:2], np.float32), (300, 250), size, 20, 0, 360, 1, -1)
    cover = cv2.GaussianBlur(cover, (0, 0), blur)[..., None]
    passing = (YARD * (1 - cover) + shade * cover).astype(np.uint8)
    seen = observed(sqdvision.Watcher(yard), [YARD, passing, YARD], every=WEBCAM)
    assert seen[1].score > 0 and alarms(seen) == []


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
    assert [(each["opened"], each["label"]) for each in opened(seen)] == [(1, "vehicle"), (10, "vehicle")]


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


def test_the_pictures_times_bound_how_often_the_networks_run(yard, runs):
    random = np.random.default_rng(0)
    places = [with_visitor(YARD, None, *random.integers(0, 300, 2), height=40) for _ in range(20)]
    observed(sqdvision.Watcher(yard, objects="none"), places, every=0.04)
    assert 2 <= len(runs) <= 9 + 20 * 0.04


def test_a_saved_model_names_its_weights_and_drops_the_features_of_others(yard, tmp_path):
    scene = yard._fit.scene
    arrays = scene.arrays()
    assert str(arrays["weights"]).startswith("facebook/dinov2-small ae1e99fc")
    assert any(each.patches.size for each in scene.from_arrays(arrays).exemplars)
    assert not any(each.patches.size for each in scene.from_arrays(arrays | {"weights": np.array("other")}).exemplars)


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
