"""Commands that make, change and measure a model."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sqdvision.cli import common
from sqdvision.cli.common import FILE, emit, progress, say, show
from sqdvision.errors import SqdvisionError
from sqdvision.report import text

if TYPE_CHECKING:
    from sqdvision.detector.model.model import Model


@click.command()
@click.argument("nominal")
@click.option(
    "-o",
    "--output",
    type=FILE,
    required=True,
    callback=common.writable,
    metavar="MODEL",
    help="The model file to write.",
)
@click.option(
    "--anomalous", multiple=True, metavar="SET", help="Pictures of one kind of anomaly. Repeat for each kind."
)
@click.option("--mask", type=FILE, help="White where to watch, drawn on --reference or else on the first picture.")
@click.option("--reference", type=FILE, help="The picture that all others are aligned to.")
@click.option(
    "--smallest",
    type=float,
    metavar="PX",
    help="The width of the narrowest thing that matters, in the pictures' pixels.",
)
@click.option(
    "--method",
    type=click.Choice(["local", "global"]),
    default="local",
    show_default=True,
    help="global is the paper's.",
)
@click.option("--statistic", default="cusum", show_default=True, metavar="NAME", help="See `sqdvision plugins`.")
@click.option(
    "--false-alarm-every",
    metavar="N|TIME",
    help="Pictures, or a time. Default: 1000 pictures.",
)
@click.option(
    "--extractor", metavar="NAME", help="What gives learnt features: dinov2 (the default), none, or a plugin's."
)
@click.option(
    "--settle-after",
    default="auto",
    show_default=True,
    metavar="N|TIME",
    help="When a thing that stands still becomes part of the scene: pictures, a time, auto or never.",
)
@common.rate
@common.pictures
@common.duration
@common.feed
@common.recursive
@common.timezone
@common.report
@common.as_json
def calibrate(
    nominal: str,
    output: Path,
    pictures: int | None,
    duration: float | None,
    feed: dict[str, Any],
    report: Path | None,
    as_json: bool,
    **settings: Any,
) -> None:
    """Learn a place from quiet pictures.

    NOMINAL is a picture, a folder, a quoted glob, a video file, or a live address with --pictures or --duration.
    One picture is enough to find plain changes. Faint ones take 8 or more that align exactly, and better 100.
    """
    from sqdvision.detector.calibration.calibrator import calibrate, check_settings
    from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR
    from sqdvision.imaging.feeds.addresses import is_address

    if settings["extractor"] is None:
        settings["extractor"] = DEFAULT_EXTRACTOR
    source: Any = nominal
    if is_address(nominal) != bool(pictures or duration):
        raise SqdvisionError(
            "--pictures and --duration go with a live feed, which needs one of them, such as --pictures 100."
        )
    if is_address(nominal):
        from sqdvision.detector.calibration.capture import capture
        from sqdvision.imaging.feeds.live.feed_plugins import open_live

        settings["rate"] = rate = settings["rate"] or 1.0
        check_settings(
            settings["method"], settings["statistic"], settings["false_alarm_every"], rate, settings["extractor"]
        )
        live = open_live(nominal, 1 / rate, lambda kind, reason: say(f"The feed is {kind}. {reason}", aside=True), feed)
        with progress("Recording", pictures) as step:
            source = capture(live, rate, pictures, duration, step, settings["smallest"], settings["mask"])
    with progress("Calibrating") as step:
        model = calibrate(source, progress=step, **settings)
    finish_model(model, output, report, as_json)


@click.command()
@click.argument("model", type=FILE)
@click.option("--quiet", metavar="SOURCE", help="More quiet pictures, such as of the night or of rain.")
@click.option("--accept", metavar="SOURCE", help="A picture of a lasting change, which becomes the new normal.")
@click.option("--dismiss", metavar="SOURCE", help="Pictures of a false alarm. That sight may then come and go.")
@click.option("--mask", type=FILE, help="A new mask, drawn on the reference.")
@click.option("-o", "--output", type=FILE, callback=common.writable, help="Write here, and leave MODEL as it is.")
@common.recursive
@common.timezone
@common.report
@common.as_json
def revise(model: Path, output: Path | None, report: Path | None, as_json: bool, **changes: Any) -> None:
    """Change a model without starting again."""
    from sqdvision.detector.calibration.revision import revise
    from sqdvision.detector.model.model import Model

    if not any(changes[key] for key in ("quiet", "accept", "dismiss", "mask")):
        raise click.UsageError("Give --quiet, --accept, --dismiss or --mask.")
    with progress("Revising") as step:
        revised = revise(Model.load(model), progress=step, **changes)
    finish_model(revised, output or model, report, as_json)


def finish_model(model: "Model", path: Path, report: Path | None, as_json: bool) -> None:
    model.save(path)
    describe_model(model, path, as_json)
    if report:
        from sqdvision.report.models import write_calibration_report

        write_calibration_report(report, model)
        say(f"Report: {report}", aside=as_json)


def describe_model(model: "Model", path: Path, as_json: bool) -> None:
    from sqdvision.detector.model.model import fit_of

    if as_json:
        keys = "method", "statistic", "threshold", "false_alarm_every", "extrapolated", "rate", "pictures"
        left_out = [{"source": source, "reason": reason} for source, reason in model.left_out]
        settings = {key: getattr(model, key) for key in keys}
        fit = fit_of(model)
        fitted = {"divergence": model.hypotheses.divergence, "watched": fit.watched_share, "revisited": fit.view.rough}
        emit({"type": "model", "path": str(path), **settings, **fitted, "left_out": left_out})
        return
    say(
        *text.model_lines(model),
        *(f"Left out {source}, {reason}" for source, reason in model.left_out[:10]),
        f"Model: {path}",
    )


@click.command()
@click.argument("model", type=FILE)
@click.argument("source")
@click.option("--truth", type=FILE, help="A CSV of file,label,x0,y0,x1,y1. Labels are quiet, event or ignore.")
@click.option(
    "--statistic", "statistics", multiple=True, metavar="NAME", help="Compare only these. Default: all installed."
)
@common.objects
@common.recursive
@common.timezone
@common.report
@common.as_csv
@common.as_json
def evaluate(
    model: Path,
    source: str,
    truth: Path | None,
    statistics: tuple[str, ...],
    report: Path | None,
    as_json: bool,
    as_csv: bool,
    objects: str | None,
    **reading: Any,
) -> None:
    """Measure a model on your own pictures.

    Without --truth, SOURCE must be quiet, and stains are painted into it. --report plots delay against
    false alarms for each statistic.
    """
    from sqdvision.detector.evaluation.evaluation import evaluate
    from sqdvision.imaging.features.objects import DEFAULT_OBJECTS
    from sqdvision.report.spreadsheet import write_evaluation_csv

    common.check_one_format(as_json, as_csv)
    objects = DEFAULT_OBJECTS if objects is None else objects
    with progress("Evaluating") as step:
        record = dict(
            evaluate(model, source, truth=truth, statistics=statistics, objects=objects, progress=step, **reading)
        )
    if as_json:
        emit(record)
    elif as_csv:
        write_evaluation_csv(record, common.csv_output())
    else:
        say(*text.evaluation_lines(record))
        show(text.evaluation_table(record))
    if report:
        from sqdvision.report.models import write_evaluation_report

        write_evaluation_report(report, record)
        say(f"Report: {report}", aside=as_json or as_csv)


@click.command()
@common.as_json
def plugins(as_json: bool) -> None:
    """List the plugins that are loaded, and from where."""
    from sqdvision.hooks import registry

    loaded = registry()
    rows = [[each.kind, each.name, each.origin] for _, each in sorted(loaded.offers.items())]
    rows += [["broken", reason, origin] for origin, reason in loaded.problems]
    if not as_json:
        return show([["Kind", "Name", "From"], *rows])
    for kind, name, origin in rows:
        emit({"type": "plugin", "kind": kind, "name": name, "origin": origin})
