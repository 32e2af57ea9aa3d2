"""Commands that simulate patrols."""

from pathlib import Path

import click

from sqdvision.cli import common
from sqdvision.cli.common import FILE, emit, progress, say, show
from sqdvision.cli.patrols import policy_option, threshold_option
from sqdvision.report import text

_seed = click.option("--seed", type=click.IntRange(0), default=0, show_default=True, metavar="N")


@click.command()
@click.argument("pipeline", type=FILE)
@policy_option
@threshold_option
@click.option(
    "--runs",
    type=click.IntRange(1),
    metavar="N",
    help="Anomalies in each region. Default: 1,000, and fewer on large sites.",
)
@_seed
@common.workers
@common.cluster
@common.as_json
def simulate(
    pipeline: Path, policy: str | None, threshold: float | None, runs: int | None, seed: int,
    workers: int | None, cluster: str | None, as_json: bool,
) -> None:  # fmt: skip
    """Measure delays and false alarms on Monte-Carlo patrols."""
    from sqdvision.pipeline.loading import Pipeline
    from sqdvision.pipeline.planning import simulation_record
    from sqdvision.runtime.cluster import connected

    loaded = Pipeline.load(pipeline, policy=policy, threshold=threshold)
    plugins = [
        ("policy", loaded.fleet.routing.policy.name),
        *(("statistic", each.detector.name) for each in loaded.world.sensors),
    ]
    with connected(workers, cluster) as pool, progress("Simulating"):
        if pool:
            pool.check(plugins, [])
        record = simulation_record(loaded, runs=runs, seed=seed, runner=pool.results if pool else None)
    if as_json:
        return emit(record)

    def between(limits: list[float] | None) -> str:
        return " to ".join(map(text.cell, limits)) if limits else "-"

    rows = [[name, delay, between(record["delay_ci"][name])] for name, delay in record["delay"].items()]
    show(
        [
            ["Region", "Delay", "95% interval"],
            *rows,
            ["(average)", record["average_delay"], between(record["average_delay_ci"])],
        ]
    )
    interval, limits = record["false_alarm_interval"], record["false_alarm_interval_ci"]
    if interval is None:
        say(f"False alarms were too rare to measure: they are over {text.cell(limits[0])} apart.")
    else:
        say(f"A false alarm comes every {text.cell(interval)} ({between(limits)}).")


@click.command()
@click.option(
    "--report",
    type=FILE,
    default="sqdvision-paper.html",
    show_default=True,
    callback=common.writable,
    help="The page to write.",
)
@click.option(
    "--runs",
    type=click.IntRange(20, 20_000),
    default=500,
    show_default=True,
    metavar="N",
    help="Runs for each point of a plot.",
)
@_seed
@common.as_json
def reproduce(report: Path, runs: int, seed: int, as_json: bool) -> None:
    """Redraw the paper's plots, and test each of its claims."""
    from sqdvision.report.paper import reproduce

    with progress("Reproducing") as step:
        claims = reproduce(report, runs, seed, step)
    for claim in claims:
        verdict = "held" if claim["held"] else "DID NOT HOLD"
        emit(claim) if as_json else say(f"{claim['about']}: {claim['claim']}: {verdict} ({claim['measured']}).")
    say(f"Report: {report}", aside=as_json)
