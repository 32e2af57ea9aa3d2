import cv2
import numpy as np
import pytest
from helpers import PLACE, alarms, near, quiet, with_box

import sqdvision
from sqdvision.pictures.synthetic import landscape
from sqdvision.vision.blocks import block_means

CORNERS = np.float32([[0, 0], [480, 0], [480, 360], [0, 360]])


@pytest.mark.parametrize("seed", range(6))
def test_shift_rotation_zoom_and_perspective_are_recovered(seed):
    random, place = np.random.default_rng(seed), landscape(seed, (480, 360))
    turned = cv2.transform(
        CORNERS[None], cv2.getRotationMatrix2D((240, 180), random.uniform(-25, 25), random.uniform(0.8, 1.3))
    )
    true = cv2.getPerspectiveTransform(CORNERS, np.float32(turned[0] + random.uniform(-20, 20, (4, 2))))
    found = sqdvision.register(place, cv2.warpPerspective(place, true, (480, 360)))
    assert np.linalg.norm(cv2.perspectiveTransform(CORNERS[None], found @ true)[0] - CORNERS, axis=1).mean() < 1.5


@pytest.mark.parametrize(
    "other",
    [landscape(9, (240, 180)), np.full_like(PLACE, 128), PLACE[:, ::-1]],
    ids=["elsewhere", "blank", "mirrored"],
)
def test_a_wrong_or_featureless_view_is_never_guessed(model, other):
    assert sqdvision.register(PLACE, other) is None
    (seen,) = sqdvision.watch(model, [other])
    assert (seen.status, seen.score, seen.alarm) == ("unregistered", None, False)


def test_a_fixed_camera_on_a_bare_wall_is_judged():
    wall = np.full_like(PLACE, 120)
    seen = list(
        sqdvision.watch(sqdvision.calibrate(quiet(20, 0, wall)), quiet(5, 1, wall) + quiet(2, 2, with_box(wall)))
    )
    assert {each.status for each in seen} == {"ok"}
    assert alarms(seen) == [6]
    assert near(seen[6].box)


def test_fog_is_judged_and_quiet(model):
    seen = list(sqdvision.watch(model, quiet(3) + quiet(10, 1, (PLACE * 0.2 + 150).astype(np.uint8))))
    assert {(each.status, each.alarm) for each in seen} == {("ok", False)}


def test_block_means_agree_with_plain_averaging():
    values = np.random.default_rng(0).random((22, 35), np.float32)
    assert np.allclose(block_means(values), values[:20, :32].reshape(5, 4, 8, 4).mean(axis=(1, 3)), atol=1e-6)
