"""The Gaussians of a place, against samples whose distribution is known."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import PLACE, SPOT, alarms, quiet, records, save, with_box
from scipy import stats

import sqdvision
from sqdvision.detector.methods.local.blocks.restlessness import CALM, restlessness_of
from sqdvision.detector.methods.local.densities import Densities
from sqdvision.detector.statistics.statistic import Choice
from sqdvision.imaging.pictures.painted_anomalies import stain
from sqdvision.imaging.pictures.synthetic_scenes import photograph


def flecked(count, seed):
    """A place where leaves blow about."""
    random = np.random.default_rng(seed)
    for _ in range(count):
        place = PLACE
        for x, y in random.uniform((10, 70), (230, 170), (3, 2)):
            place = stain(place, x, y, 4, random.uniform(0.03, 0.15), None)
        yield photograph(place, random)


def test_the_nominal_density_follows_the_upper_half_and_is_drawn_towards_the_typical_one():
    sample = np.random.default_rng(0).normal(1.8, 0.5, 4000)
    nominal = Densities(sample).hypotheses.nominal
    assert nominal.mean[0] == pytest.approx(0.75 * 1.8 + 0.25 * 1.0, abs=0.03)
    assert nominal.variances[0] == pytest.approx(0.75 * 0.5**2 + 0.25 * 0.3**2, rel=0.08)
    lower_half_spoilt = Densities(np.where(sample < 1.7, 0, sample)).hypotheses.nominal
    assert (lower_half_spoilt.mean, lower_half_spoilt.variances) == (nominal.mean, nominal.variances)
    assert Densities(sample[:10]).hypotheses.nominal.mean[0] < 1.15


def test_the_faint_hypothesis_comes_nearer_to_quiet_as_more_quiet_pictures_are_known():
    def deviations(count, stains_show):
        sample = stats.norm(1.0, 0.3).ppf((np.arange(count) + 0.5) / count)
        stains = np.tile([8, 0.2, 1.0 + 0.3 * stains_show], (9, 1))
        faint = Densities(sample, stains=stains, things=np.full(3, 6.0)).hypotheses.anomalous[0]
        return (faint.mean[0] - 1.0) / 0.3

    assert [deviations(count, 10) for count in (16, 64, 256)] == pytest.approx([8.75, 7.75, 7.25], abs=0.02)
    assert deviations(16, 6) == pytest.approx(6, abs=0.02)


def test_a_restless_place_has_a_higher_nominal_density_and_less_divergence(model):
    restless = sqdvision.calibrate(list(flecked(60, 0)))
    assert restless.hypotheses.nominal.mean[0] > model.hypotheses.nominal.mean[0] + 0.1
    assert restless.hypotheses.divergence < model.hypotheses.divergence / 1.5


def test_there_is_a_faint_hypothesis_and_a_plain_one(model):
    nominal, (faint, plain) = model.hypotheses.nominal, model.hypotheses.anomalous
    assert nominal.mean[0] + 3 * nominal.variances[0] ** 0.5 < faint.mean[0] < plain.mean[0]


def test_examples_set_the_anomalous_density():
    weak, strong = (
        sqdvision.calibrate(quiet(24), anomalous=[quiet(6, 1, stain(PLACE, *SPOT, 10, depth, None))]).hypotheses
        for depth in (0.15, 0.6)
    )
    assert len(weak.anomalous) == len(strong.anomalous) == 1
    assert weak.anomalous[0].mean[0] + 0.5 < strong.anomalous[0].mean[0]


def test_the_record_gives_the_divergence_of_the_models_gaussians(tmp_path):
    (record,) = records("calibrate", save(tmp_path / "quiet", quiet(16)), "-o", tmp_path / "a.sqd")
    hypotheses = sqdvision.Model.load(tmp_path / "a.sqd").hypotheses
    grid = np.linspace(-3, 12, 30_001)

    def density(gaussian):
        return stats.norm.pdf(grid, gaussian.mean[0], gaussian.variances[0] ** 0.5) + 1e-300

    least = min(stats.entropy(density(each), density(hypotheses.nominal)) for each in hypotheses.anomalous)
    assert record["divergence"] == pytest.approx(least, rel=0.01)


def test_the_threshold_rises_with_the_interval_and_a_keen_one_needs_one_picture(model):
    intervals = (30, 300, 10**4, 10**7)
    thresholds = [sqdvision.Watcher(model, false_alarm_every=each).observe(PLACE).threshold for each in intervals]
    assert all(np.diff(thresholds) > 1)
    pictures = quiet(5) + quiet(2, 1, with_box())
    assert [alarms(sqdvision.watch(model, pictures, false_alarm_every=each))[0] for each in intervals] == [5, 6, 6, 6]


def test_a_scene_is_restless_when_more_than_one_thing_crops_up(model):
    rows = np.indices(model._fit.mask.shape)[0]
    place = replace(model._fit.scene.place, sky=(rows < 10) * 0.1)

    def restlessness(*spots, incidents=None):
        evidence = np.zeros((2, 2, place.pyramid.cells), np.float32)
        for row, column in spots:
            evidence[0, 0, row * rows.shape[1] + column] = 6
        return restlessness_of(evidence, place, incidents)

    assert restlessness((30, 10), (30, 14), (5, 40)) == pytest.approx([CALM, CALM])
    assert restlessness((30, 10), (20, 40), (5, 40)) == pytest.approx([np.log(7), CALM])
    assert restlessness((30, 10), (20, 40), incidents=rows == 30) == pytest.approx([CALM, CALM])


@pytest.mark.parametrize("statistic", ["cusum", "glr", "minimax", "weighted-cusum"])
def test_stepping_one_channel_for_all_that_rest_changes_nothing(model, statistic):
    rule, random = model._fit.rule(Choice(statistic), 10_000), np.random.default_rng(0)
    quick = plain = rule.start(40)
    for _ in range(30):
        observations = rule.bounded(random.exponential(0.6, (40, 1)))
        quick, values = rule.step(quick, observations)
        plain, expected = rule.statistic.update(plain.copy(), observations)
        assert values == pytest.approx(expected)
