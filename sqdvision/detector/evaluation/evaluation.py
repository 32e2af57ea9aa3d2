"""How well a model does on a user's own pictures."""

import logging
from collections.abc import Sequence
from copy import copy
from dataclasses import dataclass, field, replace
from datetime import tzinfo
from itertools import product
from os import PathLike
from pathlib import Path
from typing import Any, cast

import numpy as np

from sqdvision.detector.calibration.intake import Progress
from sqdvision.detector.evaluation.truth import Label, Labels, read_truth
from sqdvision.detector.model.model import Model, ModelOrPath, as_model, fit_of
from sqdvision.detector.model.recognition import FittedPictures
from sqdvision.detector.statistics.statistic import Choice
from sqdvision.detector.tracking.tracks import Tracks
from sqdvision.detector.watching.detector import Detector
from sqdvision.detector.watching.findings import Evidence, Finding, StoppingRules, step_cells
from sqdvision.detector.watching.watcher import warn_of_limitation
from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.imaging.features.block_means import block_features, spot_within
from sqdvision.imaging.features.objects import DEFAULT_OBJECTS, NO_OBJECTS, check_objects
from sqdvision.imaging.feeds.recorded.entries import Recording
from sqdvision.imaging.feeds.recorded.recordings import Files, Source, open_recording
from sqdvision.imaging.pictures.painted_anomalies import stain
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.quality.faults import Fault
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.records import EvaluationRecord

FACTORS = (0.05, 0.2, 0.5, 1.0, 2.0, 4.0)  # of each statistic's threshold
RADII = (0.015, 0.03, 0.06, 0.12)
CONTRASTS = (0.02, 0.05, 0.1, 0.2, 0.5)
PAINTED_PICTURES, _PLACES = 8, 3
_BURST = 10  # False alarms count once in so many pictures.


@dataclass
class _Tally:
    """One statistic at one threshold."""

    rules: StoppingRules
    state: np.ndarray
    tracks: Tracks = field(default_factory=Tracks)
    delays: list[float] = field(default_factory=list)
    told: list[bool] = field(default_factory=list)
    false_alarms: int = 0
    false_incidents: int = 0
    last_false: int = -_BURST
    last_quiet: int = -1

    def step(self, evidence: Evidence, detector: Detector) -> list[int] | None:
        """Return the box of its alarm, if it raises one. It has the detections that the judge asked for."""
        cells = step_cells(evidence, self.rules.cells, self.state, self.tracks, detector.config)
        finding = Finding(evidence, self.rules, cells, self.tracks, detector.settling, detector.config)
        self.state = finding.cells.state
        self.tracks = finding.tracks
        return finding.strongest()[0] if finding.alarm else None

    def count(self, box: list[int] | None, label: Label, index: int, onset: int) -> None:
        if label.kind == "event":
            if box and label.holds(box):
                self.delays[-1] = min(self.delays[-1], index - onset)
            if any(thing.opened > self.last_quiet and label.holds(thing.box) for thing in self.tracks.open):
                self.told[-1] = True
        elif label.kind == "quiet":
            self.last_quiet = index
            self.false_incidents += sum(
                thing.opened == index and not label.excuses(thing.box) for thing in self.tracks.open
            )
            if box and not label.excuses(box) and index - self.last_false >= _BURST:
                self.false_alarms = self.false_alarms + 1
                self.last_false = index

    def summary(self) -> dict[str, Any]:
        median = float(np.median(self.delays)) if self.delays else np.inf
        return {
            "threshold": self.rules.cells.threshold,
            "found": int(np.isfinite(self.delays).sum()),
            "median_delay": median if np.isfinite(median) else None,
            "false_alarms": self.false_alarms,
            "told": sum(self.told),
            "false_incidents": self.false_incidents,
        }


class _Panel:
    """Every tally, fed by one judge that follows the first statistic. Its `own` tally is what `watch` would say."""

    def __init__(self, model: Model, statistics: list[str], objects: str) -> None:
        self.detector = Detector(model, "", Choice(statistics[0]), objects=objects)
        self.own = (statistics[0], 1.0)
        warn_of_limitation(self.detector)
        self.memory = self.detector.start()
        self.tallies = {}
        for name in statistics:
            rules = self.detector.rules_for(Choice(name))
            for factor in FACTORS:
                state = rules.cells.start(fit_of(model).scene.channels)
                self.tallies[name, factor] = _Tally(rules.scaled(factor * rules.cells.threshold), state)

    def fork(self) -> "_Panel":
        """A copy that goes its own way, but files its events in the same lists.

        It is for stains, which have no name, and which the object detector would not see in the picture as given.
        """
        other = copy(self)
        other.detector = copy(self.detector)
        other.detector.objects = NO_OBJECTS
        other.tallies = {key: copy(tally) for key, tally in self.tallies.items()}
        return other

    def open_event(self) -> None:
        for tally in self.tallies.values():
            tally.delays.append(np.inf)
            tally.told.append(False)

    def count(self, shot: Shot, aligned: Aligned | Fault | None, label: Label, onset: int) -> bool:
        """Say whether the picture was judged."""
        detector = self.detector
        index = self.memory.index
        self.memory, result = detector.process(self.memory, shot, aligned)
        observation = result.observation
        evidence = result.evidence
        for key, tally in self.tallies.items():
            if evidence and key == self.own:
                tally.tracks = self.memory.tracks
                tally.count(observation.box if observation.alarm else None, label, index, onset)
            elif evidence:
                tally.count(tally.step(evidence, detector), label, index, onset)
            elif label.kind == "quiet":
                tally.last_quiet = index
        return observation.status == "ok"


def usable_statistics(model: Model) -> list[str]:
    """The model's own, and each other installed one that can work with it."""
    names = [model.statistic]
    for name in registry().names("statistic"):
        try:
            fit_of(model).rule(Choice(name), model.false_alarm_every)
        except SqdvisionError as error:
            logging.getLogger(__name__).warning("Skipped %s: %s", name, error)
        else:
            names.append(name)
    return list(dict.fromkeys(names))


def evaluate(
    model: ModelOrPath,
    source: Source,
    *,
    truth: str | PathLike[str] | None = None,
    statistics: Sequence[str] = (),
    objects: str = DEFAULT_OBJECTS,
    recursive: bool = False,
    timezone: str | tzinfo | None = None,
    progress: Progress | None = None,
) -> EvaluationRecord:
    """Measure a model on pictures that it has not seen. A warning is logged if it has seen some.

    Parameters
    ----------
    model : Model or path
        A model, or the path of its file.
    source : source
        A folder, a quoted glob, a picture, a video file, a ROS bag, or a list of paths or of grey or RGB
        arrays.
    truth : path, optional
        A CSV file of labels, in which arrays go by their number from 0. Without it the pictures must be quiet,
        and stains are painted in.
    statistics : list of str
        The first gives the headline figures. The default is the model's own, and then all others.
    objects : str
        The object detector, or "none".
    recursive : bool
        Also read the clips and folders that lie beside a folder's pictures.
    timezone : str or tzinfo, optional
        What local times in EXIF and in paths mean, such as "Europe/Berlin". The default is this machine's zone.
    progress : callable, optional
        Called with the number of pictures done, and their total.

    Returns
    -------
    EvaluationRecord
        The dict that `sqdvision evaluate --json` writes.

    Examples
    --------
    >>> import sqdvision
    >>> from skimage import data, util
    >>> quiet = [util.random_noise(data.camera(), var=1e-4, rng=seed) for seed in range(14)]
    >>> record = sqdvision.evaluate(sqdvision.calibrate(quiet[:10]), quiet[10:12], statistics=["cusum"])
    >>> record["quiet"], record["false_alarms"]
    (2, 0)
    """
    check_objects(objects)
    model = as_model(model)
    recording = open_recording(source, recursive=recursive, timezone=timezone)
    labels = None if truth is None else read_truth(Path(truth))
    names = list(dict.fromkeys([statistics] if isinstance(statistics, str) else statistics))
    record = _measured(model, recording, labels, names or usable_statistics(model), objects, progress)
    if warning := calibration_warning(record):
        logging.getLogger(__name__).warning("%s", warning)
    return cast(EvaluationRecord, record)


def calibration_warning(record: dict[str, Any]) -> str | None:
    if not record["calibration_pictures"]:
        return None
    return (
        f"The model was calibrated on at least {record['calibration_pictures']:,} of these {record['pictures']:,} "
        "pictures, so it looks better than it is. Evaluate on pictures that calibration did not see."
    )


def _measured(
    model: Model,
    recording: Recording,
    truth: dict[str, Label] | None,
    statistics: list[str],
    objects: str,
    progress: Progress | None,
) -> dict[str, Any]:
    panel = _Panel(model, statistics, objects)
    before = "quiet"
    fitted = FittedPictures(fit_of(model).samples)
    counts = dict.fromkeys(("pictures", "quiet", "unjudged", "unlabelled", "calibration_pictures"), 0)
    starts = [] if truth else np.linspace(0, len(recording) - PAINTED_PICTURES, _PLACES + 1)[1:].astype(int).tolist()
    stretches: list[tuple[_Panel, list[tuple[Shot, Aligned]]]] = []
    onset = 0
    labels = Labels(truth or {}, recording.paths if isinstance(recording, Files) else [])
    for index, shot in enumerate(recording.read(longest_side=panel.detector.longest_side)):
        label = labels.of(shot.source, index) if truth else Label("quiet")
        counts["pictures"] += 1
        counts["unlabelled"] += label is None
        label = label or Label("ignore")
        if label.kind == "event" and before != "event":
            onset = index
            panel.open_event()
        before = label.kind
        stretches += [(panel.fork(), []) for start in starts if max(start, 0) == index]
        aligned = fit_of(model).view.align(shot.picture, panel.memory.pose) if shot.picture else None
        if isinstance(aligned, Aligned):
            counts["calibration_pictures"] += fitted.holds(block_features(aligned.pixels, aligned.seen))
        if panel.count(shot, aligned, label, onset) and isinstance(aligned, Aligned):
            counts["quiet"] += label.kind == "quiet"
            for _, pictures in stretches:
                pictures += [(shot, aligned)][: PAINTED_PICTURES - len(pictures)]
        else:
            counts["unjudged"] += 1
        if progress:
            progress(index + 1, len(recording))
    if counts["unlabelled"] == counts["pictures"]:
        raise SqdvisionError("The labels name none of the pictures. Give each one's file name, or its number from 0.")
    if counts["unjudged"] == counts["pictures"]:
        raise SqdvisionError("None of the pictures could be judged. Give pictures of the model's own view.")
    painted = {} if truth else _painted(model, [each for each in stretches if each[1]])
    own = panel.tallies[panel.own]
    curves = {name: [panel.tallies[name, factor].summary() for factor in FACTORS] for name in statistics}
    delays = [int(delay) if np.isfinite(delay) else None for delay in own.delays]
    head = {"type": "evaluation", "statistic": statistics[0], **counts, "events": len(delays)}
    return {**head, **own.summary(), "delays": delays, **painted, "curves": curves}


def _painted(model: Model, stretches: list[tuple[_Panel, list[tuple[Shot, Aligned]]]]) -> dict[str, Any]:
    random = np.random.default_rng(0)
    view = fit_of(model).view
    trials = []
    for share, contrast in product(RADII, CONTRASTS):
        radius = share * min(view.size)
        found = 0
        for start, pictures in stretches:
            panel = start.fork()
            (x, y) = spot_within(fit_of(model).mask, random)
            panel.open_event()
            for shot, aligned in pictures:
                box = aligned.box(x - radius, y - radius, x + radius, y + radius)
                stained = replace(aligned, pixels=stain(aligned.pixels, x, y, radius, contrast, random))
                panel.count(shot, stained, Label("event", list(box)), start.memory.index)
            found += bool(np.isfinite(panel.tallies[panel.own].delays[-1]))
        width = round(2 * share * min(view.given_size))
        trials.append({"width": width, "contrast": contrast, "found": found, "tried": len(stretches)})
    mostly = [each for each in trials if 2 * each["found"] > each["tried"]]
    return {
        "painted": trials,
        "smallest": min(mostly, key=lambda each: (each["width"], each["contrast"]), default=None),
        "faintest": min(mostly, key=lambda each: (each["contrast"], each["width"]), default=None),
    }
