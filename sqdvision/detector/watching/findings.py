"""One picture's evidence, through the statistic, to the incidents that it opens, follows and ends."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.known_objects import KnownObject, with_settled
from sqdvision.detector.methods.scene import Reading
from sqdvision.detector.statistics.ensemble import Step, advance, restarting
from sqdvision.detector.statistics.statistic import StoppingRule
from sqdvision.detector.tracking.candidates import find_candidates
from sqdvision.detector.tracking.detections import PlacedDetection
from sqdvision.detector.tracking.incidents import (
    SettlingTest,
    TrackStep,
    restlessness_after,
    step_track,
    update_incidents,
)
from sqdvision.detector.tracking.shapes import body, shapes
from sqdvision.detector.tracking.tracker import update_tracks
from sqdvision.detector.tracking.tracks import IncidentUpdate, Tracks, union
from sqdvision.durations import Settling
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.features.rectangles import bounds
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.registration.aligned import Aligned

_FRINGE = 4  # Blocks around a thing in which large cells still see it.


@dataclass(frozen=True)
class StoppingRules:
    """One statistic, under the Gaussians of the cells and of each kind of candidate."""

    cells: StoppingRule
    tracks: Sequence[StoppingRule]
    revisits: Sequence[StoppingRule] = ()  # for the tracks of a picture that only its deep patches judge

    def scaled(self, threshold: float) -> "StoppingRules":
        """With this threshold for the cells, and the tracks' in proportion."""
        factor = max(threshold / self.cells.threshold, 1e-9)
        tracks, revisits = (
            [replace(each, threshold=factor * each.threshold) for each in rules]
            for rules in (self.tracks, self.revisits)
        )
        return StoppingRules(replace(self.cells, threshold=threshold), tracks, revisits)

    def for_tracks(self, factor: float) -> list[StoppingRule]:
        """With the threshold of changed areas so many times higher."""
        return [replace(each, threshold=factor * each.threshold) for each in self.tracks[:1]] + [*self.tracks[1:]]


@dataclass(frozen=True)
class Evidence:
    """A picture that was aligned and compared with the scene. Nothing in it depends on the statistic."""

    index: int
    shot: Shot
    aligned: Aligned
    reading: Reading
    visible: np.ndarray
    gap: float  # seconds since the last picture
    frame_features: np.ndarray  # its block features, known objects and all
    detections: Sequence[PlacedDetection] | None = None  # None if the object detector did not run

    @cached_property
    def heat(self) -> np.ndarray:
        """The larger of what block means and patches say, in standard deviations."""
        patches = self.reading.patches
        return self.reading.heat if patches is None else np.maximum(self.reading.heat, patches.deviations)

    def blocks(self, channels: np.ndarray | int) -> np.ndarray:
        marked = np.zeros(self.visible.shape, bool)
        marked.flat[self.reading.places[channels]] = True
        return marked

    def channels(self, blocks: np.ndarray) -> np.ndarray:
        """The cells' channels that see any of the blocks."""
        return grown(blocks, _FRINGE).ravel()[self.reading.places]


def step_cells(evidence: Evidence, rule: StoppingRule, state: np.ndarray, tracks: Tracks, config: Config) -> Step:
    """On a parked thing whose patches are as they were, the block means could only see light. Those cells rest."""
    reading = evidence.reading
    seen = reading.seen
    parked = [
        each.mask for each in tracks.all if each.id is None and reading.unchanged(each.mask, config) and each.label
    ]
    if parked:
        seen = seen & ~grown(union(parked, evidence.visible.shape), 2).ravel()[reading.places]
    return advance(rule, state, rule.bounded(reading.observations), seen)


class Finding:
    """What one set of rules makes of a picture, given the step of its `cells` and the `tracks` so far."""

    def __init__(
        self, evidence: Evidence, rules: StoppingRules, cells: Step, tracks: Tracks, settling: Settling, config: Config
    ) -> None:
        if not evidence.reading.by_blocks:
            rules = replace(rules, tracks=rules.revisits)
        self._evidence = evidence
        self._rule = rules.cells
        reading, shot = evidence.reading, evidence.shot
        time = shot.time.timestamp()

        self._suspect = rules.cells.speaks_for_anomaly(reading.lasting) & np.isfinite(cells.values)
        suspect = evidence.blocks(self._suspect | cells.alarms)
        candidates = find_candidates(reading, evidence.aligned, evidence.detections or (), suspect, tracks.all, config)
        matches = update_tracks(
            tracks.all, candidates, reading, evidence.gap, time, config, detected=evidence.detections is not None
        )
        alarming = evidence.blocks(cells.alarms)
        restless = tracks.restlessness > config.restless and evidence.gap < config.edge_patience
        track_rules = rules.for_tracks(config.restless_factor if restless else 1)
        self._steps = [
            step_track(each, track_rules, alarming, evidence.gap, config, restless=restless) for each in matches
        ]
        settled = SettlingTest(settling, time, shot.timed)
        self.tracks, self._incidents = update_incidents(
            self._steps, tracks.last_id, reading, evidence.index, settled, config
        )
        restlessness = tracks.restlessness
        if reading.by_blocks and not reading.resting:
            restlessness = restlessness_after(restlessness, matches, rules.tracks, config)
        self.tracks = replace(self.tracks, restlessness=restlessness)

        # All cells of a thing restart with the one that alarmed, or they would alarm one after another.
        done = [self.masks[each.id] for each in self.updates if each.seen and (each.alarm or each.ending)]
        restarts = cells.alarms | evidence.channels(union(done, alarming.shape)) if done else cells.alarms
        self.cells = restarting(rules.cells, cells, restarts) if done else cells

    @cached_property
    def updates(self) -> list[IncidentUpdate]:
        return [update for update, _ in self._incidents.values()]

    @cached_property
    def masks(self) -> dict[int, np.ndarray]:
        """By id, the blocks of each incident that shows in this picture."""
        extents = {number: result.match.extent for number, (_, result) in self._incidents.items()}
        return {number: each for number, each in extents.items() if each is not None}

    @property
    def alarm(self) -> bool:
        return bool(self.cells.alarms.any()) or any(each.alarm for each in self._steps)

    @property
    def statistic(self) -> float:
        """The largest value of any channel, on the scale of the cells' threshold."""
        return max(float(self.cells.values.max()), self._track_value(self._steps))

    @property
    def remaining(self) -> float:
        """The same after the restarts, which routing goes by."""
        return max(float(self.cells.remaining.max()), self._track_value([e for e in self._steps if not e.alarm]))

    @cached_property
    def score(self) -> float:
        """The log-likelihood ratio of the strongest observation. A track's is put on the cells' scale."""
        reading = self._evidence.reading
        tracks = [each.log_ratio * self._rule.threshold / each.rule.threshold for each in self._steps if each.rule]
        return max([self._score_of(reading.observations * np.isfinite(self.cells.values)[:, None]), *tracks])

    @property
    def rising(self) -> bool:
        """Whether the picture speaks for an anomaly outside the open incidents."""
        if self.score <= 0 or not self.tracks.open:
            return self.score > 0
        if any(each.log_ratio > 0 and each.match.track.id is None and not each.alarm for each in self._steps):
            return True
        return bool((self._suspect & ~self._evidence.channels(self.tracks.area(self._evidence.visible.shape))).any())

    def details(self) -> dict[str, Any] | None:
        """What the statistic says of the leading channel."""
        if (leader := self._leading_track) and leader.rule and leader.reached is not None:
            return leader.rule.details(leader.reached, 0)
        return self._rule.details(self.cells.reached, self._leading_cell)

    def strongest(self, *, always: bool = False) -> tuple[list[int] | None, int | None]:
        """The box of the strongest anomaly, and the index at which its incident opened if it has one."""
        if not (always or self.score > 0 or self.alarm):
            return None, None
        evidence, leader = self._evidence, self._leading_track
        place = evidence.blocks(self._leading_cell)
        for update, result in self._incidents.values():
            if result is leader or (not leader and update.seen and (self.masks[update.id] & place).any()):
                return update.box, None if update.ending else update.opened
        if leader:
            return leader.match.track.box, None
        outline = bounds(body(shapes(evidence.reading.heat, place), evidence.reading.difference))
        return evidence.aligned.box(*(BLOCK * edge for edge in outline)), None

    def why(self, number: int | None = None) -> str:
        """Why an incident alarmed, or else the strongest channel, in a sentence."""
        evidence = self._evidence
        update, result = (None, self._leading_track) if number is None else self._incidents[number]
        mask = evidence.blocks(self._leading_cell) if number is None else self.masks[number]
        own = self.cells.alarms & evidence.channels(mask)
        value = self.cells.values[own].max() if own.any() else self.statistic
        found = result.match.candidate.detection if result and result.match.candidate else None
        if update and update.kind == "removal":
            reason = "A thing that had stood here is gone"
        elif found and result and result.share > 1:
            reason = f"The object detector found a new {found.label} here ({found.name}, {found.confidence:.0%} sure)"
        elif result and result.share > 1 and evidence.reading.by_blocks:
            reason = "What lies here is unlike both the last picture and the background"
        else:
            reason = evidence.reading.reason(mask)
        if result and result.share > 1:
            value = self._track_value([result])
        return f"{reason}, which took the statistic to {value:.3g}, past its threshold of {self._rule.threshold:.3g}."

    def withheld(self, update: IncidentUpdate) -> float:
        """The evidence of a thing that did not count, because its incident is open already."""
        evidence = self._evidence
        own = evidence.channels(self.masks[update.id])
        if not own.any():  # The `global` method's one channel may be centred elsewhere.
            return 0.0
        counted = self._score_of(evidence.reading.observations[own])
        whole = self._score_of(evidence.reading.without_incident(evidence.index - update.opened)[own])
        return max(whole - max(counted, 0.0), 0.0)

    def known_after(self) -> tuple[tuple[KnownObject, ...], np.ndarray]:
        """The expected objects after this picture, and the blocks that have just become normal."""
        reading = self._evidence.reading
        known = reading.known
        normal = []
        for update in self.updates:
            if not update.seen:
                continue
            mask = grown(self.masks[update.id], 2)
            if update.kind == "removal" and update.new:
                taken = [each for each in known if each.within(mask).any() and reading.lacks(each)]
                known = tuple(each for each in known if each not in taken)
                normal += [mask] if taken else []
            elif update.ending:  # A removal that still shows was of a thing in the background, so its gap must settle.
                known = with_settled(known, reading.change(mask), reading.patch_features)
                normal.append(mask)
        return known, union(normal, self._evidence.visible.shape)

    def _track_value(self, results: Sequence[TrackStep]) -> float:
        values = [each.share * self._rule.threshold for each in results if each.rule]
        return max(values, default=-np.inf if np.isfinite(self.cells.values).any() else 0.0)

    @cached_property
    def _leading_track(self) -> TrackStep | None:
        """None if a cell has a larger value than any track."""
        leader = max((each for each in self._steps if each.rule), key=lambda each: each.share, default=None)
        return leader if leader and leader.share * self._rule.threshold > max(self.cells.values.max(), 0) else None

    @cached_property
    def _leading_cell(self) -> int:
        """The clip makes ties, which the strongest observation breaks."""
        reading, values = self._evidence.reading, self.cells.values
        if not reading.by_blocks:  # No cell has seen anything, so the patches say where.
            return int(reading.heat.flat[reading.places].argmax())
        top = values.max()
        return int(np.where(values >= top - 1e-9 * abs(top), reading.observations[:, 0], -np.inf).argmax())

    def _score_of(self, observations: np.ndarray) -> float:
        return float(self._rule.hypotheses.log_ratio(observations[[observations[:, 0].argmax()]])[0])
