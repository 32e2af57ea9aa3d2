"""The report of a plan."""

from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.report.page import MOST_LINES, Section, named, plot, write_page
from sqdvision.report.text import plan_lines, plan_table
from sqdvision.site.pipeline.loader import Pipeline


def write_plan_report(path: Path, pipeline: Pipeline, record: dict[str, Any]) -> None:
    figures = [
        plot(
            "The site. Colour is the vehicle, and area the probability of a look.", partial(draw_site, pipeline, record)
        )
    ]
    if not pipeline.table.camera:
        figures.append(
            plot(
                "What more vehicles would buy, with CUSUM",
                partial(_draw_vehicles, pipeline),
                "vehicles",
                "average delay (Wald)",
            )
        )
    write_page(
        path,
        "Patrol plan",
        [Section("", plan_lines(record), figures=figures), Section("Regions", table=plan_table(record))],
    )


def draw_site(pipeline: Pipeline, record: dict[str, Any], axes: Any) -> None:
    places = pipeline.map_positions()
    edges = pipeline.patrol.fleet.site.edges
    for pair in [] if edges is None else np.argwhere(np.triu(edges, 1)):
        axes.plot(*places[pair].T, color="lightgrey", zorder=0)
    shares = np.array(list(record["routing"].values()))
    for number, (name, route) in enumerate(zip(pipeline.patrol.vehicles, pipeline.patrol.fleet.routes, strict=True)):
        colour = f"C{number % 10}"
        axes.scatter(*places[route.regions].T, s=1200 * shares[route.regions] + 4, color=colour, alpha=0.6)
        tour = [pipeline.names.index(stop) for stop in record["vehicles"][name].get("tour", [])]
        axes.plot(
            *places[tour + tour[:1]].T,
            color=colour,
            linewidth=1,
            **(named(f"vehicle {name}") if number < MOST_LINES else {}),
        )
    for name, place, share in zip(pipeline.names, places, shares, strict=True) if len(places) <= 40 else ():
        axes.annotate(f"{name[:24]} {share:.0%}", place, xytext=(0, 11), textcoords="offset points", ha="center")
    axes.margins(0.2)
    axes.set_aspect("equal", "datalim")


def _draw_vehicles(pipeline: Pipeline, axes: Any) -> None:
    most = min(len(pipeline.names), max(8, 2 * len(pipeline.patrol.fleet.routes)))
    counts = np.unique(np.linspace(1, most, 8).round().astype(int)).tolist()
    for partition, style in (("balanced", "o-"), ("paper", "x--")):
        delays = dict.fromkeys(counts, np.nan)
        for count in counts:
            with suppress(SqdvisionError):  # A graph may not allow this many parts.
                fleet = pipeline.rerouted(vehicles=count, partition=partition, chain="metropolis").patrol.fleet
                delays[count] = fleet.site.weights @ fleet.delays(fleet.site.looks)
        axes.plot(counts, list(delays.values()), style, **named(f"{partition} partition"))
    axes.set_xticks(counts)
    axes.set_ylim(bottom=0)
