import itertools

import numpy as np
import pytest
from helpers import alarms, near, quiet, shift, story, with_box
from scipy.integrate import quad
from scipy.special import logsumexp
from scipy.stats import norm
from sqdvision_plugins.cusum import Cusum
from sqdvision_plugins.glr import glr
from sqdvision_plugins.hidden_markov import HiddenMarkovCusum
from sqdvision_plugins.minimax import Minimax, huber_limits
from sqdvision_plugins.weighted import WeightedCusum

import sqdvision
from sqdvision import Gaussian, Hypotheses

TWO = Hypotheses(Gaussian([0], [1]), [Gaussian([1], [1]), Gaussian([-1], [4])])
SERIES = np.random.default_rng(0).normal([0] * 10 + [1] * 8)
RATIOS = np.column_stack([norm(1, 1).logpdf(SERIES), norm(-1, 2).logpdf(SERIES)]) - norm.logpdf(SERIES)[:, None]


def run(statistic, series=SERIES):
    state, values = statistic.start(1), []
    for value in series:
        state, (result,) = statistic.update(state, np.array([[value]]))
        values.append(result)
    return np.array(values), state


def best_onset(value_of_stretch, window=99):
    return [
        max(0, *(value_of_stretch(slice(start, end)) for start in range(max(0, end - window), end)))
        for end in range(1, 19)
    ]


@pytest.mark.parametrize(
    ("factory", "options"),
    [
        (Cusum, {}),
        (glr, {}),
        (glr, {"window": 5}),
        (Minimax, {}),
        (Minimax, {"uncertainty": "means"}),
        (WeightedCusum, {}),
        (HiddenMarkovCusum, {}),
    ],
)
def test_each_keeps_the_contract(factory, options):
    assert sqdvision.check_statistic(factory, **options) is None


@pytest.mark.parametrize("name", ["cusum", "glr", "minimax", "weighted-cusum", "hmm-cusum"])
def test_each_needs_two_pictures_whatever_its_scale(model, name):
    seen = list(sqdvision.watch(model, story(8, 0) + quiet(1, 3, with_box(at=(40, 40))) + story(8, 2), statistic=name))
    assert alarms(seen) == [18]
    assert near(seen[18].box)


def test_cusum_against_brute_force():
    assert np.allclose(run(Cusum(shift()))[0], best_onset(lambda stretch: RATIOS[stretch, 0].sum()))


def test_glr_against_brute_force():
    values, state = run(glr(TWO))
    assert np.allclose(values, best_onset(lambda stretch: RATIOS[stretch].sum(axis=0).max()))
    likelihoods = np.exp([RATIOS[start:].sum(axis=0) for start in range(18)]).max(axis=0)
    assert np.allclose(glr(TWO).details(state)["likelihood"], likelihoods / likelihoods.sum())


def test_windowed_glr_against_a_search_over_shifts():
    shifts = np.linspace(-4, 4, 8001)[:, None]
    expected = best_onset(lambda stretch: (shifts * SERIES[stretch] - shifts**2 / 2).sum(axis=1).max(), window=5)
    assert np.allclose(run(glr(TWO, window=5))[0], expected, atol=1e-4)


def test_weighted_cusum_against_brute_force():
    expected = best_onset(lambda stretch: logsumexp(RATIOS[stretch].sum(axis=0), b=[0.25, 0.75]))
    assert np.allclose(run(WeightedCusum(TWO, weights=[1, 3]))[0], expected)


def test_hidden_markov_cusum_sums_over_every_hidden_path():
    series, moves = np.array([2.0, 0.1, 1.5, -0.2, 2.5]), np.array([[0.6, 0.4], [0.3, 0.7]])
    paths = [(1, *rest) for rest in itertools.product((0, 1), repeat=4)]
    total = sum(moves[path[:-1], path[1:]].prod() * norm(path, 1).pdf(series).prod() for path in paths)
    assert run(HiddenMarkovCusum(shift(), transitions=moves), series)[0][-1] == pytest.approx(
        np.log(total / norm.pdf(series).prod())
    )


@pytest.mark.parametrize("spread", [1, 1.5])
def test_hubers_least_favourable_densities_integrate_to_one(spread):
    low, high = np.exp(huber_limits(Gaussian([0], [1]), Gaussian([1], [spread**2]), 0.05))
    quiet, loud = norm(0, 1).pdf, norm(1, spread).pdf
    for density in (lambda x: max(quiet(x), loud(x) / high), lambda x: max(loud(x), low * quiet(x))):
        assert 0.95 * quad(density, -12, 14, limit=200)[0] == pytest.approx(1, abs=1e-5 if spread == 1 else 0.01)


def test_bounded_means_use_the_closest_pair():
    expected = run(Cusum(Hypotheses(Gaussian([0.25], [1]), [Gaussian([0.75], [1])])))[0]
    assert np.allclose(run(Minimax(shift(), "means", margin=0.25))[0], expected)


def test_minimax_holds_its_false_alarm_rate_under_outliers_and_cusum_does_not():
    def interval(statistic):
        random, state, count = np.random.default_rng(0), statistic.start(500), 0
        for _ in range(1000):
            draws = np.where(random.random((500, 1)) < 0.02, 10, random.normal(size=(500, 1)))
            state, values = statistic.update(state, draws)
            count += (values > 5).sum()
            state[values > 5] = 0
        return 500 * 1000 / count

    assert interval(Minimax(shift(), epsilon=0.02)) > np.exp(5) > 2 * interval(Cusum(shift()))


class Mutating(Cusum):
    def update(self, state, observations):
        state += 1
        return state, state


class Mixing(Cusum):
    def update(self, state, observations):
        return super().update(state, observations - observations.mean())


class Falling(Cusum):
    def update(self, state, observations):
        state, values = super().update(state, observations)
        return state, -values


@pytest.mark.parametrize(("broken", "rule"), [(Mutating, "unchanged"), (Mixing, "apart"), (Falling, "higher")])
def test_the_conformance_check_names_the_broken_rule(broken, rule):
    with pytest.raises(AssertionError, match=rule):
        sqdvision.check_statistic(broken)
