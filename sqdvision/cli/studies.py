"""Commands that simulate patrols."""

from pathlib import Path
from typing import Any

import click

from sqdvision.cli import common
from sqdvision.cli.common import FILE, emit, progress, say, show
from sqdvision.cli.patrols import threshold_option
from sqdvision.errors import SqdvisionError
from sqdvision.report import text

_seed = click.option("--seed", type=click.IntRange(0), default=0, show_default=True, metavar="N")


@click.command()
@click.argument("pipeline", type=FILE)
@click.option(
    "--policy", "policies", multiple=True, metavar="NAME", help="In place of the file's. See `sqdvision plugins`."
)
@click.option(
    "--statistic",
    "statistics",
    multiple=True,
    metavar="NAME",
    help="For every region. Options follow a colon, as in glr:window=20.",
)
@threshold_option
@click.option(
    "--sweep",
    is_flag=True,
    help="Measure delay against the false-alarm interval. --policy and --statistic may then be repeated.",
)
@click.option(
    "--false-alarm-every",
    "intervals",
    type=common.POSITIVE,
    multiple=True,
    metavar="N",
    help="A point of the sweep, in the file's unit of time. May be repeated. Default: four that suit the site.",
)
@click.option(
    "--runs",
    type=click.IntRange(1),
    metavar="N",
    help="Anomalies in each region. Default: 1,000, and fewer on large sites and in a sweep.",
)
@_seed
@common.workers
@common.cluster
@common.report
@common.as_json
def simulate(
    pipeline: Path,
    policies: tuple[str, ...],
    statistics: tuple[str, ...],
    threshold: float | None,
    sweep: bool,
    intervals: tuple[float, ...],
    runs: int | None,
    seed: int,
    workers: int | None,
    cluster: str | None,
    report: Path | None,
    as_json: bool,
) -> None:
    """Measure delays and false alarms on Monte-Carlo patrols."""
    from sqdvision.hooks import registry
    from sqdvision.site.execution.cluster import connected
    from sqdvision.site.pipeline import sweeps
    from sqdvision.site.pipeline.loader import Pipeline
    from sqdvision.site.pipeline.plans import simulation_record
    from sqdvision.site.pipeline.thresholds import statistic_names

    if sweep and threshold is not None:
        raise click.UsageError("A sweep sets the thresholds itself. Give --false-alarm-every in place of --threshold.")
    if not sweep and (intervals or len(policies) > 1 or len(statistics) > 1):
        raise click.UsageError("Add --sweep to use --false-alarm-every, or several policies or statistics.")
    if not all(each > 0 for each in intervals):  # NaN passes a range.
        raise click.UsageError("Give --false-alarm-every a positive number.")
    loaded = Pipeline.load(pipeline, threshold=threshold)
    if not sweep:
        loaded = sweeps.variant(loaded, next(iter(policies), None), next(iter(statistics), None))
    loaded.require_models()
    plugins = [
        (kind, each.partition(":")[0])
        for kind, names in (
            ("policy", policies or [loaded.table.routing.policy.name]),
            ("statistic", statistics or statistic_names(loaded)),
        )
        for each in names
    ]
    for kind, name in plugins:
        with loaded.about(None):
            registry().find(kind, name)
    with connected(workers, cluster) as pool, progress("Simulating") as step:
        if pool:
            pool.check(plugins, [])
        settings: dict[str, Any] = {"runs": runs, "seed": seed, "runner": pool.results if pool else None}
        if sweep:
            records = list(sweeps.sweep(loaded, policies, statistics, intervals, progress=step, **settings))
        else:
            records = [simulation_record(loaded, **settings)]
    if sweep and all(each["skipped"] for each in records):
        raise SqdvisionError(f"No point of the sweep could be simulated. {records[0]['skipped']}")
    if as_json:
        for record in records:
            emit(record)
    else:
        show(text.sweep_table(records) if sweep else text.simulation_table(records[0]))
        say(*(text.sweep_lines(records) if sweep else text.simulation_lines(records[0])))
    if report:
        from sqdvision.report.simulations import write_simulation_report, write_sweep_report

        write_sweep_report(report, records) if sweep else write_simulation_report(report, loaded, records[0])
        say(f"Report: {report}", aside=as_json)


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
        verdict = text.claim_verdict(claim)
        emit(claim) if as_json else say(f"{claim['about']}: {claim['claim']}: {verdict} ({claim['measured']}).")
    say(f"Report: {report}", aside=as_json)
