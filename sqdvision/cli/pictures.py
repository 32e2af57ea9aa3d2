"""Commands on one region's pictures."""

import threading
from collections.abc import Iterator
from contextlib import closing
from datetime import datetime
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from sqdvision.cli import common
from sqdvision.cli.common import FILE, Narrator, emit, progress, say, show
from sqdvision.errors import SqdvisionError
from sqdvision.report.text import false_alarm_note

if TYPE_CHECKING:
    from sqdvision.imaging.pictures.picture import Shot


@click.command()
@click.argument("model", type=FILE)
@click.argument("source")
@click.option("--statistic", metavar="NAME", help="In place of the model's. See `sqdvision plugins`.")
@common.key_values("--option", "options", help="An option of the statistic, such as window=20.")
@click.option("--false-alarm-every", metavar="N|TIME", help="In place of the model's: pictures, or a time such as 30d.")
@click.option("--threshold", type=float, help="Set the threshold yourself.")
@click.option(
    "--clip/--no-clip",
    default=True,
    help="By default block means take two or three pictures to alarm, and a thing that the networks plainly see takes "
    "one. --no-clip lets any one picture alarm, also for a faint thing or a bird.",
)
@common.objects
@click.option(
    "--label",
    "labels",
    multiple=True,
    type=click.Choice(["person", "vehicle", "animal", "other"]),
    help="List only the pictures and incidents with such a thing, and those that were not judged. May be repeated.",
)
@click.option("--follow", is_flag=True, help="Keep watching a folder for new files.")
@click.option(
    "--settle-after",
    metavar="N|TIME",
    help="When a thing that stands still becomes part of the scene: pictures, a time, auto or never.",
)
@common.no_learning
@click.option(
    "--save-model", type=FILE, callback=common.writable, help="At the end, write the model with all it learnt."
)
@click.option(
    "--explain",
    metavar="DIR",
    type=click.Path(file_okay=False, path_type=Path),
    help="Write a picture of the stages that led to each alarm into this folder.",
)
@common.rate
@common.pictures
@common.duration
@common.feed
@common.recursive
@common.timezone
@common.report
@common.as_csv
@common.as_json
def watch(
    model: Path,
    source: str,
    statistic: str | None,
    options: dict[str, Any],
    follow: bool,
    pictures: int | None,
    duration: float | None,
    feed: dict[str, Any],
    report: Path | None,
    as_json: bool,
    no_learning: bool,
    save_model: Path | None,
    as_csv: bool,
    objects: str | None,
    explain: Path | None,
    labels: tuple[str, ...],
    **settings: Any,
) -> None:
    """Watch one region's pictures, in order.

    SOURCE is a folder, a quoted glob, a picture, a video file, or an rtsp://, http:// or device:// address.
    """
    from sqdvision.cli.label_filter import LabelFilter
    from sqdvision.detector.model.model import Model
    from sqdvision.detector.statistics.statistic import Choice
    from sqdvision.detector.watching.detector import Detector
    from sqdvision.detector.watching.incident_pictures import RecentPictures, illustrate
    from sqdvision.detector.watching.outcomes import Outcome
    from sqdvision.detector.watching.watcher import warn_of_limitation
    from sqdvision.imaging.features.objects import DEFAULT_OBJECTS, check_objects
    from sqdvision.imaging.feeds.addresses import is_address
    from sqdvision.imaging.feeds.recorded.recordings import open_recording
    from sqdvision.report.explanation import Explainer
    from sqdvision.site.running.regions.region_state import Standing

    common.check_one_format(as_json, as_csv)
    settings["objects"] = DEFAULT_OBJECTS if objects is None else objects
    check_objects(settings["objects"])
    if set(labels) - {"other"}:
        _check_labels(settings["objects"])
    reading = {key: settings.pop(key) for key in ("recursive", "timezone")}
    loaded = Model.load(model)
    live = is_address(source)
    settings["rate"] = settings["rate"] or (1.0 if live else None)
    detector = Detector(
        loaded, model.stem, Choice(statistic or loaded.statistic, options), learning=not no_learning, **settings
    )
    if settings["false_alarm_every"]:
        say(false_alarm_note(loaded, detector.interval), aside=True)
    recording = None if live or follow else open_recording(source, **reading)
    explainer = Explainer(explain) if explain else None
    warn_of_limitation(detector)
    with (
        common.stop_signal() as stop,
        progress("Watching", len(recording) if recording else None, hidden=recording is None) as step,
    ):
        narrator = Narrator(as_json, step, as_csv=as_csv)
        chosen = LabelFilter(labels, narrator)
        memory = detector.start()
        recent = RecentPictures()
        standing = Standing()
        narrator.live = recording is None
        if duration:
            timer = threading.Timer(duration, stop.set)
            timer.daemon = True
            timer.start()
        if recording is None:
            shots = _endless(source, model.stem, detector.longest_side, settings["rate"], feed, stop, narrator, reading)
        else:
            shots = recording.read(longest_side=detector.longest_side)
        for shot in islice(shots, pictures):
            memory, result = detector.step(memory, shot)
            observation = result.observation
            recent, drawn = illustrate(detector, recent, result) if report else (recent, {})
            chosen.add(Outcome(observation, memory.value, result.updates, drawn))
            if explainer:
                explainer(result)
            before = standing
            standing = standing.after(observation, revisited=detector.fit.view.rough)
            for kind, reason in standing.news(before):
                if narrator.live or kind in ("moved", "back"):  # The summary tells of unjudged pictures.
                    narrator(_notice(model.stem, kind, reason))
            if stop.is_set():
                break
        chosen.finish()
    if save_model:
        detector.learnt_model(memory).save(save_model)
    narrator.finish(report)
    chosen.tell_what_was_left_out()
    if save_model:
        say(f"Model: {save_model}", aside=not narrator.in_words)


def _check_labels(objects: str) -> None:
    from sqdvision.imaging.features import weights
    from sqdvision.imaging.features.objects import DEFAULT_OBJECTS, NO_OBJECTS

    if objects == NO_OBJECTS:
        raise SqdvisionError("--label needs an object detector. Leave out --objects none.")
    if objects == DEFAULT_OBJECTS and not weights.available(weights.DETR):
        raise SqdvisionError(f"--label needs the object detector. {weights.remedy(weights.DETR)}")


def _notice(region: str, kind: str, reason: str) -> dict[str, Any]:
    now = datetime.now().astimezone().isoformat()
    return {"type": "notice", "region": region, "time": now, "notice": kind, "reason": reason}


def _endless(
    source: str,
    region: str,
    side: int,
    rate: float,
    options: dict[str, Any],
    stop: threading.Event,
    narrator: Narrator,
    reading: dict[str, Any],
) -> Iterator["Shot"]:
    from sqdvision.imaging.feeds.addresses import is_address
    from sqdvision.imaging.feeds.live.feed_plugins import open_live
    from sqdvision.imaging.feeds.live.live_feed import paced
    from sqdvision.imaging.feeds.recorded.follower import following

    last = None

    def report(kind: str, reason: str) -> None:
        nonlocal last
        if (kind, reason) != last:
            last = kind, reason
            narrator(_notice(region, kind, reason))

    if not is_address(source):
        yield from (shot for shot, _ in following(Path(source), {}, side, stop, report, **reading))
        return
    with closing(open_live(source, 1 / rate, report, options)) as feed:
        try:
            yield from paced(feed, 1 / rate, stop.wait, side)
        finally:
            say(f"{feed.dropped:,} frames were dropped for newer ones.", aside=True)


@click.command()
@click.argument("model", type=FILE)
@click.argument("source")
@common.recursive
@common.timezone
@common.report
@common.as_csv
@common.as_json
def score(model: Path, source: str, report: Path | None, as_csv: bool, as_json: bool, **reading: Any) -> None:
    """Judge each picture alone, with no memory."""
    from sqdvision.detector.model.model import Model
    from sqdvision.detector.watching.incident_pictures import incident_pictures
    from sqdvision.detector.watching.scorer import Scorer
    from sqdvision.detector.watching.watcher import warn_of_limitation
    from sqdvision.imaging.feeds.recorded.recordings import open_recording

    common.check_one_format(as_json, as_csv)
    scorer = Scorer(Model.load(model), model.stem)
    detector = scorer.detector
    recording = open_recording(source, **reading)
    warn_of_limitation(detector)
    highest: list[list[Any]] = []
    with progress("Scoring", len(recording)) as step:
        narrator = Narrator(as_json, step, as_csv=as_csv)
        for shot in recording.read(longest_side=detector.longest_side):
            result = scorer.score(shot)
            seen = result.observation
            wanted = report and seen.alarm and narrator.log.wants_pictures
            narrator(seen.record(), pictures=incident_pictures(detector, result, seen.box) if wanted else None)
            if seen.score is not None:
                highest = sorted([*highest, [seen.source, seen.score, seen.box]], key=lambda row: -row[1])[:10]
    if highest and narrator.in_words:
        show([["Highest scores", "Score", "Box"], *highest])
        say("")
    narrator.finish(report)


@click.command()
@click.argument("reference", type=FILE)
@click.argument("picture", type=FILE)
@common.as_json
def register(reference: Path, picture: Path, as_json: bool) -> None:
    """Find the homography from a picture to a reference."""
    from sqdvision.errors import UnreadablePicture
    from sqdvision.imaging.pictures.decoder import as_picture
    from sqdvision.imaging.registration.aligner import register

    as_picture(reference)
    try:
        found = register(reference, picture)
        status, reason = (
            ("ok", None)
            if found is not None
            else ("unregistered", "No alignment checks out: it is another view, or a bare one.")
        )
    except UnreadablePicture as error:
        if not picture.is_file():
            raise
        found = None
        status = "unreadable"
        reason = str(error)
    if as_json:
        emit(
            {
                "type": "registration",
                "status": status,
                "homography": None if found is None else found.tolist(),
                "reason": reason,
            }
        )
    elif found is None:
        say(f"{status}: {reason}")
    else:
        say("From picture pixels to reference pixels:", *(" ".join(f"{value:12.6g}" for value in row) for row in found))
