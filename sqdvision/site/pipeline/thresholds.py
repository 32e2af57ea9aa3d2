"""A pipeline's thresholds and run lengths under statistics that have no formula."""

import logging
from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from sqdvision.detector.statistics.run_lengths import exact_run_lengths, solve_threshold
from sqdvision.detector.statistics.statistic import Choice, StoppingRule
from sqdvision.patrol.routing.fleet import Fleet
from sqdvision.patrol.simulation.run_lengths import QuietRunLengths, anomalous_run_lengths
from sqdvision.patrol.simulation.world import Sensor
from sqdvision.site.pipeline.loader import Pipeline

MOST_SIMULATED = 30  # Regions that differ in their Gaussians or their statistic. Each takes about a second.
_LOWEST_THRESHOLD = 1e-3

_log = logging.getLogger(__name__)


class QuietCurves:
    """The simulated quiet run lengths of regions with explicit Gaussians. Equal regions share theirs."""

    def __init__(self) -> None:
        self._known: dict[str, QuietRunLengths] = {}

    def of(self, pipeline: Pipeline, index: int) -> QuietRunLengths:
        if (key := _kind(pipeline, index)) not in self._known:
            with pipeline.about(pipeline.names[index]):
                rule = StoppingRule.of(_choice(pipeline, index), pipeline.patrol.hypotheses[index])
                self._known[key] = QuietRunLengths(Sensor(rule))
        return self._known[key]


def statistic_names(pipeline: Pipeline) -> list[str]:
    return [
        pipeline.detectors[name].rule.name if name in pipeline.detectors else _choice(pipeline, index).name
        for index, name in enumerate(pipeline.names)
    ]


def too_varied(pipeline: Pipeline) -> bool:
    """Whether simulating every region's quiet run lengths would take too long."""
    explicit = [index for index, table in enumerate(pipeline.table.region) if not table.model]
    return len({_kind(pipeline, at) for at in explicit if _choice(pipeline, at).name != "cusum"}) > MOST_SIMULATED


def with_region_keys(pipeline: Pipeline, keys: dict[int, dict[str, Any]], **top: Any) -> Pipeline:
    """With other values in the numbered regions, and at the top of the file."""
    regions = [table.model_copy(update=keys.get(index, {})) for index, table in enumerate(pipeline.table.region)]
    changed = Pipeline(pipeline.table.model_copy(update={"region": regions, **top}), pipeline.path)
    changed.reuse(pipeline)
    return changed


def with_own_looks(pipeline: Pipeline) -> Pipeline:
    """Tell the policies how many looks each statistic needs. Loading takes every threshold for CUSUM's.

    A site with models is left alone, so that it is planned as it will be patrolled.
    """
    names = statistic_names(pipeline)
    if pipeline.detectors or set(names) == {"cusum"} or too_varied(pipeline):
        return pipeline
    fleet = pipeline.patrol.fleet
    sensors = pipeline.patrol.world.sensors
    others = {id(each): each for each in sensors if each.rule.name != "cusum"}
    if len(others) > MOST_SIMULATED:
        return pipeline
    needs = {key: anomalous_run_lengths(sensor, runs=500).max() for key, sensor in others.items()}
    looks = np.array([needs.get(id(each), np.inf) for each in sensors])
    site = replace(fleet.site, looks=np.where(np.isfinite(looks), looks, fleet.site.looks))
    changed = with_region_keys(pipeline, {})
    changed.patrol.fleet = Fleet(
        site, fleet.routing, None if fleet.roaming else [each.regions for each in fleet.routes]
    )
    return changed


def with_solved_thresholds(pipeline: Pipeline, curves: QuietCurves) -> Pipeline:
    """Meet the site's `false_alarm_every` with the statistics that were chosen. Loading solves it for CUSUM.

    Statistics differ in scale, so each gets its own threshold, and false alarms in proportion to its looks.
    """
    interval = pipeline.table.false_alarm_every
    groups = defaultdict(list)
    for index, table in enumerate(pipeline.table.region):
        if not table.model and not table.threshold:
            groups[repr(_choice(pipeline, index))].append(index)
    if not interval or all(_choice(pipeline, group[0]).name == "cusum" for group in groups.values()):
        return pipeline
    if too_varied(pipeline):
        _log.warning(
            "false_alarm_every was solved for CUSUM, since over %d regions differ. Give each a threshold.",
            MOST_SIMULATED,
        )
        return pipeline
    solved = pipeline
    for last in (False, True):  # The threshold barely moves the routes, so two rounds settle it.
        rates = solved.patrol.quiet_look_rates((with_own_looks(solved) if last else solved).patrol.fleet)
        keys = dict[int, Any]()
        length = interval * sum(rates[group].sum() for group in groups.values())
        for group in groups.values():
            threshold = _threshold(pipeline, group, rates[group] / rates[group].sum(), length, curves, warn=last)
            keys |= {index: {"threshold": threshold} for index in group}
        solved = with_region_keys(pipeline, keys, false_alarm_every=None)
    return solved


def _threshold(
    pipeline: Pipeline, group: list[int], shares: np.ndarray, length: float, curves: QuietCurves, *, warn: bool
) -> float:
    """At which these regions, with these shares of the looks, alarm falsely once in `length` looks."""
    from scipy.optimize import brentq

    alike: dict[int, tuple[int, float]] = {}
    for index, share in zip(group, shares, strict=True):
        first, total = alike.get(id(pipeline.patrol.hypotheses[index]), (index, 0.0))
        alike[id(pipeline.patrol.hypotheses[index])] = first, total + share
    name = _choice(pipeline, group[0]).name
    if name == "cusum":
        pairs = [
            (pipeline.patrol.hardest_pair(at), share * len(pipeline.patrol.hypotheses[at].anomalous))
            for at, share in alike.values()
        ]
        return solve_threshold(
            lambda level: sum(share / exact_run_lengths(*pair, level).quiet for pair, share in pairs), length
        )
    weighed = [(curves.of(pipeline, index), share) for index, share in alike.values()]

    def excess(level: float) -> float:
        return float(np.log(length * sum(share / curve.at(level) for curve, share in weighed)))

    high = max(_LOWEST_THRESHOLD, *(curve.level_beyond(length) for curve, _ in weighed))
    if excess(_LOWEST_THRESHOLD) <= 0:
        return _LOWEST_THRESHOLD
    if excess(high) <= 0:
        return float(brentq(excess, _LOWEST_THRESHOLD, high, rtol=1e-6))
    if warn:
        _log.warning(
            "false_alarm_every asks for rarer alarms than can be simulated for %s, and may not be met. "
            "The threshold is CUSUM's, or the highest simulated if that is more. Ask for less, or give a threshold.",
            name,
        )
    return max(high, float(pipeline.patrol.fleet.site.thresholds[group[0]]))


def _choice(pipeline: Pipeline, index: int) -> Choice:
    return pipeline.choice_of(pipeline.table.region[index]) or Choice("cusum")


def _kind(pipeline: Pipeline, index: int) -> str:
    table = pipeline.table.region[index]
    return repr((table.nominal, table.anomalous, _choice(pipeline, index)))
