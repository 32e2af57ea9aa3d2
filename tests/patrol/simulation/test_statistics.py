"""Plans, simulations and sweeps under statistics other than CUSUM."""

import sys

import numpy as np
import pytest
from helpers import ROOT, command, gaussian_site, importing_from, picture_site, records, shift
from scipy.stats import norm

import sqdvision
from sqdvision import SqdvisionError, theory
from sqdvision.detector.statistics.statistic import Choice, StoppingRule
from sqdvision.patrol.simulation.run_lengths import QuietRunLengths
from sqdvision.patrol.simulation.world import SHOWING, Sensor
from sqdvision.report import paper, text

TWO = [(0, 0), (3, 0)]
SHEWHART = 'statistic = { name = "glr", window = 1 }\n'  # Its value is x^2 / 2, so its run lengths are geometric.


@pytest.fixture
def with_ewma(tmp_path):
    """An environment in which the example plugin is installed."""
    info = tmp_path / "ewma-1.0.dist-info"
    info.mkdir()
    (info / "METADATA").write_text("Metadata-Version: 2.1\nName: ewma\nVersion: 1.0\n")
    (info / "entry_points.txt").write_text("[sqdvision]\newma = sqdvision_ewma\n")
    return importing_from(tmp_path, ROOT / "plugins/example")


def ewma_run_length(mean, threshold, weight=0.3):
    """Brook and Evans's Markov chain."""
    edges = np.linspace(-2, threshold, 300)
    centres = (edges[1:] + edges[:-1]) / 2
    moves = np.diff(norm.cdf((edges - (1 - weight) * centres[:, None]) / weight - mean), axis=1)
    moves[:, 0] += norm.cdf((edges[0] - (1 - weight) * centres) / weight - mean)
    return np.interp(0, centres, np.linalg.solve(np.eye(len(centres)) - moves, np.ones(len(centres))))


def test_simulated_quiet_run_lengths_agree_with_pages_equation():
    hypotheses = shift()
    curve = QuietRunLengths(Sensor(StoppingRule.of(Choice("cusum"), hypotheses)))
    for threshold, within in ((1, 0.05), (5, 0.08), (15, 0.2)):
        exact = theory.exact_run_lengths(hypotheses.nominal, hypotheses.anomalous[0], threshold)
        assert curve.at(threshold) == pytest.approx(exact.quiet, rel=within)


def test_a_plan_uses_the_chosen_statistic_and_repeats(tmp_path):
    site = gaussian_site(tmp_path / "site.toml", [(0, 0)], SHEWHART + "threshold = 4.5")
    record = sqdvision.plan(site)
    assert (record["statistic"], record["method"]) == ({"r0": "glr"}, {"r0": "simulated"})
    assert record["false_alarm_interval"] == pytest.approx(1 / (2 * norm.sf(3)), rel=0.08)
    assert record["exact_average_delay"] == pytest.approx(1 / (norm.sf(2) + norm.sf(4)), rel=0.05)
    assert "with glr, by simulated run lengths" in text.plan_lines(record)[0]
    assert record == sqdvision.plan(site)


def test_cusum_keeps_its_formula_beside_another_statistic(tmp_path):
    record = sqdvision.plan(gaussian_site(tmp_path / "site.toml", TWO, extra={1: SHEWHART}))
    assert record["method"] == {"r0": "exact", "r1": "simulated"}
    assert record["run_lengths"]["r0"]["exact"] == pytest.approx({"quiet": 930.887, "anomalous": 10.376}, rel=1e-4)
    assert [row[4] for row in text.plan_table(record)] == ["Statistic", "cusum", "glr"]


def test_the_false_alarm_interval_is_solved_for_each_statistic(tmp_path):
    head = 'false_alarm_every = 1000\n[routing]\npolicy = "uniform"'
    site = gaussian_site(tmp_path / "site.toml", TWO, head, extra={1: SHEWHART})
    planned, simulated = sqdvision.plan(site), sqdvision.simulate(site, runs=20)
    looks = 1000 / 2.5  # A visit takes 1, and half of them a journey of 3.
    assert planned["threshold"]["r1"] == pytest.approx(norm.isf(0.5 / looks) ** 2 / 2, rel=0.02)
    assert planned["run_lengths"]["r0"]["exact"]["quiet"] == pytest.approx(looks, rel=0.001)
    assert simulated["threshold"] == planned["threshold"]
    assert simulated["false_alarm_interval"] == pytest.approx(1000, rel=0.12)


def test_a_policy_goes_by_the_looks_that_the_statistic_needs(tmp_path):
    site = gaussian_site(tmp_path / "site.toml", TWO, SHEWHART + "threshold = 4.5", [1, 0.25])
    hard, easy = sqdvision.plan(site, policy="efficient")["routing"].values()
    assert hard / easy == pytest.approx(np.sqrt(norm.sf(1) / norm.sf(2)), rel=0.1)  # By Wald it would be 2.


def test_what_cannot_be_simulated_is_said(tmp_path, caplog):
    easy = gaussian_site(tmp_path / "a.toml", [(0, 0)], 'statistic = "glr"\nthreshold = 30', [0.01])
    record = sqdvision.plan(easy)
    assert record["quiet_at_least"] == ["r0"]
    assert "at most once in" in text.plan_lines(record)[1]

    sqdvision.plan(gaussian_site(tmp_path / "b.toml", [(0, 0)], 'statistic = "glr"\nfalse_alarm_every = 1e9', [0.01]))
    assert "may not be met" in caplog.text

    varied = gaussian_site(tmp_path / "c.toml", [(0, 0)] * 31, 'statistic = "glr"', np.linspace(1, 2, 31).tolist())
    record = sqdvision.plan(varied, policy="uniform")
    assert set(record["method"].values()) == {"wald"}
    assert "These figures do not hold for glr." in text.plan_lines(record)


@pytest.mark.slow
def test_a_threshold_out_of_reach_is_named(tmp_path):
    site = gaussian_site(tmp_path / "site.toml", [(0, 0)], SHEWHART + "threshold = 60")
    assert "was not found" in sqdvision.plan(site)["notes"][0]
    with pytest.raises(SqdvisionError, match="With glr, an anomaly in 'r0' was not found"):
        sqdvision.simulate(site)


def faint_glr_delay(rule, runs=20_000, looks=40):
    """The mean looks to an alarm at a faint thing, which a look may fail to show."""
    quiet, faint, *_ = densities = [
        norm(each.mean[0], np.sqrt(each.covariance.item()))
        for each in (rule.hypotheses.nominal, *rule.hypotheses.anomalous)
    ]
    random, shape = np.random.default_rng(0), (runs, looks)
    seen = np.where(random.random(shape) < SHOWING, faint.rvs(shape, random), quiet.rvs(shape, random))
    seen = np.where(seen <= rule.floor, quiet.mean(), np.minimum(seen, rule.clip))
    sums = np.cumsum([each.logpdf(seen) - quiet.logpdf(seen) for each in densities[1:]], axis=2)
    alarmed = (sums - np.minimum.accumulate(np.minimum(sums, 0), axis=2)).max(axis=0) > rule.threshold
    return (alarmed.argmax(axis=1) + 1).mean()


def test_a_model_is_planned_with_its_statistic(tmp_path, model, model_file):
    record = sqdvision.plan(picture_site(tmp_path, model_file, {"a": None}, 'statistic = "glr"'))
    assert record["method"] == {"a": "simulated"}
    assert record["exact_delay"]["a"] >= 2  # One clipped look cannot alarm.
    expected = faint_glr_delay(model._fit.rule(Choice("glr"), 10_000))
    assert record["exact_delay"]["a"] == pytest.approx(expected, rel=0.04)  # Four standard errors of the two.
    assert "false_alarm_interval" not in record


def test_a_plugin_is_planned_as_its_markov_chain_says(tmp_path, with_ewma):
    site = gaussian_site(tmp_path / "site.toml", [(0, 0)], 'statistic = "ewma"\nthreshold = 1.25')
    expected = {"quiet": ewma_run_length(0, 1.25), "anomalous": ewma_run_length(1, 1.25)}
    assert records("plan", site, env=with_ewma)[0]["run_lengths"]["r0"]["exact"] == pytest.approx(expected, rel=0.08)


@pytest.mark.slow
def test_a_sweep_compares_policies_and_a_plugin_at_equal_false_alarms(tmp_path, with_ewma):
    flags = "--sweep --policy uniform --policy dwell --statistic cusum --statistic ewma:weight=0.2 --runs 200"
    points = records(
        "simulate",
        gaussian_site(tmp_path / "site.toml", TWO),
        *flags.split(),
        "--false-alarm-every",
        200,
        "--false-alarm-every",
        1000,
        "--report",
        tmp_path / "sweep.html",
        env=with_ewma,
    )
    delays = {(each["policy"], each["statistic"], each["false_alarm_every"]): each["average_delay"] for each in points}
    assert len(delays) == 8
    for each in points:
        assert each["false_alarm_interval"] == pytest.approx(each["false_alarm_every"], rel=0.3)
        assert each["average_delay_ci"][0] < each["average_delay"] < each["average_delay_ci"][1]
    for statistic in ("cusum", "ewma:weight=0.2"):
        assert delays["dwell", statistic, 200] < delays["dwell", statistic, 1000] < delays["uniform", statistic, 1000]
    page = (tmp_path / "sweep.html").read_text()
    assert page.count("<figure") == 1
    assert page.count("<td>ewma:weight=0.2</td>") == 4


def test_a_simulation_is_reported_with_names_as_text(tmp_path):
    site = gaussian_site(tmp_path / "site.toml", TWO)
    site.write_text(site.read_text().replace('"r0"', '"<b>$gate$"'))
    done = command("simulate", site, "--statistic", "glr", "--runs", 20, "--report", tmp_path / "page.html")
    assert "Policy dwell with glr" in done.stdout
    page = (tmp_path / "page.html").read_text()
    assert page.count("<figure") == 2
    assert "<td>&lt;b&gt;$gate$</td>" in page


@pytest.mark.parametrize(
    ("flags", "status", "message"),
    [
        ("--policy dwell --policy uniform", 2, "Add --sweep"),
        ("--sweep --threshold 3", 2, "sets the thresholds itself"),
        ("--sweep --statistic cusum --statistic nope", 1, "There is no statistic 'nope'"),
        ("--statistic glr:window", 1, "as in glr:window=20"),
    ],
)
def test_wrong_flags_are_refused(flags, status, message):
    assert message in command("simulate", ROOT / "pipelines/dwell.toml", *flags.split(), status=status).stderr


def test_without_cvxpy_only_the_fastest_chains_are_skipped(monkeypatch):
    monkeypatch.setitem(sys.modules, "cvxpy", None)
    finding = paper._chains(20, 0)
    (claim,) = finding.claims
    assert (claim["held"], text.claim_verdict(claim)) == (None, "skipped")
    assert "[chains]" in claim["measured"]
    assert len(finding.figures) == 2
