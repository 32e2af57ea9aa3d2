import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import multivariate_normal

from sqdvision import Gaussian, SqdvisionError


def some_gaussian(random, size, diagonal):
    root = random.normal(size=(size, size))
    covariance = root @ root.T + np.eye(size)
    return random.normal(size=size), np.diag(np.diag(covariance)) if diagonal else covariance


@given(st.integers(0, 999), st.integers(1, 4), st.booleans(), st.booleans())
def test_density_and_divergence_agree_with_scipy(seed, size, first_diagonal, second_diagonal):
    random = np.random.default_rng(seed)
    first, second = some_gaussian(random, size, first_diagonal), some_gaussian(random, size, second_diagonal)
    draws = Gaussian(*first).sample(20_000, random)
    assert np.allclose(Gaussian(*first).logpdf(draws), multivariate_normal(*first).logpdf(draws))
    ratios = multivariate_normal(*first).logpdf(draws) - multivariate_normal(*second).logpdf(draws)
    assert Gaussian(*first).divergence(Gaussian(*second)) == pytest.approx(ratios.mean(), abs=ratios.std() / 30)


@pytest.mark.parametrize(
    "covariance", [[[1, 2], [2, 1]], [[1, 0.5], [0, 1]], [0, 1], [[1]], [[1, 0], [0]], [np.nan, 1]]
)
def test_a_bad_covariance_is_refused(covariance):
    with pytest.raises(SqdvisionError, match="covariance"):
        Gaussian([0, 0], covariance)
