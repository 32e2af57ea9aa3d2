"""How well a model does on a user's own pictures."""

import logging
from collections.abc import Callable, Iterator
from copy import copy
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

import numpy as np

from sqdvision.calibration.examples import watched_spot
from sqdvision.calibration.truth import Label, name_of
from sqdvision.density.scene import Reading
from sqdvision.detection.ensemble import advance
from sqdvision.detection.statistic import Choice, Detector
from sqdvision.errors import SqdvisionError
from sqdvision.feeds.recordings import Recording
from sqdvision.hooks import registry
from sqdvision.model.model import Model
from sqdvision.pictures.painting import stain
from sqdvision.vision.blocks import BLOCK, block_features
from sqdvision.vision.view import Aligned
from sqdvision.watching.judge import Judge

FACTORS = (0.05, 0.2, 0.5, 1.0, 2.0, 4.0)  # of each statistic's threshold
RADII, CONTRASTS = (0.015, 0.03, 0.06, 0.12), (0.02, 0.05, 0.1, 0.2, 0.5)
PAINTED_PICTURES, _PLACES = 8, 3
_BURST = 10  # False alarms count once in so many pictures.


@dataclass
class _Tally:
    """One statistic at one threshold."""

    detector: Detector
    state: np.ndarray
    delays: list[float] = field(default_factory=list)
    false_alarms: int = 0
    last_false: int = -_BURST

    def alarm(self, reading: Reading, aligned: Aligned, clip: float | None) -> list[int] | None:
        """The box, if this picture raises an alarm."""
        step = advance(self.detector, self.state, reading.clipped(clip), reading.seen, restarts=np.ones_like)
        self.state = step.state
        if not step.alarms.any():
            return None
        return aligned.box(*(BLOCK * edge for edge in reading.locate(reading.leader(step.values))))

    def summary(self) -> dict[str, Any]:
        median = float(np.median(self.delays)) if self.delays else np.inf
        return {
            "threshold": self.detector.threshold,
            "found": int(np.isfinite(self.delays).sum()),
            "median_delay": median if np.isfinite(median) else None,
            "false_alarms": self.false_alarms,
        }


class _Panel:
    """Every tally, fed by one scene that follows the model's own statistic."""

    def __init__(self, model: Model, statistics: list[str]) -> None:
        self.judge, self.scene = Judge(model, ""), model._fit.scene
        detectors = [model._fit.detector(Choice(name), model.false_alarm_every) for name in statistics]
        self.tallies = {
            (each.name, factor): _Tally(
                replace(each, threshold=each.threshold * factor), each.start(self.scene.channels)
            )
            for each, factor in product(detectors, FACTORS)
        }
        self.own, self.state, self.alarmed = (statistics[0], 1.0), self.scene.start(), False

    def step(self, aligned: Aligned) -> Iterator[tuple[tuple[str, float], list[int]]]:
        self.state, reading = self.scene.read(
            self.state, block_features(aligned.pixels, aligned.seen), alarmed=self.alarmed
        )
        boxes = {
            key: reading.seen.any() and tally.alarm(reading, aligned, self.judge.clip)
            for key, tally in self.tallies.items()
        }
        self.alarmed = bool(boxes[self.own])
        return ((key, box) for key, box in boxes.items() if isinstance(box, list))

    def fork(self) -> "_Panel":
        """A copy that goes its own way, but files its delays in the same lists."""
        other = copy(self)
        other.tallies = {key: copy(tally) for key, tally in self.tallies.items()}
        return other

    def open_event(self) -> None:
        for tally in self.tallies.values():
            tally.delays.append(np.inf)

    def count(self, aligned: Aligned, label: Label, index: int, onset: int) -> None:
        for key, box in self.step(aligned):
            tally = self.tallies[key]
            if label.kind == "event" and label.holds(box):
                tally.delays[-1] = min(tally.delays[-1], index - onset)
            elif label.kind == "quiet" and index - tally.last_false >= _BURST:
                tally.false_alarms, tally.last_false = tally.false_alarms + 1, index


def usable_statistics(model: Model) -> list[str]:
    """The model's own, and each other installed one that can work with it."""
    names = [model.statistic]
    for name in registry().names("statistic"):
        try:
            model._fit.detector(Choice(name), model.false_alarm_every)
        except SqdvisionError as error:
            logging.getLogger(__name__).warning("Skipped %s: %s", name, error)
        else:
            names.append(name)
    return list(dict.fromkeys(names))


def evaluate(
    model: Model,
    recording: Recording,
    truth: dict[str, Label] | None,
    statistics: list[str],
    progress: Callable[[], None],
) -> dict[str, Any]:
    """The first of `statistics` gives the headline figures. With no `truth`, all is quiet and stains are painted in."""
    panel, pose, before = _Panel(model, statistics), np.eye(3), "quiet"
    counts = dict.fromkeys(("pictures", "quiet", "unjudged", "unlabelled"), 0)
    starts = [] if truth else np.linspace(0, len(recording) - PAINTED_PICTURES, _PLACES + 1)[1:].astype(int).tolist()
    stretches: list[tuple[_Panel, list[Aligned]]] = []
    onset = 0
    for index, shot in enumerate(recording.read(longest_side=panel.judge.longest_side)):
        label = truth.get(name_of(shot.source)) or truth.get(str(index)) if truth else Label("quiet")
        counts["pictures"] += 1
        counts["unlabelled"] += label is None
        label = label or Label("ignore")
        if label.kind == "event" and before != "event":
            onset = index
            panel.open_event()
        before = label.kind
        stretches += [(panel.fork(), []) for start in starts if max(start, 0) == index]
        aligned = model._fit.view.align(shot.picture, pose) if shot.picture else None
        if isinstance(aligned, Aligned):
            pose, counts["quiet"] = aligned.pose, counts["quiet"] + (label.kind == "quiet")
            panel.count(aligned, label, index, onset)
            for _, pictures in stretches:
                pictures += [aligned][: PAINTED_PICTURES - len(pictures)]
        else:
            counts["unjudged"] += 1
        progress()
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


def _painted(model: Model, stretches: list[tuple[_Panel, list[Aligned]]]) -> dict[str, Any]:
    random, view, trials = np.random.default_rng(0), model._fit.view, []
    for share, contrast in product(RADII, CONTRASTS):
        radius, found = share * min(view.size), 0
        for start, pictures in stretches:
            panel, (x, y) = start.fork(), watched_spot(model._fit.mask, random)
            panel.open_event()
            for index, aligned in enumerate(pictures):
                box = aligned.box(x - radius, y - radius, x + radius, y + radius)
                stained = replace(aligned, pixels=stain(aligned.pixels, x, y, radius, contrast, random))
                panel.count(stained, Label("event", list(box)), index, 0)
            found += bool(np.isfinite(panel.tallies[panel.own].delays[-1]))
        width = round(2 * share * min(view.given_size))
        trials.append({"width": width, "contrast": contrast, "found": found, "tried": len(stretches)})
    mostly = [each for each in trials if 2 * each["found"] > each["tried"]]
    return {
        "painted": trials,
        "smallest": min(mostly, key=lambda each: (each["width"], each["contrast"]), default=None),
        "faintest": min(mostly, key=lambda each: (each["contrast"], each["width"]), default=None),
    }
