"""The command that plans patrols."""

from pathlib import Path

import click

from sqdvision.cli import common
from sqdvision.cli.common import FILE, emit, say, show
from sqdvision.report import text

policy_option = click.option("--policy", metavar="NAME", help="In place of the file's. See `sqdvision plugins`.")
threshold_option = click.option("--threshold", type=float, help="For every region, in place of the file's.")


@click.command()
@click.argument("pipeline", type=FILE)
@policy_option
@threshold_option
@common.report
@common.as_json
def plan(pipeline: Path, policy: str | None, threshold: float | None, report: Path | None, as_json: bool) -> None:
    """Plan the vehicles' routes, and the delays to expect."""
    from sqdvision.pipeline.loading import Pipeline
    from sqdvision.pipeline.planning import plan_record

    loaded = Pipeline.load(pipeline, policy=policy, threshold=threshold)
    record = plan_record(loaded)
    if as_json:
        emit(record)
    else:
        show(text.plan_table(record))
        say(*text.plan_lines(record))
    if report:
        from sqdvision.report.plans import write_plan_report

        write_plan_report(report, loaded, record)
        say(f"Report: {report}", aside=as_json)
