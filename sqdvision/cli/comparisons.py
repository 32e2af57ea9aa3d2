"""The command that says what has changed since an earlier visit."""

from pathlib import Path
from typing import Any

import click

from sqdvision.cli import common
from sqdvision.cli.common import FILE, emit, progress, say
from sqdvision.report.revisits import changes


@click.command()
@click.argument("earlier")
@click.argument("later")
@click.option("--mask", type=FILE, help="White where to look, drawn on the first of the earlier pictures.")
@common.objects
@common.recursive
@common.timezone
@common.report
@common.as_json
def compare(
    earlier: str, later: str, mask: Path | None, objects: str | None, report: Path | None, as_json: bool, **reading: Any
) -> None:
    """Say what has appeared since an earlier visit, and what is gone.

    EARLIER and LATER are each a picture, a folder, a quoted glob or a video file. They need not be taken from quite
    the same spot. Each later picture is judged alone against all the earlier ones.
    """
    from sqdvision.detector.calibration.comparison import Comparison
    from sqdvision.imaging.features.objects import DEFAULT_OBJECTS
    from sqdvision.imaging.feeds.recorded.recordings import open_recording
    from sqdvision.report.revisits.comparisons import ComparisonReport

    before, after = open_recording(earlier, **reading), open_recording(later, **reading)
    outcomes = []
    with progress("Comparing", len(after)) as step:
        comparison = Comparison(before, mask=mask, objects=DEFAULT_OBJECTS if objects is None else objects)
        notes = changes.earlier_lines(comparison.model, len(before))
        say(*notes, aside=as_json)
        page = ComparisonReport(comparison.model, [f"Compared with {earlier}.", *notes])
        for result in comparison.results(after):
            seen = result.observation
            outcomes.append(changes.outcome(seen))
            if as_json:
                emit(seen.record())
            else:
                say(f"{seen.source}: {changes.verdict(seen)}", *(f"  {line}" for line in changes.change_lines(result)))
            if report:
                page.add(result)
            step()
    if len(outcomes) > 1 and not as_json:
        say(changes.summary(outcomes))
    if report:
        page.write(report)
        say(f"Report: {report}", aside=as_json)
