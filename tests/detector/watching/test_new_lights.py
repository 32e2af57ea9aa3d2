"""A camera that was started at noon learns its night, and never a cover."""

from datetime import UTC, datetime, timedelta

import cv2
import numpy as np
import pytest
from helpers import PLACE, near, quiet, with_box

import sqdvision
from sqdvision.detector.watching.detector import Detector
from sqdvision.imaging.feeds.recorded.recordings import array_shot
from sqdvision.imaging.pictures.synthetic_scenes import landscape
from sqdvision.site.storage.checkpoints import pack_exemplar, pack_memory, unpack_memory

NOON = datetime(2026, 6, 1, 12, tzinfo=UTC)


def infrared(place):
    """Leaves are bright in it and the sky is dark, so every contrast is reversed."""
    grey = cv2.cvtColor(place, cv2.COLOR_RGB2GRAY)
    return np.dstack([(200 - 0.75 * grey).astype(np.uint8)] * 3)


def sprayed(place, share):
    painted = place.copy()
    painted[:, : int(share * place.shape[1])] = 70
    return painted


def bag():
    creases = cv2.GaussianBlur(np.random.default_rng(0).normal(0, 90, PLACE.shape[:2]), (0, 0), 2)
    return np.dstack([(90 + creases).clip(0, 255).astype(np.uint8)] * 3)


@pytest.fixture(scope="module")
def noon():
    return sqdvision.calibrate(quiet(12))


def watched(watcher, places, start=0):
    pictures = (quiet(1, start + at, place)[0] for at, place in enumerate(places))
    return [watcher.observe(each, time=NOON + timedelta(minutes=10 * at)) for at, each in enumerate(pictures, start)]


def test_the_first_night_is_learnt_and_the_second_is_watched(noon):
    watcher = sqdvision.Watcher(noon)
    night = infrared(PLACE)
    first = watched(watcher, [PLACE] * 5 + [night] * 35 + [PLACE] * 10)
    learning = [each for each in first if each.status == "learning"]
    assert 5 <= len(learning) <= 8
    assert all("learning a light" in each.reason for each in learning)
    second = watched(watcher, [night] * 10 + [with_box(night)] * 4, start=50)
    assert {each.status for each in second} == {"ok"}
    assert not any(each.alarm for each in second[:10])
    assert any(each.alarm and near(each.box) for each in second[10:])


def test_a_learnt_light_is_exported(noon, tmp_path):
    watcher = sqdvision.Watcher(noon)
    watched(watcher, [infrared(PLACE)] * 12)
    watcher.learnt_model().save(tmp_path / "learnt.sqd")
    assert watched(sqdvision.Watcher(tmp_path / "learnt.sqd"), [infrared(PLACE)], start=20)[0].status == "ok"


def test_a_light_is_learnt_on_across_restarts(noon):
    detector = Detector(noon, "gate")
    memory = detector.start()
    for at, picture in enumerate(quiet(10, 5, infrared(PLACE))):
        memory, result = detector.step(memory, array_shot(picture, "", NOON + timedelta(minutes=10 * at)))
        exemplars = {each.serial: pack_exemplar(each) for each in memory.learnt.exemplars}
        memory = unpack_memory(pack_memory(memory), exemplars.get)
    assert result.observation.status == "ok"
    assert detector.lighting.names(memory.lights) == {"bright": [], "infrared or grey": [13]}


@pytest.mark.parametrize(
    "place",
    [
        bag(),
        sprayed(PLACE, 0.6),
        sprayed(infrared(PLACE), 0.6),
        sprayed(infrared(PLACE), 0.4),
        infrared(landscape(8, (240, 180))),
        (PLACE * 0.05 + 5).astype(np.uint8),
        (infrared(PLACE) * 0.06 + 40).astype(np.uint8),
    ],
    ids=["bag", "paint", "paint by night", "less paint by night", "turned", "too dark", "dark and amplified"],
)
def test_what_hides_the_place_is_never_learnt(noon, place):
    seen = watched(sqdvision.Watcher(noon, settle_after="never"), [PLACE] * 3 + [place] * 30)[3:]
    assert all(each.status == "unregistered" or each.incidents for each in seen)


def test_nothing_is_learnt_with_learning_off(noon):
    seen = watched(sqdvision.Watcher(noon, learning=False), [infrared(PLACE)] * 12)
    assert {each.status for each in seen} == {"unregistered"}
