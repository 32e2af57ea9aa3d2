import os

import cv2
import numpy as np
import pytest
from helpers import PLACE, alarms, command, near, quiet, save, with_box
from skimage import data

import sqdvision
from sqdvision.imaging.features.block_means import block_means
from sqdvision.imaging.pictures.picture import Picture
from sqdvision.imaging.pictures.synthetic_scenes import landscape
from sqdvision.imaging.quality.faults import Fault
from sqdvision.imaging.registration import aligner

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


def test_without_weights_corners_still_register_and_a_failure_names_the_remedy(tmp_path):
    save(tmp_path, [PLACE, np.roll(PLACE, 5, axis=1), landscape(9, (240, 180))])
    reference, moved, elsewhere = sorted(tmp_path.glob("*.jpg"))
    env = {**os.environ, "SQDVISION_WEIGHTS": str(tmp_path)}
    assert command("register", reference, moved, env=env).stderr == ""
    failed = command("register", reference, elsewhere, "--json", env=env)
    assert '"unregistered"' in failed.stdout
    assert "sqdvision weights --to" in failed.stderr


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


def stamped(pictures):
    for at, picture in enumerate(pictures):
        for baseline in (14, 174):
            for shade, thickness in ((0, 3), (255, 1)):
                cv2.putText(picture, f"GATE 12:{at:02}", (4, baseline), 0, 0.4, (shade,) * 3, thickness)
    return pictures


def test_snow_that_reverses_the_contrast_is_registered_and_another_place_under_the_same_text_is_not():
    view = sqdvision.calibrate(stamped(quiet(12)))._fit.view

    def aligned(place):
        return view.align(Picture.from_array(stamped(quiet(1, 1, place))[0]), np.eye(3))

    assert np.array_equal(aligned(255 - PLACE // 2).pose, np.eye(3))
    others = [landscape(seed, (240, 180)) for seed in range(20, 24)] + [PLACE[:, ::-1]]
    for other in others:
        assert all(isinstance(aligned(each), Fault) for each in (other, 255 - other // 2, other // 4))


def floodlit():
    """As bright and as colourful as the day, with shadows that leave nothing of its edges."""
    shadows = cv2.resize(np.random.default_rng(3).random((22, 30)), (240, 180), interpolation=cv2.INTER_CUBIC) > 0.5
    lit = cv2.GaussianBlur(PLACE, (0, 0), 5) * (0.4 + 1.2 * shadows[..., None]) * (1.15, 1, 0.75)
    return np.clip(lit, 0, 255).astype(np.uint8)


def test_floodlit_nights_that_recur_are_kept():
    model = sqdvision.calibrate(quiet(14) + quiet(8, 1, floodlit()) + quiet(14, 2) + quiet(8, 3, floodlit()))
    assert model.left_out == ()
    *night, elsewhere = sqdvision.watch(model, [*quiet(4, 4, floodlit()), landscape(9, (240, 180))])
    assert {(each.status, each.alarm) for each in night} == {("ok", False)}
    assert elsewhere.status == "unregistered"


@pytest.mark.parametrize("strays", [range(14, 20), range(2, 20, 3)], ids=["turned once", "mixed in"])
def test_another_place_that_does_not_come_as_nights_do_is_left_out(strays):
    pictures, other = quiet(20), quiet(20, 1, landscape(9, (240, 180)))
    model = sqdvision.calibrate([(other if at in strays else pictures)[at] for at in range(20)])
    assert [reason.split(":")[0] for _, reason in model.left_out] == ["unregistered"] * 6


def test_learnt_features_find_a_shift_that_corners_cannot_and_refuse_another_place(real_weights, monkeypatch):
    monkeypatch.setattr(aligner, "_align_pair", lambda *_: None)
    summer = data.rocket()
    winter = cv2.GaussianBlur(np.uint8(255 * (cv2.cvtColor(summer, cv2.COLOR_RGB2GRAY) / 255) ** 0.5), (0, 0), 1.5)
    found = sqdvision.register(summer[:, :520], winter[:, 70:590])
    assert cv2.perspectiveTransform(np.float64([[[260, 210]]]), found)[0, 0] == pytest.approx([330, 210], abs=8)
    assert sqdvision.register(summer[:, :520], data.coffee()) is None


@pytest.mark.parametrize("other", [landscape(9, (240, 180)), np.full_like(PLACE, 128), PLACE[:, ::-1]])
def test_learnt_features_guess_no_wrong_view_either(real_weights, other):
    assert sqdvision.register(PLACE, other) is None
