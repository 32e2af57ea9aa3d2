"""What is learnt while watching comes to outweigh a short calibration."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PLACE, quiet

import sqdvision
from sqdvision.detector.methods.exemplars import Exemplar, Learnt, variance_of
from sqdvision.detector.methods.scene import Frame
from sqdvision.imaging.features.block_means import block_features
from sqdvision.imaging.features.extractors import NO_FEATURES

USUAL = block_features(PLACE)


def exemplar(serial, variances):
    return Exemplar.of(serial, USUAL, variances, NO_FEATURES)


@pytest.fixture(scope="module")
def noon():
    """Ten pictures, measured as if clouds had drifted over them."""
    scene = sqdvision.calibrate(quiet(10))._fit.scene
    wide = np.full_like(scene.place.slow, 0.04)
    return replace(scene, place=replace(scene.place, least_news=0.08, slow=wide, fast=wide))


def steady_exemplars(scene, count):
    steady = exemplar(0, np.full_like(scene.place.slow, 1e-6))
    return Learnt(tuple(replace(steady, serial=at) for at in range(count)), (0,) * count)


def test_the_first_exemplar_of_a_new_light_does_not_widen_the_variance():
    usual = [exemplar(serial, np.full((5, 4), 0.01)) for serial in (30, 40, 50)]
    first = exemplar(20, np.ones((5, 4)))
    assert variance_of([*usual, first]) == pytest.approx((3 * 0.01 + 1.5 * 0.01) / 4, rel=0.09)
    assert variance_of([*usual, replace(first, serial=-1)]) == pytest.approx((3 * 0.01 + 1.0) / 4, rel=0.09)


@pytest.mark.parametrize(("learnt", "share"), [(0, 0.5), (10, 0.5), (30, 0.25), (90, 0.1)])
def test_calibrations_variances_count_by_its_share_of_the_exemplars(noon, learnt, share):
    state, exemplars = None, steady_exemplars(noon, learnt)
    for index in range(200, 290):
        reading = noon.read(state, Frame(USUAL, index=index), learnt=exemplars)
        state = reading.state
    assert np.median(reading.blocks.background.variance) == pytest.approx(share * 0.04, rel=0.05)
    assert np.median(state.recent.variance) == pytest.approx(share * 0.04, rel=0.05)


@pytest.mark.parametrize(("learnt", "added"), [(10, 0), (90, 1)])
def test_a_slighter_change_is_learnt_once_calibration_is_outnumbered(noon, learnt, added):
    before = steady_exemplars(noon, learnt)
    redder = USUAL + np.float32([0, 0.11, 0, 0])  # 0.055 from them all: colour counts twice, among four features.
    after = noon.read(None, Frame(redder, index=200), learnt=before).learnt(before, np.zeros(USUAL.shape[:2], bool))
    assert len(after.exemplars) == learnt + added
