"""The reports of a simulation and of a sweep."""

from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sqdvision.report.page import Section, named, plot, write_page
from sqdvision.report.text import simulation_lines, simulation_table, sweep_lines, sweep_table
from sqdvision.site.pipeline.loader import Pipeline

Record = dict[str, Any]
_MOST_BARS = 20


def write_simulation_report(path: Path, pipeline: Pipeline, record: Record) -> None:
    which = f"The {_MOST_BARS} longest delays" if len(record["delay"]) > _MOST_BARS else "Each region's delay"
    figures = [
        plot(f"{which}, with 95% intervals", partial(_draw_delays, record), "delay"),
        plot("The site. Colour is the delay.", partial(_draw_map, pipeline, record)),
    ]
    sections = [
        Section("", simulation_lines(record), figures=figures),
        Section("Regions", table=simulation_table(record)),
    ]
    write_page(path, "Simulated patrol", sections)


def write_sweep_report(path: Path, records: Sequence[Record]) -> None:
    caption = "Lower is better. Bars are 95% intervals. An arrow marks a lower limit, where false alarms were too rare."
    measured = [each for each in records if not each["skipped"]]
    figure = plot(caption, partial(_draw_sweep, measured), "false-alarm interval", "average delay", wide=True, height=5)
    sections = [Section("", sweep_lines(records), figures=[figure]), Section("Points", table=sweep_table(records))]
    write_page(path, "Delay against false alarms", sections)


def _bars(values: Sequence[float], limits: Sequence[list[float] | None]) -> np.ndarray:
    ends = np.array([each or [value, value] for value, each in zip(values, limits, strict=True)], float)
    return np.asarray(np.abs(ends.reshape(-1, 2).T - values))


def _draw_delays(record: Record, axes: Any) -> None:
    longest = set(sorted(record["delay"], key=lambda name: -record["delay"][name])[:_MOST_BARS])
    names = [name for name in record["delay"] if name in longest]
    delays = [record["delay"][name] for name in names]
    errors = _bars(delays, [record["delay_ci"][name] for name in names])
    axes.barh(range(len(names)), delays, xerr=errors, capsize=3, alpha=0.6, tick_label=[name[:24] for name in names])
    axes.axvline(record["average_delay"], color="grey", linestyle="--", **named("average"))
    axes.set_ylim(len(names) - 0.4, -0.6 - max(0.5, len(names) / 8))  # Room for the legend.


def _draw_map(pipeline: Pipeline, record: Record, axes: Any) -> None:
    places = pipeline.map_positions()
    delays = np.array([record["delay"].get(name, np.nan) for name in pipeline.names])
    size = 160 if len(places) <= 40 else 20
    axes.scatter(*places.T, s=size, color="lightgrey")
    axes.figure.colorbar(axes.scatter(*places.T, s=size, c=delays, vmin=0), label="delay")
    for name, place in zip(pipeline.names, places, strict=True) if len(places) <= 40 else ():
        axes.annotate(name[:24], place, xytext=(0, 10), textcoords="offset points", ha="center")
    axes.update_datalim(places + np.ptp(places, axis=0) * [0, 0.1])  # Room for the names.
    axes.margins(0.1)
    axes.set_aspect("equal", "datalim")


def _draw_sweep(records: Sequence[Record], axes: Any) -> None:
    """Colour is the statistic and the line's style the policy, unless there is only one statistic."""
    policies, statistics = (list(dict.fromkeys(each[key] for each in records)) for key in ("policy", "statistic"))
    for policy, statistic in dict.fromkeys((each["policy"], each["statistic"]) for each in records):
        points = [each for each in records if (each["policy"], each["statistic"]) == (policy, statistic)]
        number = policies.index(policy)
        colour = f"C{(statistics.index(statistic) if len(statistics) > 1 else number) % 10}"
        rare = np.array([each["false_alarm_interval"] is None for each in points])
        x = [each["false_alarm_interval"] or each["false_alarm_interval_ci"][0] for each in points]
        y = [each["average_delay"] for each in points]
        across = _bars(x, [each["false_alarm_interval"] and each["false_alarm_interval_ci"] for each in points])
        across[1, rare] = 0.2 * np.array(x)[rare]
        upright = _bars(y, [each["average_delay_ci"] for each in points])
        axes.errorbar(x, y, upright, across, fmt="none", color=colour, capsize=2, elinewidth=1, xlolims=rare)
        style = "os^Dv"[number % 5] + ("-", "--", ":", "-.")[number % 4]
        axes.plot(x, y, style, color=colour, markersize=4, linewidth=1.2, **named(f"{policy}, {statistic}"))
    if records:
        axes.set(xscale="log", yscale="log")
        for axis in (axes.xaxis, axes.yaxis):
            low, high = axis.get_view_interval()
            steps = (1, 2, 5) if high > 4 * low else (1, 1.2, 1.5, 2, 2.5, 3, 4, 5, 6, 7, 8, 9)
            axis.get_major_locator().set_params(subs=(1,) if high > 1e4 * low else steps)
        axes.grid(alpha=0.25)
