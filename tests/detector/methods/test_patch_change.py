import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cosine

from sqdvision.detector.methods.local.patches.change import PatchChange
from sqdvision.imaging.features.extractors import PATCHES, distance_to_nearest, patch_grid

GRID = (18, 24)


def test_the_distance_is_the_least_cosine_distance_among_patches_that_were_seen():
    own, *others = np.random.default_rng(0).integers(-127, 128, (4, 2, 2, 50), np.int8)
    own[0, 0] = others[0][1, 1] = 0
    distances = distance_to_nearest(own, [*others, np.zeros(0, np.int8)])
    assert np.isnan(distances[0, 0])
    assert distances[0, 1] == pytest.approx(min(cosine(own[0, 1] / 1, each[0, 1] / 1) for each in others), abs=1e-5)
    assert distances[1, 1] == pytest.approx(min(cosine(own[1, 1] / 1, each[1, 1] / 1) for each in others[1:]), abs=1e-5)


@given(st.integers(16, 2000), st.integers(16, 2000))
def test_any_picture_has_about_as_many_patches(height, width):
    assert np.prod(patch_grid((height, width))) == pytest.approx(PATCHES, rel=0.3)


@given(st.floats(0, 0.5), st.integers(0, 19))
def test_neither_a_new_light_nor_earlier_visitors_hide_a_thing(light, visits):
    history = np.full((40, 2, *GRID), 0.1, np.float16)
    history[:visits, :, 5, 7] = 0.9
    distances = np.full((2, *GRID), 0.1 + light, np.float32)
    distances[:, 5, 7] += 0.4
    change = PatchChange.of(distances, history, GRID)
    assert change.since_last[5, 7] == pytest.approx(0.4 / 0.05, rel=0.01)
    assert [np.argwhere(each).tolist() for each in change.candidates()] == [[[5, 7]]]


def test_a_restless_patch_needs_a_larger_change():
    history = np.full((41, 2, *GRID), 0.3, np.float16)
    history[:, :, 5, 7] = np.linspace(0.1, 0.5, 41)[:, None]
    distances = np.full((2, *GRID), 0.3, np.float32)
    distances[:, 5, [7, 15]] += 0.4
    change = PatchChange.of(distances, history, GRID).since_last
    assert change[5, [7, 15]] == pytest.approx([0.4 / np.hypot(0.148, 0.05), 8], rel=0.02)
