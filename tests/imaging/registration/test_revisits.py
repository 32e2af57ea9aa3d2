"""A vehicle that comes back: to a spot beside the first, or in another season."""

import cv2
import numpy as np
import pytest
from deep_scenes import DeepScene, crate
from helpers import quiet, with_box

import sqdvision
from sqdvision.imaging import view
from sqdvision.imaging.pictures.painted_anomalies import clouds
from sqdvision.imaging.pictures.picture import Picture
from sqdvision.imaging.pictures.synthetic_scenes import landscape, photograph


@pytest.fixture(scope="module", params=[1, 2, 5])
def visited(request):
    scene, random = DeepScene(request.param), np.random.default_rng(request.param)
    return scene, sqdvision.calibrate(scene.visits(12, random, 0.02))


@pytest.mark.parametrize(("aside", "ahead", "shake"), [(0.2, 0.1, 0.004), (-0.15, 0, 0)])
def test_a_step_aside_raises_no_alarm_and_a_thing_is_still_found(visited, aside, ahead, shake):
    scene, model = visited
    random = np.random.default_rng(0)
    thing = 3.6, crate(random, 200, 3.6, 0.2, plain=True)
    before, after = scene.seen_from(aside, ahead), scene.seen_from(aside, ahead, thing)
    seen = list(sqdvision.watch(model, [photograph(each, random, shake=shake) for each in [before] * 4 + [after] * 3]))
    assert all(each.status == "ok" and each.coverage > 0.7 for each in seen)
    alarm = next(each for each in seen if each.alarm)
    assert alarm.index >= 4
    middle = np.argwhere((before != after).any(axis=2)).mean(axis=0)[::-1]
    assert np.linalg.norm(np.reshape(alarm.box, (2, 2)).mean(axis=0) - middle) < 9


def test_one_homography_would_not_have_done(visited, monkeypatch):
    scene, model = visited
    monkeypatch.setattr(view, "_FLAT", 0)
    random = np.random.default_rng(0)
    seen = sqdvision.watch(model, [photograph(scene.seen_from(0.2, 0.1), random, shake=0.004) for _ in range(4)])
    assert any(each.alarm or each.status != "ok" for each in seen)


def in_winter(place, random):
    """Every outline has grown or drifted by a few pixels, and the colours have gone."""
    height, width = place.shape[:2]
    maps = (np.float32(each + 3 * clouds((height, width), 10, random, 2)) for each in np.indices((height, width))[::-1])
    grey = cv2.remap(place, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT).mean(axis=2)
    return np.clip(70 + 0.8 * grey + 12 * clouds((height, width), 5, random, 2), 0, 255).astype(np.uint8)


@pytest.mark.slow
def test_another_season_is_aligned_and_another_place_is_not(monkeypatch, real_weights):
    random, wide = np.random.default_rng(0), landscape(4, (560, 240))
    reference, later = wide[:, :480], in_winter(wide[:, 52:532], random)
    found = sqdvision.register(reference, later)
    assert cv2.perspectiveTransform(np.float64([[[240, 120]]]), found)[0, 0] == pytest.approx([292, 120], abs=5)
    assert sqdvision.register(landscape(5, (480, 240)), later) is None
    monkeypatch.setattr("sqdvision.imaging.registration.aligner.CONVINCING_PEAK", np.inf)
    assert sqdvision.register(reference, later) is None  # Corners alone do not find it.


def test_noise_on_a_flat_scene_is_never_taken_for_parallax(model):
    pictures = map(Picture.from_array, quiet(30, 3, exposure=0.03) + quiet(30, 4, with_box(), shake=0.004, noise=4))
    assert all(model._fit.view.align(each, np.eye(3)).flow is None for each in pictures)
