import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sqdvision.detector.config import Config
from sqdvision.detector.methods.local.visits import visit_changes
from sqdvision.imaging.registration.patch_matches import match_patches

WORLD = np.random.default_rng(0).integers(-127, 128, (30, 40, 64), np.int8)


def view(left, top):
    return WORLD[top : top + 20, left : left + 30].copy()


@given(st.integers(0, 10), st.integers(0, 10))
def test_the_map_is_the_shift_between_two_views(left, top):
    match = match_patches(view(5, 5), view(left, top))
    assert match.affine == pytest.approx(np.array([[1, 0, left - 5], [0, 1, top - 5]]), abs=1e-3)


def test_another_place_and_a_blank_one_do_not_match():
    other = np.random.default_rng(1).integers(-127, 128, (20, 30, 64), np.int8)
    assert match_patches(view(0, 0), other) is None
    assert match_patches(view(0, 0), 0 * other) is None


def test_only_the_patches_that_differ_have_changed_and_the_rim_is_not_judged():
    later = view(4, 0)
    later[8:12, 10:14] = WORLD[24:28, 34:38]
    appeared = visit_changes(later, [view(0, 0)], Config())[0]
    assert np.isnan(appeared[:, 26:]).all() and not np.isnan(appeared[:, :26]).any()
    assert appeared[9:11, 11:13].min() > 0.5 and np.abs(appeared[:, 18:26]).max() < 0.01
