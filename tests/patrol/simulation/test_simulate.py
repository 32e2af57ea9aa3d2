import numpy as np
import pytest
from helpers import ROOT, gaussian_site, picture_site

import sqdvision
from sqdvision import SqdvisionError, theory
from sqdvision.site.pipeline.loader import Pipeline

POSITIONS = [(10, 0), (5, 0), (0, 5), (0, 10)]


@pytest.fixture
def example5(tmp_path):
    return gaussian_site(tmp_path / "site.toml", POSITIONS)


def test_example_1_takes_about_500(tmp_path):
    extra = {at: f"processing_time = {at + 1}" for at in range(4)}
    site = gaussian_site(tmp_path / "site.toml", POSITIONS, variances=[1, 1.33, 1.67, 2], extra=extra)
    assert sqdvision.simulate(site, policy="efficient", runs=2000)["average_delay"] == pytest.approx(500, rel=0.04)


@pytest.mark.parametrize(("policy", "delay"), [("efficient", 294), ("adaptive", 265)])
def test_example_5(example5, policy, delay):
    record = sqdvision.simulate(example5, policy=policy, runs=3000)
    assert record["average_delay"] == pytest.approx(delay, rel=0.03)
    assert record["false_alarm_interval"] == pytest.approx(7300, rel=0.07)
    assert record["average_delay_ci"][0] < record["average_delay"] < record["average_delay_ci"][1]


@pytest.mark.slow
def test_dwell_meets_its_target_at_the_asked_false_alarm_interval():
    record = sqdvision.simulate(ROOT / "pipelines/dwell.toml", runs=3000)
    assert record["average_delay_ci"][1] < 40
    assert 7000 < record["false_alarm_interval_ci"][0] < 8000


def test_the_seed_decides(example5):
    first, again, other = (sqdvision.simulate(example5, runs=20, seed=seed) for seed in (1, 1, 2))
    assert first == again
    assert first["delay"] != other["delay"]


@pytest.mark.parametrize("distribution", ["fixed", "uniform", "exponential"])
@pytest.mark.slow
def test_one_region_from_its_onset_takes_the_exact_run_length(tmp_path, distribution):
    extra = {0: f'onset = 0\nprocessing_time = 3\nprocessing_distribution = "{distribution}"'}
    record = sqdvision.simulate(gaussian_site(tmp_path / "site.toml", [(0, 0)], extra=extra), runs=8000)
    assert record["average_delay"] == pytest.approx(3 * 10.376, rel=0.02)
    assert record["false_alarm_interval"] == pytest.approx(3 * 930.9, rel=0.04)


def test_an_asymmetric_matrix_costs_what_the_formula_says(tmp_path):
    head = '[routing]\npolicy = { name = "fixed", probabilities = [3, 1] }\ntravel = [[0, 1], [15, 0]]'
    site = gaussian_site(tmp_path / "site.toml", [(0, 0)] * 2, head)
    visit = 1 + 0.75 * 0.25 * 16
    assert sqdvision.plan(site)["wald_delay"]["r1"] == pytest.approx(visit * 8.0135 / 0.25, rel=1e-4)
    assert sqdvision.simulate(site, runs=4000)["false_alarm_interval"] == pytest.approx(visit * 930.9, rel=0.05)


@pytest.mark.parametrize("seed", range(4))
def test_simulated_delays_lie_within_the_bounds(tmp_path, seed):
    random = np.random.default_rng(seed)
    head = f'[routing]\nvehicles = {1 + seed % 2}\npartition = "paper"'
    path = gaussian_site(
        tmp_path / "site.toml", random.uniform(0, 10, (5, 2)), head, random.uniform(0.7, 2, 5).tolist()
    )
    site, delays = (
        Pipeline.load(path).patrol.fleet.site,
        list(sqdvision.simulate(path, policy="adaptive", runs=100)["delay"].values()),
    )
    assert (theory.global_lower_bounds(site, 1 + seed % 2) < delays).all()
    assert (delays < theory.adaptive_upper_bounds(site, 1 + seed % 2)).all()


@pytest.mark.slow
def test_the_global_lower_bound_fails_for_a_settled_statistic_with_tiny_steps(tmp_path):
    """It assumes a start from zero, and a quiet CUSUM stands above zero."""
    path = gaussian_site(tmp_path / "site.toml", [(0, 0)], variances=[50])
    assert sqdvision.simulate(path, runs=2000)["average_delay_ci"][1] < theory.global_lower_bound(
        Pipeline.load(path).patrol.fleet.site
    )


def test_roaming_vehicles_and_dependent_regions_cut_the_delay(tmp_path, example5):
    alone = sqdvision.simulate(example5, policy="uniform")
    roaming = sqdvision.simulate(
        gaussian_site(tmp_path / "a.toml", POSITIONS, '[routing]\nvehicles = 3\npartition = "none"'), policy="uniform"
    )
    seeing = sqdvision.simulate(
        gaussian_site(tmp_path / "b.toml", POSITIONS, extra={1: 'sees = ["r0"]'}), policy="uniform"
    )
    assert roaming["average_delay"] == pytest.approx(alone["average_delay"] / 3, rel=0.06)
    assert seeing["delay"]["r0"] == pytest.approx(alone["delay"]["r0"] / 2, rel=0.12)


@pytest.mark.slow
def test_regions_with_models_are_simulated(tmp_path, model_file, monkeypatch):
    site = picture_site(tmp_path, model_file, {"a": None, "b": None})
    showing_now_and_then = sqdvision.simulate(site, runs=200)
    monkeypatch.setattr("sqdvision.site.pipeline.patrol_model.SHOWING", 1.0)
    record = sqdvision.simulate(site, runs=200)
    assert showing_now_and_then["average_delay"] > 1.5 * record["average_delay"]
    assert 2 < record["average_delay"] < 15  # A round takes 14.8, and an alarm two looks.
    assert record["false_alarm_interval"] is None
    assert record["false_alarm_interval_ci"][0] > 1e5


def test_a_threshold_too_high_is_refused_at_once(example5):
    with pytest.raises(SqdvisionError, match="too long to simulate"):
        sqdvision.simulate(example5, threshold=1e7)
