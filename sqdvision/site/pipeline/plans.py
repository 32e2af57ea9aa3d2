"""What a pipeline's patrol will achieve: by formula, and by simulation."""

from os import PathLike
from typing import Any, cast

import numpy as np

from sqdvision.detector.statistics.run_lengths import HIGHEST_THRESHOLD, RunLengths, exact_run_lengths, wald_run_lengths
from sqdvision.errors import SqdvisionError
from sqdvision.patrol.routing import bounds
from sqdvision.patrol.routing.chains import slem
from sqdvision.patrol.routing.dwell import Dwell
from sqdvision.patrol.routing.fleet import Route
from sqdvision.patrol.simulation.estimates import estimate
from sqdvision.patrol.simulation.run_lengths import MOST_STEPS, anomalous_run_lengths
from sqdvision.records import PlanRecord, SimulationRecord
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.thresholds import (
    MOST_SIMULATED,
    QuietCurves,
    statistic_names,
    too_varied,
    with_own_looks,
    with_solved_thresholds,
)


def plan(pipeline: str | PathLike[str], *, policy: str | None = None, threshold: float | None = None) -> PlanRecord:
    """Work out from formulas where each vehicle goes, and what delays to expect.

    Parameters
    ----------
    pipeline : path
        A pipeline file, whose regions each have a model or explicit Gaussians.
    policy : str, optional
        The routing policy, in place of the file's.
    threshold : float, optional
        The threshold of every region, in place of the file's.

    Returns
    -------
    PlanRecord
        The dict that `sqdvision plan --json` writes.

    References
    ----------
    V. Srivastava, F. Pasqualetti and F. Bullo, "Stochastic Surveillance Strategies for Spatial Quickest Detection".

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sqdvision
    >>> region = "nominal = {mean = [0], covariance = [[1]]}\\nanomalous = [{mean = [1], covariance = [[1]]}]"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "site.toml")
    ...     _ = path.write_text("".join(f'[[region]]\\nname = "{name}"\\n{region}\\n' for name in ("gate", "yard")))
    ...     record = sqdvision.plan(path, policy="efficient")
    >>> record["routing"], round(record["exact_average_delay"], 1)
    ({'gate': 0.5, 'yard': 0.5}, 20.8)
    """
    return cast(PlanRecord, plan_record(Pipeline.load(pipeline, policy=policy, threshold=threshold)))


def simulate(
    pipeline: str | PathLike[str],
    *,
    policy: str | None = None,
    threshold: float | None = None,
    runs: int | None = None,
    seed: int = 0,
) -> SimulationRecord:
    """Measure delays and false alarms on random patrols.

    Parameters
    ----------
    pipeline : path
        A pipeline file, whose regions each have a model or explicit Gaussians.
    policy : str, optional
        The routing policy, in place of the file's.
    threshold : float, optional
        The threshold of every region, in place of the file's.
    runs : int, optional
        Anomalies in each region. The default is 1,000, and fewer on a large site.
    seed : int
        The same seed gives the same record.

    Returns
    -------
    SimulationRecord
        The dict that `sqdvision simulate --json` writes.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> import sqdvision
    >>> region = "nominal = {mean = [0], covariance = [[1]]}\\nanomalous = [{mean = [1], covariance = [[1]]}]"
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     path = pathlib.Path(folder, "site.toml")
    ...     _ = path.write_text("".join(f'[[region]]\\nname = "{name}"\\n{region}\\n' for name in ("gate", "yard")))
    ...     record = sqdvision.simulate(path, policy="efficient", runs=200)
    >>> 15 < record["average_delay"] < 25
    True
    """
    loaded = Pipeline.load(pipeline, policy=policy, threshold=threshold)
    return cast(SimulationRecord, simulation_record(loaded, runs=runs, seed=seed))


def simulation_record(pipeline: Pipeline, curves: QuietCurves | None = None, **settings: Any) -> dict[str, Any]:
    pipeline.require_models()
    pipeline = with_own_looks(with_solved_thresholds(pipeline, curves or QuietCurves()))
    sensors = {id(each): (name, each) for name, each in zip(pipeline.names, pipeline.patrol.world.sensors, strict=True)}
    timed = np.isfinite(pipeline.patrol.world.onsets)
    for name, sensor in list(sensors.values())[:MOST_SIMULATED]:
        # The simulator judges its work by Wald's formula, which says nothing of another statistic's scale.
        unknown = sensor.rule.name != "cusum" and (timed[pipeline.names.index(name)] or not timed.any())
        if unknown and np.isinf(anomalous_run_lengths(sensor, runs=4)).all():
            raise SqdvisionError(_never_found(name, sensor.rule.name))
    return {"type": "simulation", **_described(pipeline), **estimate(pipeline.patrol.world, **settings)}


def plan_record(pipeline: Pipeline) -> dict[str, Any]:
    pipeline.require_models()
    pipeline = with_solved_thresholds(pipeline, curves := QuietCurves())
    site, pipeline = pipeline.patrol.fleet.site, with_own_looks(pipeline)  # This site keeps Wald's looks.
    fleet = pipeline.patrol.fleet
    delays = pipeline.patrol.fleet.delays(site.looks)
    record = {
        "type": "plan",
        **_described(pipeline),
        "routing": _by_name(pipeline, fleet.probabilities(np.zeros(len(site)))),
        "wald_delay": _by_name(pipeline, delays),
        "wald_average_delay": float(site.weights @ delays),
        "lower_bound": float(site.weights @ bounds.global_lower_bounds(site, len(fleet.routes))),
        "vehicles": {name: _vehicle(route) for name, route in zip(pipeline.patrol.vehicles, fleet.routes, strict=True)},
    }
    if site.edges is not None:
        record["slem"] = max(each["slem"] for each in record["vehicles"].values())
    record |= {"method": dict.fromkeys(pipeline.names, "wald"), "notes": []}
    statistics = statistic_names(pipeline)
    if set(statistics) == {"cusum"} and (pipeline.detectors or site.thresholds.max() > HIGHEST_THRESHOLD):
        return record
    if too_varied(pipeline):
        note = f"Over {MOST_SIMULATED} regions differ, so run lengths were not simulated. Use `sqdvision simulate`."
        return record | {"notes": [note]}
    return record | _run_lengths(pipeline, statistics, curves)


def _described(pipeline: Pipeline) -> dict[str, Any]:
    return {
        "policy": pipeline.patrol.fleet.routing.policy.name,
        "statistic": dict(zip(pipeline.names, statistic_names(pipeline), strict=True)),
        "threshold": _by_name(pipeline, pipeline.patrol.fleet.site.thresholds),
    }


def _run_lengths(pipeline: Pipeline, statistics: list[str], curves: QuietCurves) -> dict[str, Any]:
    """By Page's equation for CUSUM on explicit Gaussians, and else by simulation."""
    fleet = pipeline.patrol.fleet
    tables = pipeline.table.region
    known: dict[tuple[int, str, float], tuple[RunLengths, RunLengths]] = {}
    lengths = []
    methods = {}
    kinds = np.ones(len(tables))
    limited = []
    for index, (table, threshold) in enumerate(zip(tables, fleet.site.thresholds.tolist(), strict=True)):
        formula = statistics[index] == "cusum" and not table.model and threshold <= HIGHEST_THRESHOLD
        methods[table.name] = "exact" if formula else "simulated"
        key = (
            id(pipeline.patrol.hypotheses[index]),
            table.name if table.model else repr(pipeline.choice_of(table)),
            threshold,
        )
        if key not in known:
            pair = pipeline.patrol.hardest_pair(index)
            own = exact_run_lengths(*pair, threshold) if formula else _simulated(pipeline, index, curves)
            known[key] = wald_run_lengths(*pair, min(threshold, HIGHEST_THRESHOLD)), own
        if not np.isfinite(known[key][1].anomalous):
            return {"notes": [_never_found(table.name, statistics[index])]}
        if formula:
            kinds[index] = len(pipeline.patrol.hypotheses[index].anomalous)
        elif not pipeline.detectors and not curves.of(pipeline, index).reaches(threshold):
            limited.append(table.name)
        lengths.append(known[key])
    quiet, anomalous = np.array([own for _, own in lengths]).T
    delays = fleet.delays(anomalous)
    found = {
        "method": methods,
        "exact_delay": _by_name(pipeline, delays),
        "exact_average_delay": float(fleet.site.weights @ delays),
    }
    if pipeline.detectors:  # A model's quiet pictures are no independent Gaussians, so their run lengths would mislead.
        return found
    return found | {
        "run_lengths": {
            name: {"wald": wald._asdict(), "exact": own._asdict()}
            for name, (wald, own) in zip(pipeline.names, lengths, strict=True)
        },
        "false_alarm_interval": float(1 / max((pipeline.patrol.quiet_look_rates(fleet) * kinds / quiet).sum(), 1e-300)),
        "quiet_at_least": limited,
    }


def _simulated(pipeline: Pipeline, index: int, curves: QuietCurves) -> RunLengths:
    """The anomalous run length is that of the kind of anomaly which takes longest."""
    sensor = pipeline.patrol.world.sensors[index]
    with pipeline.about(pipeline.names[index]):
        anomalous = float(anomalous_run_lengths(sensor).max())
        wanted = np.isfinite(anomalous) and not pipeline.detectors
        return RunLengths(curves.of(pipeline, index).at(sensor.rule.threshold) if wanted else np.nan, anomalous)


def _never_found(region: str, statistic: str) -> str:
    return (
        f"With {statistic}, an anomaly in {region!r} was not found in {MOST_STEPS:,} looks. "
        "Lower the threshold, or give false_alarm_every in its place."
    )


def _vehicle(route: Route) -> dict[str, Any]:
    names = route.site.names
    described: dict[str, Any] = {"routing": dict(zip(names, route.quiet.tolist(), strict=True))}
    if isinstance(route.policy, Dwell):
        described["tour"] = [names[stop] for stop in route.policy.round.tour]
    if route.transitions is not None:
        hops = {
            name: {names[to]: float(row[to]) for to in np.flatnonzero(row)}
            for name, row in zip(names, route.transitions, strict=True)
        }
        described |= {"chain": route.chain, "slem": slem(route.transitions), "transitions": hops}
    return described


def _by_name(pipeline: Pipeline, values: np.ndarray) -> dict[str, float]:
    return dict(zip(pipeline.names, values.tolist(), strict=True))
