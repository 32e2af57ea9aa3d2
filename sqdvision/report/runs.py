"""The report of a run."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sqdvision.report.page import Figure, Section, named, plot, write_page
from sqdvision.report.run_log import ENDINGS, MOST_ILLUSTRATED, RunLog, Series
from sqdvision.report.text import counted

_MOST_PLOTS = 30
_CAPTIONS = {
    "reference": "The reference",
    "before": "Just before",
    "picture": "The first alarm, with its box",
    "heat": "Where it differs",
    "clearest": "At its clearest",
    "latest": "Its latest kept picture",
}


def write_run_report(path: Path, log: RunLog) -> None:
    write_page(path, "What sqdvision saw", run_sections(log))


def run_sections(log: RunLog) -> list[Section]:
    sections = [Section("", log.lines(), log.table())]
    for incident in log.incidents[:MOST_ILLUSTRATED]:
        first = incident.first
        captions: dict[bytes, str] = {}  # One picture may be of several kinds, and is shown once.
        for kind, caption in _CAPTIONS.items():
            if kind in incident.pictures:
                captions.setdefault(incident.pictures[kind], caption)
        figures = [Figure(caption, jpeg) for jpeg, caption in captions.items()]
        line = f"{counted(incident.alarms, 'alarm')}, the first on {first['source']}."
        line += " Much has changed at once." if incident.kind == "many" else ""
        line += f" It {ENDINGS[incident.ending]}." if incident.ending else ""
        heading = f"{first['region']}: incident from picture {first['index']}"
        heading += f", {incident.label}" if incident.label else ""
        sections.append(Section(heading, [line], figures=figures))
    highest = sorted(log.statistics.items(), key=lambda item: -max(point[3] for point in item[1].points))[:_MOST_PLOTS]
    plots = [
        plot(name, partial(_draw_statistic, series), "picture", "statistic", wide=True) for name, series in highest
    ]
    sections.append(Section("Each statistic against its threshold", figures=plots))
    if len(log.routed) > 1:
        figure = plot(
            "The probability of a look at each region",
            partial(_draw_routing, log),
            "observation",
            "probability",
            wide=True,
        )
        sections.append(Section("Routing over time", figures=[figure]))
    return sections


def _draw_statistic(series: Series, axes: Any) -> None:
    index, value, threshold, alarm, unjudged = np.array(series.points, float).T
    axes.plot(index, value, linewidth=1, **named("statistic"))
    axes.plot(index, threshold, "--", color="grey", **named("threshold"))
    axes.plot(index[alarm > 0], value[alarm > 0], "o", color="crimson", markersize=3, **named("alarm"))
    axes.plot(index[unjudged > 0], value[unjudged > 0], "x", color="darkorange", **named("not judged"))


def _draw_routing(log: RunLog, axes: Any) -> None:
    steps, *shares = np.array(log.routing.points).T
    for name, share in zip(log.routed, shares, strict=True):
        axes.plot(steps, share, linewidth=1, **named(name))
    axes.set_ylim(bottom=0)
