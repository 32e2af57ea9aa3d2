"""Every plot of the paper's results, drawn again, and whether each claim holds."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from sqdvision.demo.sites import example, run_experiment
from sqdvision.patrol.routing.delays import average_delay
from sqdvision.patrol.simulation.estimates import estimate
from sqdvision.patrol.simulation.studies import Trace, largest_disagreement, level_sets, trace
from sqdvision.report.page import Figure, Section, named, plot, write_page
from sqdvision.report.plans import draw_site
from sqdvision.report.run_log import RunLog
from sqdvision.report.runs import run_sections
from sqdvision.report.text import claim_verdict
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.plans import plan_record
from sqdvision.site.pipeline.schema import GaussianTable, PluginTable

THRESHOLDS = (2.0, 3.0, 4.0, 5.0, 6.0, 8.0)
Curves = dict[str, np.ndarray]


@dataclass
class ClaimResult:
    heading: str
    figures: list[Figure] = field(default_factory=list)
    claims: list[dict[str, Any]] = field(default_factory=list)

    def claim(self, text: str, held: bool | np.bool_ | None, measured: str) -> None:
        """With `held` as None it was not tested, and `measured` says why."""
        verdict = {"held": None if held is None else bool(held), "skipped": held is None}
        self.claims.append({"type": "claim", "about": self.heading, "claim": text, **verdict, "measured": measured})


def reproduce(path: Path, runs: int, seed: int, progress: Callable[[int, int], None]) -> list[dict[str, Any]]:
    studies = [_single_vehicle, _chains, _policies, _several_vehicles, _adaptive, _likelihoods, _experiment, _appendix]
    findings = []
    for done, study in enumerate(studies):
        progress(done, len(studies))
        findings.append(study(runs, seed))
    claims = [claim for finding in findings for claim in finding.claims]
    rows = [[each["about"], each["claim"], claim_verdict(each), each["measured"]] for each in claims]
    tested = [each["held"] for each in claims if not each["skipped"]]
    line = f"{sum(tested)} of {len(tested)} claims held, at {runs} runs a point and seed {seed}."
    if len(tested) < len(claims):
        line += f" {len(claims) - len(tested)} more could not be tested."
    source = "Srivastava, Pasqualetti and Bullo, Stochastic Surveillance Strategies for Spatial Quickest Detection."
    summary = Section("", [source, line], [["Where", "Claim", "Verdict", "Measured"], *rows])
    write_page(
        path, "The paper, reproduced", [summary, *(Section(each.heading, figures=each.figures) for each in findings)]
    )
    return claims


def _sweep(pipeline: Pipeline, runs: int, seed: int) -> np.ndarray:
    """For each threshold: the delay in region 1 and on average by Wald, the simulated two, and those two's margins."""
    rows = []
    for threshold in THRESHOLDS:
        changed = pipeline.changed(threshold=threshold)
        fleet = changed.patrol.fleet
        simulated = estimate(changed.patrol.world, runs=runs, seed=seed, false_alarms=False)
        wald = fleet.delays(fleet.site.looks)
        first = changed.names[0]
        means = np.array([simulated["delay"][first], simulated["average_delay"]])
        highest = np.array([simulated["delay_ci"][first][1], simulated["average_delay_ci"][1]])
        rows.append([wald[0], fleet.site.weights @ wald, *means, *(highest - means)])
    return np.array(rows).T


def _marks(sweep: np.ndarray, column: int = 1) -> np.ndarray:
    """The simulated delays and their margins: of region 1 for column 0, and else of the average."""
    return sweep[[column + 2, column + 4]]


def _delays(caption: str, lines: Curves, marks: Curves, x: Any = THRESHOLDS, across: str = "threshold") -> Figure:
    def draw(axes: Any) -> None:
        for at, name in enumerate({**lines, **marks}):
            if name in lines:
                axes.plot(x, lines[name], color=f"C{at}", **named(name))
            if name in marks:
                label = {} if name in lines else named(name)
                axes.plot(x, marks[name][0], "xo^s"[at % 4], color=f"C{at}", fillstyle="none", markersize=4, **label)
                axes.errorbar(x, *marks[name], fmt="none", color=f"C{at}", capsize=4, elinewidth=1)
        axes.set_ylim(bottom=0)

    keys = ["Lines are Wald's formula."] * bool(lines) + ["Marks are simulated, with 95% intervals."] * bool(marks)
    return plot(f"{caption}. {' '.join(keys)}", draw, across, "delay")


def _single_vehicle(runs: int, seed: int) -> ClaimResult:
    vectors = ([0.2, 0.25, 0.25, 0.3], [0.5, 0.2, 0.2, 0.1], [0.85, 0.05, 0.05, 0.05])
    tables = {str(each): PluginTable.model_validate({"name": "fixed", "probabilities": each}) for each in vectors}
    sweeps = {name: _sweep(example("example1").rerouted(policy=table), runs, seed) for name, table in tables.items()}
    finding = ClaimResult("Example 1")
    for column, caption in enumerate(("Region 1", "Average")):
        lines = {name: each[column] for name, each in sweeps.items()}
        marks = {name: _marks(each, column) for name, each in sweeps.items()}
        finding.figures.append(_delays(caption, lines, marks))
    ratios = np.array([each[3] / each[1] for each in sweeps.values()])
    measured = f"simulated over Wald's average delay: {ratios.min():.2f} to {ratios.max():.2f}"
    finding.claim("Wald's formula lies below the simulated delay", ratios.min() > 1, measured)
    return finding


def _chains(runs: int, seed: int) -> ClaimResult:
    ring = example("example2")
    edges = ring.table.routing.edges or []
    solver = find_spec("cvxpy")
    claim = "The three topologies do nearly alike (within 15%)"
    graphs = {"all to all": None, **({"line": edges[:-1], "ring": edges} if solver else {})}
    sweeps = {name: _sweep(ring.rerouted(edges=graph), runs, seed) for name, graph in graphs.items()}
    finding = ClaimResult("Example 2")
    for column, caption in enumerate(("Region 1", "Average")):
        marks = {name: _marks(each, column) for name, each in sweeps.items()}
        finding.figures.append(_delays(caption, {"all to all": sweeps["all to all"][column]}, marks))
    if not solver:
        finding.claim(claim, None, "the line and the ring need cvxpy; install sqdvision with the extra [chains]")
        return finding
    ratios = {name: float((sweeps[name][3] / sweeps["all to all"][3]).mean()) for name in ("line", "ring")}
    measured = ", ".join(f"{name} {ratio:.2f}" for name, ratio in ratios.items()) + " times the all-to-all delay"
    finding.claim(claim, all(abs(each - 1) < 0.15 for each in ratios.values()), measured)
    return finding


def _policies(runs: int, seed: int) -> ClaimResult:
    def wald(policy: str, threshold: float) -> float:
        fleet = example("example3").changed(policy=policy, threshold=threshold).patrol.fleet
        return average_delay(fleet.site, fleet.routes[0].quiet)

    curves = {name: np.array([wald(name, each) for each in THRESHOLDS]) for name in ("uniform", "efficient", "optimal")}
    finding = ClaimResult("Example 3", [_delays("Average", curves, {})])
    excess = (curves["efficient"] / curves["optimal"]).max() - 1
    finding.claim(
        "The efficient policy is close to the optimal one (within 5%)", 0 <= excess < 0.05, f"{excess:.1%} more delay"
    )
    return finding


def _several_vehicles(runs: int, seed: int) -> ClaimResult:
    site = example("example4")
    variants = {
        "all roam, uniform": site.changed(policy="uniform").rerouted(partition="none"),
        "partition, efficient": site,
        "partition, optimal": site.changed(policy="optimal"),
    }
    marks = {name: _marks(_sweep(each, runs, seed)) for name, each in variants.items()}
    roaming, efficient, optimal = (each[0] for each in marks.values())
    finding = ClaimResult(
        "Example 4", [_delays("Average", {}, marks), plot("The partition", partial(draw_site, site, plan_record(site)))]
    )
    finding.claim(
        "Partitioning beats roaming", (efficient < roaming).all(), f"{(efficient / roaming).mean():.2f} times its delay"
    )
    ratio = (efficient / optimal).mean()
    finding.claim(
        "In each part, efficient is close to optimal (within 10%)", ratio < 1.1, f"{ratio:.2f} times its delay"
    )
    return finding


def _traces(caption: str, pipeline: Pipeline, path: Trace) -> Iterator[Figure]:
    def draw(series: np.ndarray, axes: Any) -> None:
        for name, values in zip(pipeline.names, series.T, strict=True):
            axes.plot(path.times, values, linewidth=1, **named(name))
        if series is path.values:
            axes.axhline(pipeline.patrol.fleet.site.thresholds[0], color="grey", linestyle="--")

    for label, series in (("statistic", path.values), ("probability", path.routing)):
        yield plot(f"{caption}: each region's {label}", partial(draw, series), "time", label)


def _adaptive(runs: int, seed: int) -> ClaimResult:
    site, finding = example("example5"), ClaimResult("Example 5")
    for caption, onsets in (("Quiet", [np.inf] * 4), ("Anomalies from 100, 300 and 500", [np.inf, 100, 300, 500])):
        finding.figures += _traces(caption, site, trace(site.patrol.world, np.array(onsets), 1000, seed))
    adaptive, efficient = (_sweep(site.changed(policy=policy), runs, seed) for policy in ("adaptive", "efficient"))
    finding.figures.append(
        _delays(
            "By threshold", {"efficient": efficient[1]}, {"efficient": _marks(efficient), "adaptive": _marks(adaptive)}
        )
    )
    variances = np.array([0.5, 1.0, 2.0, 4.0])
    rows = []
    for variance in variances.tolist():
        quiet, loud = (GaussianTable(mean=[mean], covariance=[[variance]]) for mean in (0, 1))
        regions = [each.model_copy(update={"nominal": quiet, "anomalous": [loud]}) for each in site.table.region]
        noisy = Pipeline(site.table.model_copy(update={"region": regions}), site.path)
        both = [
            estimate(noisy.changed(policy=name).patrol.world, runs=runs, seed=seed, false_alarms=False)
            for name in ("efficient", "adaptive")
        ]
        means = [each["average_delay"] for each in both]
        margins = [each["average_delay_ci"][1] - each["average_delay"] for each in both]
        rows.append([average_delay(noisy.patrol.fleet.site, np.ones(4)), *means, *margins])
    columns = np.array(rows).T
    (wald, plain, adapted) = columns[:3]
    marks = {"efficient": columns[[1, 3]], "adaptive": columns[[2, 4]]}
    finding.figures.append(_delays("By divergence", {"efficient": wald}, marks, 1 / (2 * variances), "divergence"))
    gain = adaptive[3, -1] / efficient[3, -1]
    finding.claim(
        "Adaptive beats efficient at large thresholds", gain < 1, f"{gain:.2f} times its simulated delay at threshold 8"
    )
    gain = adaptive[3, -1] / efficient[1, -1]
    finding.claim(
        "It does so by far: 20% under the formula that it is plotted against",
        gain < 0.8,
        f"{gain:.2f} times the formula",
    )
    finding.claim(
        "Adaptive beats efficient at every noise",
        (adapted < plain).all(),
        f"at most {(adapted / plain).max():.2f} times its delay",
    )
    return finding


def _likelihoods(runs: int, seed: int) -> ClaimResult:
    site, finding = example("example6"), ClaimResult("Example 6")
    path = trace(site.patrol.world, site.patrol.world.onsets, 1000, seed, runs=runs)
    finding.figures += _traces("GLR", site, path)
    shares = np.nanmean(path.likelihoods[:, 1:], axis=0)
    counts = np.isfinite(path.likelihoods[:, 1:]).sum(axis=0)
    margins = 1.96 * np.nanstd(path.likelihoods[:, 1:], axis=0, ddof=1) / np.sqrt(counts)

    def draw(axes: Any) -> None:
        for name, row, margin in zip(site.names[1:], shares, margins, strict=True):
            (line,) = axes.plot(np.arange(2, 9), row, "o-", markersize=3, **named(name))
            axes.errorbar(np.arange(2, 9), row, margin, fmt="none", color=line.get_color(), capsize=4, elinewidth=1)

    caption = "Mean likelihood at the alarm, with 95% intervals; 4, 6 and 8 are true"
    finding.figures.append(plot(caption, draw, "hypothesis", "normalised likelihood"))
    truths = site.patrol.world.truths[1:]
    right = (np.nan_to_num(path.likelihoods[:, 1:]).argmax(axis=2) == truths).mean()
    measured = (
        f"on average, for {(shares.argmax(axis=1) == truths).sum()} of 3 regions; at a single alarm, in {right:.0%}"
    )
    finding.claim("The true hypothesis is the likeliest", (shares.argmax(axis=1) == truths).all(), measured)
    return finding


def _experiment(runs: int, seed: int) -> ClaimResult:
    log = RunLog()
    with TemporaryDirectory() as folder:
        pipeline, smoking = run_experiment(Path(folder), log.add, seed)
        finding = ClaimResult("Experiment", [plot("Three robots", partial(draw_site, pipeline, plan_record(pipeline)))])
    finding.figures += [figure for section in run_sections(log) for figure in section.figures]
    looks = {
        each.first["region"]: each.first["index"] - smoking.get(each.first["region"], 0) + 1 for each in log.incidents
    }
    measured = "alarms in " + ", ".join(f"{name} after {count} looks" for name, count in looks.items())
    held = set(looks) == set(smoking) and all(0 < count <= 5 for count in looks.values())
    finding.claim("Both smokes are found in a few looks, and nothing else", held, measured)
    return finding


def _appendix(runs: int, seed: int) -> ClaimResult:
    first, second, delays, dent = level_sets()

    def draw(axes: Any) -> None:
        axes.contour(
            first, second, np.log(delays), np.log(np.nanquantile(delays, np.linspace(0.02, 0.9, 12))), linewidths=1
        )

    finding = ClaimResult("Appendix", [plot("Level sets of the average delay, for three regions", draw, "q1", "q2")])
    finding.claim("The level sets need not be convex", dent > 0, f"a midpoint lies {dent:.1%} above both its ends")
    gap = largest_disagreement(1000, seed)
    finding.claim(
        "On 1,000 random sites, descent from anywhere ends at one minimum", gap <= 1e-4, f"at most {gap:.1e} apart"
    )
    return finding
