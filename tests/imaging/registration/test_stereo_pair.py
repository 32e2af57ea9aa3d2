"""Parallax on real photographs: the Middlebury motorcycle pair that ships with scikit-image, and its disparities."""

import cv2
import numpy as np
import pytest
from helpers import alarms, near, quiet, with_box
from scipy.ndimage import distance_transform_edt
from skimage import data

import sqdvision
from sqdvision.imaging import view
from sqdvision.imaging.pictures.picture import Picture
from sqdvision.imaging.registration.guesses import _shifts

LEFT, RIGHT, DISPARITY = data.stereo_motorcycle()


@pytest.fixture(scope="module")
def left_eye():
    return sqdvision.calibrate(quiet(12, 0, LEFT))


def mismatch(model, picture):
    """The mean grey difference from the reference, where the picture is seen."""
    reference = model._fit.view.cropped(model._fit.view.reference)
    aligned = model._fit.view.align(Picture.from_array(picture), np.eye(3))
    return np.abs(aligned.pixels.astype(float) - reference)[aligned.seen > 0].mean()


def test_the_other_eye_is_aligned_far_better_than_one_homography_can(left_eye, monkeypatch):
    assert np.ptp(np.quantile(DISPARITY[np.isfinite(DISPARITY)], [0.05, 0.95])) > 40
    with_parallax = mismatch(left_eye, RIGHT)
    monkeypatch.setattr(view, "_FLAT", 0)
    assert with_parallax < 0.6 * mismatch(left_eye, RIGHT)


def test_a_third_of_the_way_to_it_raises_no_alarm_and_a_thing_is_still_found(left_eye):
    """The whole way uncovers so much behind the motorcycle that it alarms."""
    rows, columns = np.indices(DISPARITY.shape, np.float32)
    nearest_known = distance_transform_edt(~np.isfinite(DISPARITY), return_distances=False, return_indices=True)
    shift = DISPARITY[tuple(nearest_known)] / 3
    aside, spot = cv2.remap(LEFT, columns + shift, rows, cv2.INTER_CUBIC, borderMode=cv2.BORDER_REFLECT), (560, 450)
    seen = list(sqdvision.watch(left_eye, quiet(6, 1, aside) + quiet(4, 2, with_box(aside, spot, (30, 60, 220), 22))))
    assert {each.status for each in seen} == {"ok"}
    assert alarms(seen)[0] >= 6
    assert near(seen[alarms(seen)[0]].box, spot, 25)


def test_a_shift_is_found_to_a_quarter_of_a_pixel():
    grey = cv2.cvtColor(LEFT, cv2.COLOR_RGB2GRAY)
    grey = (128 + (grey - cv2.blur(grey.astype(float), (15, 15))) / 2).astype(np.uint8)
    moved = cv2.warpAffine(grey, np.float32([[1, 0, 7.25], [0, 1, -3.5]]), grey.shape[::-1], borderValue=128)
    assert next(_shifts(grey, moved))[:2, 2] == pytest.approx([-7.25, 3.5], abs=0.26)


def test_text_that_stays_put_does_not_hide_the_shift_of_a_faint_scene():
    grey = cv2.cvtColor(LEFT, cv2.COLOR_RGB2GRAY)
    faint = (128 + (grey - cv2.blur(grey.astype(float), (31, 31))) / 12).astype(np.uint8)
    first, second = (
        cv2.putText(each.copy(), "12:00 GATE", (10, 60), cv2.FONT_HERSHEY_SIMPLEX, 2, 255, 6)
        for each in (faint[:, :-40], faint[:, 40:])
    )
    assert [each[0, 2] for each in _shifts(first, second)] == pytest.approx([0, 40], abs=4)
