import numpy as np
import pytest
from helpers import shift

from sqdvision import Ensemble, Gaussian, SqdvisionError, theory

QUIET, LOUD = Gaussian([0], [1]), Gaussian([1], [1])


def test_the_known_run_lengths():
    assert theory.exact_run_lengths(QUIET, LOUD, 5) == pytest.approx((930.887, 10.376), abs=1e-3)
    assert theory.wald_run_lengths(QUIET, LOUD, 5) == pytest.approx((284.83, 8.013), abs=1e-2)


def test_unequal_variances_against_a_plain_simulation():
    random, expected = np.random.default_rng(0), []
    for mean, spread in ((0, 1), (1, 2)):
        sums, lengths = np.zeros(20_000), 0
        while len(sums):
            draws = random.normal(mean, spread, len(sums))
            sums, lengths = np.maximum(0, sums + draws**2 / 2 - (draws - 1) ** 2 / 8 - np.log(2)), lengths + len(sums)
            sums = sums[sums <= 3]
        expected.append(lengths / 20_000)
    assert theory.exact_run_lengths(QUIET, Gaussian([1], [4]), 3) == pytest.approx(expected, rel=0.03)


@pytest.mark.parametrize("mean", [1e-3, 0.1, 1, 30])
@pytest.mark.parametrize("threshold", [0.01, 5, 100])
def test_extremes_stay_finite_and_above_lordens_bound(mean, threshold):
    quiet, anomalous = theory.exact_run_lengths(QUIET, Gaussian([mean], [1]), threshold)
    assert np.exp(threshold) <= quiet < np.inf
    assert 1 <= anomalous <= quiet


def test_one_joint_observation_moves_dependent_regions_by_their_marginals():
    ensemble = Ensemble({"a": shift(), "b": shift(variance=4), "c": shift()}, threshold=5)
    assert ensemble.observe({"a": [2.0], "b": [2.0]}) == []
    assert ensemble.values == pytest.approx({"a": 1.5, "b": 0.375, "c": 0})
    with pytest.raises(SqdvisionError, match="finite"):
        ensemble.observe({"a": [9.0], "b": [np.nan]})
    assert ensemble.values["a"] == pytest.approx(1.5)
