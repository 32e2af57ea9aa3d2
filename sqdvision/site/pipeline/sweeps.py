"""Delay against the false-alarm interval, for several policies and statistics on one site."""

import tomllib
from collections.abc import Callable, Iterator, Sequence
from itertools import product
from typing import Any

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.patrol.simulation.estimates import Runner
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.plans import simulation_record
from sqdvision.site.pipeline.schema import PluginTable
from sqdvision.site.pipeline.thresholds import QuietCurves, statistic_names, with_region_keys

MOST_POINTS = 200
_QUIET_LOOKS = (30, 100, 300, 1000)  # Between false alarms, at the default points.
_RUNS, _ALARMS = 1200, 400  # For one point, over all regions.


def plugin_table(given: str) -> PluginTable:
    """From NAME, or NAME:KEY=VALUE,... with values as in TOML."""
    name, _, options = given.partition(":")
    try:
        return PluginTable.model_validate({**tomllib.loads(f"options = {{{options}}}")["options"], "name": name})
    except tomllib.TOMLDecodeError as error:
        raise SqdvisionError(
            f"The options in {given!r} cannot be read. Write them as in glr:window=20, with texts in double quotes."
        ) from error


def variant(pipeline: Pipeline, policy: str | None, statistic: str | None) -> Pipeline:
    """With this policy, and this statistic in every region. A bare name keeps the options that the file gives it."""
    if policy and policy != pipeline.table.routing.policy.name:
        pipeline = with_region_keys(
            pipeline, {}, routing=pipeline.table.routing.model_copy(update={"policy": plugin_table(policy)})
        )
    if statistic:
        chosen = plugin_table(statistic)
        keys = {}
        registry().find("statistic", chosen.name)
        for index, table in enumerate(pipeline.table.region):
            own = table.statistic or pipeline.table.statistic
            keys[index] = {"statistic": own if own and own.name == statistic else chosen}
        pipeline = with_region_keys(pipeline, keys)
    return pipeline


def sweep(
    pipeline: Pipeline,
    policies: Sequence[str],
    statistics: Sequence[str],
    intervals: Sequence[float],
    *,
    runs: int | None = None,
    seed: int = 0,
    runner: Runner | None = None,
    progress: Callable[[int, int], None] = lambda *_: None,
) -> Iterator[dict[str, Any]]:
    """One record for each policy, statistic and interval. Where none are given, the file's or a default serve."""
    pipeline.require_models()
    pairs = list(product(dict.fromkeys(policies) or [""], dict.fromkeys(statistics) or [""]))
    total = len(pairs) * len(set(intervals) or _QUIET_LOOKS)
    if total > MOST_POINTS:
        raise SqdvisionError(f"A sweep has up to {MOST_POINTS} points, not {total}. Compare fewer things at once.")
    variants = [variant(pipeline, *pair) for pair in pairs]
    # Each world is built now, so that a wrong name or option fails before the long work.
    rates = [float(each.patrol.quiet_look_rates(each.patrol.world.fleet).sum()) for each in variants]
    typical = np.exp(np.log(rates).mean())
    intervals = sorted(set(intervals)) or [float(f"{looks / typical:.2g}") for looks in _QUIET_LOOKS]
    curves = QuietCurves()
    runs = runs or max(20, _RUNS // len(pipeline.names))
    points = product(zip(pairs, variants, rates, strict=True), intervals)
    for done, (((policy, statistic), each, rate), interval) in enumerate(points):
        progress(done, total)
        head = {
            "type": "sweep",
            "policy": policy or each.table.routing.policy.name,
            "statistic": statistic or ", ".join(dict.fromkeys(statistic_names(each))),
            "false_alarm_every": interval,
        }
        try:
            point = _set_for(each, interval, rate)
            record = simulation_record(point, curves, runs=runs, seed=seed, runner=runner, alarms=_ALARMS)
        except SqdvisionError as error:
            yield head | {"skipped": str(error)}
        else:
            yield head | {"skipped": None} | {key: value for key, value in record.items() if key not in head}


def _set_for(pipeline: Pipeline, interval: float, rate: float) -> Pipeline:
    """Every look gets the same chance of a false alarm. A model counts its interval in looks."""
    rates = pipeline.patrol.quiet_look_rates(pipeline.patrol.fleet)
    tables = pipeline.table.region
    keys = {
        index: {"threshold": None, "false_alarm_every": interval * rate if table.model else None}
        for index, table in enumerate(tables)
    }
    explicit = float(rates[[not table.model for table in tables]].sum())
    every = interval * rate / explicit if explicit else None
    return with_region_keys(pipeline, keys, threshold=None, false_alarm_every=every)
