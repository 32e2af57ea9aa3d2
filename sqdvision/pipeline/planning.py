"""What a pipeline's patrol will achieve: by formula, and by simulation."""

from os import PathLike
from typing import Any

import numpy as np

from sqdvision.detection.run_lengths import HIGHEST_THRESHOLD, RunLengths, exact_run_lengths, wald_run_lengths
from sqdvision.pipeline.loading import Pipeline
from sqdvision.routing import bounds
from sqdvision.routing.chains import slem
from sqdvision.routing.dwell import Dwell
from sqdvision.routing.fleet import Route
from sqdvision.simulation.estimates import estimate


def plan(pipeline: str | PathLike[str], *, policy: str | None = None, threshold: float | None = None) -> dict[str, Any]:
    """Return the record that `sqdvision plan` writes for this pipeline file."""
    return plan_record(Pipeline.load(pipeline, policy=policy, threshold=threshold))


def simulate(
    pipeline: str | PathLike[str],
    *,
    policy: str | None = None,
    threshold: float | None = None,
    runs: int | None = None,
    seed: int = 0,
) -> dict[str, Any]:
    """Return the record that `sqdvision simulate` writes. `runs` is the number of anomalies in each region."""
    return simulation_record(Pipeline.load(pipeline, policy=policy, threshold=threshold), runs=runs, seed=seed)


def simulation_record(pipeline: Pipeline, **settings: Any) -> dict[str, Any]:
    pipeline.require_models()
    fleet = pipeline.fleet
    described = {"policy": fleet.routing.policy.name, "threshold": _by_name(pipeline, fleet.site.thresholds)}
    return {"type": "simulation", **described, **estimate(pipeline.world, **settings)}


def plan_record(pipeline: Pipeline) -> dict[str, Any]:
    pipeline.require_models()
    fleet = pipeline.fleet
    site, delays = fleet.site, fleet.delays(fleet.site.looks)
    record = {
        "type": "plan",
        "policy": fleet.routing.policy.name,
        "threshold": _by_name(pipeline, site.thresholds),
        "routing": _by_name(pipeline, fleet.probabilities(np.zeros(len(site)))),
        "wald_delay": _by_name(pipeline, delays),
        "wald_average_delay": float(site.weights @ delays),
        "lower_bound": float(site.weights @ bounds.global_lower_bounds(site, len(fleet.routes))),
        "vehicles": {name: _vehicle(route) for name, route in zip(pipeline.vehicles, fleet.routes, strict=True)},
    }
    if site.edges is not None:
        record["slem"] = max(each["slem"] for each in record["vehicles"].values())  # type: ignore[attr-defined]
    # A model's quiet pictures are no independent Gaussians, so run lengths would mislead.
    if not pipeline.judges and site.thresholds.max() <= HIGHEST_THRESHOLD:
        record |= _run_lengths(pipeline)
    return record


def _run_lengths(pipeline: Pipeline) -> dict[str, Any]:
    fleet = pipeline.fleet
    known: dict[tuple[int, float], tuple[RunLengths, RunLengths]] = {}
    lengths = []
    for index, threshold in enumerate(fleet.site.thresholds):
        key = id(pipeline.hypotheses[index]), threshold
        if key not in known:
            pair = pipeline.hardest_pair(index)
            known[key] = wald_run_lengths(*pair, threshold), exact_run_lengths(*pair, threshold)
        lengths.append(known[key])
    quiet, anomalous = np.array([exact for _, exact in lengths]).T
    delays, kinds = fleet.delays(anomalous), np.array([len(each.anomalous) for each in pipeline.hypotheses])
    return {
        "run_lengths": {
            name: {"wald": wald._asdict(), "exact": exact._asdict()}
            for name, (wald, exact) in zip(pipeline.names, lengths, strict=True)
        },
        "exact_delay": _by_name(pipeline, delays),
        "exact_average_delay": float(fleet.site.weights @ delays),
        "false_alarm_interval": float(1 / max((pipeline.quiet_look_rates(fleet) * kinds / quiet).sum(), 1e-300)),
    }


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
