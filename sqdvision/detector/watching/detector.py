"""The way of a picture: registration, differences, candidates, tracks, the statistic, incidents, and learning."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.local.state import LocalState
from sqdvision.detector.methods.scene import Frame, Reading
from sqdvision.detector.model.doubts import doubt
from sqdvision.detector.model.model import Model, fit_of, with_fit
from sqdvision.detector.model.refit import with_learnt
from sqdvision.detector.statistics.statistic import Choice, StoppingRule
from sqdvision.detector.tracking.detections import detect
from sqdvision.detector.tracking.tracks import Tracks
from sqdvision.detector.watching.findings import Evidence, Finding, StoppingRules, step_cells
from sqdvision.detector.watching.memory import Memory, gap_before, thumbnail_of
from sqdvision.detector.watching.new_lights import MOST_LIGHTS, Lighting
from sqdvision.detector.watching.new_viewpoints import from_another_spot, worth_trying
from sqdvision.detector.watching.observation import Observation
from sqdvision.detector.watching.results import Result, result_of
from sqdvision.durations import pictures_between, settling
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features import weights
from sqdvision.imaging.features.block_means import block_features
from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR, NO_EXTRACTOR, can_describe
from sqdvision.imaging.features.objects import DEFAULT_OBJECTS, can_detect
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.pictures.damage import damaged_rows
from sqdvision.imaging.pictures.picture import Picture, Shot, to_grey
from sqdvision.imaging.pictures.repeats import Repeats
from sqdvision.imaging.quality.contrast import washed_out
from sqdvision.imaging.quality.faults import Fault
from sqdvision.imaging.quality.visibility import VisibleArea
from sqdvision.imaging.registration.aligned import Aligned

_MISALIGNED = 0.6  # With a smaller share of corners in place, what looks hidden may only have shifted.
_MOST_WASHED_OUT = 0.4  # The share of a revisit, past which it is not judged.
_ELSEWHERE = "It shows too little of the same place as the earlier pictures. Take it from nearer the same spot."
_DAMAGED = "The frame is smeared, as when packets are lost. Check the file or the link to the camera."


class Detector:
    """Holds no state: each step takes a memory and returns the next, so a step that is not stored never happened."""

    def __init__(
        self,
        model: Model,
        region: str,
        choice: Choice | None = None,
        *,
        false_alarm_every: float | str | None = None,
        rate: float | None = None,
        threshold: float | None = None,
        clip: bool = True,
        settle_after: float | str | None = None,
        learning: bool = True,
        objects: str = DEFAULT_OBJECTS,
    ) -> None:
        self.objects = objects
        self.rate = rate or model.rate
        self.model = model
        self.region = region
        self.fit = fit_of(model)
        self.config = self.fit.config
        self.lighting = Lighting(self.fit)
        self._dismissed = tuple(each for each in self.fit.known if not each.expected)
        self.settling = settling(model.settle_after if settle_after is None else settle_after)
        self.learning = learning
        self.interval = model.false_alarm_every
        if false_alarm_every is not None:
            self.interval = pictures_between(false_alarm_every, rate or model.rate)
        self.rules = self.rules_for(choice or Choice(model.statistic), clip=clip)
        if threshold is not None:
            if not np.isfinite(threshold):
                raise SqdvisionError(f"The threshold is {threshold}. Give a finite number.")
            self.rules = self.rules.scaled(float(threshold))

    def rules_for(self, choice: Choice, *, clip: bool = True) -> StoppingRules:
        tracks = self.fit.track_rules(choice, self.interval) if self.fit.scene.extractor != NO_EXTRACTOR else []
        revisits = self.fit.track_rules(choice, self.interval, revisit=True) if self.fit.gallery else []
        return StoppingRules(self.fit.rule(choice, self.interval, clip=clip), tracks, revisits)

    @property
    def rule(self) -> StoppingRule:
        """That of the cells, whose threshold is the region's."""
        return self.rules.cells

    @cached_property
    def limitation(self) -> str | None:
        """What it must do without for lack of weights, and the remedy."""
        if self.fit.view.rough and not weights.available(weights.DINOV2):
            return f"This place is revisited, and cannot be judged without weights. {weights.remedy(weights.DINOV2)}"
        if self.fit.scene.extractor == DEFAULT_EXTRACTOR and not weights.available(weights.DINOV2):
            return f"Watching with block means alone, which miss many real things. {weights.remedy(weights.DINOV2)}"
        if self.objects == DEFAULT_OBJECTS and not weights.available(weights.DETR):
            return f"Watching with no labels, and so missing more things. {weights.remedy(weights.DETR)}"
        return None

    @cached_property
    def doubt(self) -> str | None:
        """Why its model may be of no place at all."""
        return None if self.fit.of_loose_parts else doubt(self.fit)

    @property
    def plain_hypothesis(self) -> int | None:
        """The number of the cells' hypothesis that stands in for tracks in a simulation, and so is not clipped."""
        scene = self.fit.scene
        described = scene.graded and self.fit.painted and scene.extractor != NO_EXTRACTOR and not self.limitation
        return len(scene.hypotheses.anomalous) - 1 if described else None

    @property
    def longest_side(self) -> int:
        return max(self.fit.view.size)

    def start(self, after: Memory | None = None) -> Memory:
        """A fresh memory, which counts pictures and incidents on from `after`."""
        expected = tuple(each for each in self.fit.known if each.expected)
        memory = Memory(self.rule.start(self.fit.scene.channels), None, np.eye(3), known=expected)
        return replace(memory, index=after.index, tracks=Tracks(last_id=after.tracks.last_id)) if after else memory

    def restarted(self, memory: Memory, *, accepted: int | None = None) -> Memory:
        """The memory to go on with under a revised model. Incidents other than the `accepted` one stay open."""
        fresh = self.start()
        kept = (each for each in memory.tracks.all if accepted is None or each.id != accepted)
        return replace(
            memory,
            statistic=fresh.statistic,
            value=0.0,
            scene=self.fit.scene.restarted(memory.scene),
            tracks=replace(memory.tracks, all=tuple(kept)),
            known=(*fresh.known, *(each for each in memory.known if each.kind == "settled")),
        )

    def afresh(self, memory: Memory) -> Memory:
        """With no evidence and no open incident, but with all that was learnt."""
        return replace(self.start(memory), learnt=memory.learnt, lights=memory.lights)

    def learnt_model(self, memory: Memory) -> Model:
        """The model with all that was learnt while watching. The things that settled may come and go in it."""
        learnt = memory.learnt.exemplars if self.fit.view.rough else memory.learnt.ready(memory.index)
        fit = with_learnt(self.fit, learnt)
        kind = "dismissed" if fit.scene.graded else "accepted"
        fit = fit.knowing(replace(each, kind=kind) for each in memory.known if each.kind == "settled")
        fit = replace(fit, lights=(*fit.lights, *memory.lights.learnt)[-MOST_LIGHTS:])
        return with_fit(self.model, fit, pictures=self.model.pictures + len(learnt))

    def step(self, memory: Memory, shot: Shot, *, alone: bool = False) -> tuple[Memory, Result]:
        """With `alone`, only the pose and the count are remembered, and there is always a box."""
        aligned = None if shot.picture is None else self.align(memory, shot.picture)
        return self.process(memory, shot, aligned, alone=alone)

    def align(self, memory: Memory, picture: Picture) -> Aligned | Fault:
        return self.lighting.view(memory.lights).align(picture, memory.pose)

    def process(
        self, memory: Memory, shot: Shot, aligned: Aligned | Fault | None, *, alone: bool = False
    ) -> tuple[Memory, Result]:
        if shot.picture is None or aligned is None:
            return self.unjudged(memory, shot, None)
        if isinstance(aligned, Fault):
            return self._unregistered(memory, shot, aligned, alone=alone)
        return self._registered(memory, shot, aligned, alone=alone)

    def _registered(
        self, memory: Memory, shot: Shot, aligned: Aligned, *, alone: bool, learnt_share: float | None = None
    ) -> tuple[Memory, Result]:
        """`learnt_share` is that of a new light, if the picture is known to show one."""
        assert shot.picture
        if damaged_rows(aligned.grey, self._grey_reference) is not None:
            return self.unjudged(memory, replace(shot, problem=_DAMAGED), None)
        memory = memory if alone else memory.noting_repeats(shot)
        if memory.repeats.frozen:
            return self.unjudged(memory, shot, Fault.FROZEN)
        if self.fit.view.rough and not aligned.visit:
            return self.unjudged(memory, replace(shot, problem=self.limitation), None)

        evidence, sight = self._compare(memory, shot, aligned, alone=alone)
        if not (evidence.reading.watched if aligned.visit else evidence.reading.seen).any():
            return self.unjudged(memory, shot, Fault.TURNED_AWAY)
        if sight.fault and learnt_share is None and not (alone or aligned.visit):
            memory, learnt_share = self._with_light(memory, shot, aligned, sight.fault)
        evidence, finding = self._find(memory, evidence)
        after = self._after(memory, evidence, finding, learn=not sight.fault or learnt_share is not None, alone=alone)
        if shot.timed and not (alone or sight.fault):
            after = replace(after, lights=after.lights.watched_at(shot.time, evidence.reading.features))

        # A thing that hides much of the view is an incident, before the view counts as covered.
        if finding.alarm or finding.masks or not (sight.fault or learnt_share is not None):
            return after, self._result(memory, evidence, finding, sight, alone=alone)
        if learnt_share is not None:
            reason = f"It is learning a light that it has not seen before: {int(100 * learnt_share)}% done."
            observation = replace(self._observation(memory, shot, "learning"), reason=reason, coverage=0.0)
            return after.with_incidents_of(memory), Result(observation, shot.picture, evidence=evidence)
        assert sight.fault
        misaligned = aligned.agreement < _MISALIGNED and not aligned.visit
        if misaligned and (judged := self._second_try(memory, shot, sight.fault, alone=alone)):
            return judged
        unjudged = self.unjudged(memory, shot, sight.fault, sight.coverage)[1]
        return memory.passed_over(after), replace(unjudged, evidence=evidence)

    def _unregistered(self, memory: Memory, shot: Shot, fault: Fault, *, alone: bool) -> tuple[Memory, Result]:
        """A new light, a new spot, or a large thing can each leave too few corners in place."""
        assert shot.picture
        if self.fit.view.rough:  # Its patches have been tried.
            return self.unjudged(memory, shot, fault)
        aligned = self.fit.view.at_pose(shot.picture, memory.pose)
        in_place = aligned if isinstance(aligned, Aligned) and not alone else None
        if in_place:
            memory, learnt_share = self._with_light(memory, shot, in_place, fault)
            if learnt_share is not None:
                return self._registered(memory, shot, in_place, alone=False, learnt_share=learnt_share)
        if judged := self._second_try(memory, shot, fault, alone=alone):
            return judged
        if in_place:
            if judged := self._hidden_by_a_thing(memory, shot, in_place):
                return judged
            memory = replace(memory, thumbnail=thumbnail_of(block_features(in_place.pixels, in_place.seen)))
        after, result = self.unjudged(memory, shot, fault)
        return replace(after, unaligned=memory.unaligned + 1), result

    def _hidden_by_a_thing(self, memory: Memory, shot: Shot, aligned: Aligned) -> tuple[Memory, Result] | None:
        """If the rest of the picture shows the place, tracks may alarm. The cells need a pose that is known."""
        if not can_describe(self.fit.scene.extractor):
            return None
        evidence, sight = self._compare(memory, shot, aligned, alone=False)
        reading = evidence.reading
        if not (reading.patches and reading.patches.shows_place):
            return None
        reading.seen = np.zeros_like(reading.seen)
        evidence, finding = self._find(memory, evidence)
        if not finding.masks:
            return None
        after = self._after(memory, evidence, finding, learn=False, alone=False)
        return after, self._result(memory, evidence, finding, sight, alone=False)

    def _second_try(self, memory: Memory, shot: Shot, fault: Fault, *, alone: bool) -> tuple[Memory, Result] | None:
        """From another spot, near things shift too far for block means, and the view reads as covered or turned."""
        assert shot.picture
        if not ((alone or worth_trying(memory.unaligned)) and self.fit.can_revisit):
            return None
        if not (aligned := from_another_spot(self.fit.view, shot.picture, fault, memory.pose)):
            return None
        after, result = self._registered(replace(memory, repeats=Repeats()), shot, aligned, alone=alone)
        # The pose is too rough to look for the next picture's corners by.
        after = replace(after, pose=memory.pose, repeats=memory.repeats)
        return (after, result) if result.observation.status == "ok" else None

    def _with_light(self, memory: Memory, shot: Shot, aligned: Aligned, fault: Fault) -> tuple[Memory, float | None]:
        if not self.learning or fault == Fault.BLURRED:
            return memory, None
        features = block_features(aligned.pixels, aligned.seen)
        lights, share = self.lighting.consider(memory.lights, shot, aligned, features)
        return replace(memory, lights=lights), share

    def _frame(self, memory: Memory, shot: Shot, aligned: Aligned, *, alone: bool) -> Frame:
        assert shot.picture
        features = block_features(aligned.pixels, aligned.seen)
        scored = alone and self.fit.scene.extractor == DEFAULT_EXTRACTOR  # The scorer has the gallery instead.
        still_lost = memory.unaligned > 0 and memory.steps_to(features).max(initial=0) < self.config.least_step
        gap = gap_before(memory, shot, features, self.rate, self.config)
        if self.fit.view.rough and not shot.timed:  # Two visits can look as alike as frames of a video do.
            gap = np.inf
        return Frame(
            features,
            aligned.pixels,
            memory.index,
            banded=shot.picture.banded,
            alone=alone,
            gap=gap,
            timed=shot.timed,
            describe=not (scored or still_lost),
            known=(*memory.known, *self._dismissed),
            incidents=grown(memory.tracks.area(features.shape[:2]), 1),
        )

    def _compare(self, memory: Memory, shot: Shot, aligned: Aligned, *, alone: bool) -> tuple[Evidence, VisibleArea]:
        frame = self._frame(memory, shot, aligned, alone=alone)
        if aligned.visit:
            reading, sight = self._read_revisit(memory, frame, aligned)
        else:
            reading = self.fit.scene.read(memory.scene, frame, memory.learnt)
            sight = self.lighting.visibility(memory.lights).assess(aligned, reading.features)
        return Evidence(memory.index, shot, aligned, reading, sight.visible, frame.gap, frame.features), sight

    def _read_revisit(self, memory: Memory, frame: Frame, aligned: Aligned) -> tuple[Reading, VisibleArea]:
        fit, state = self.fit, memory.scene
        assert aligned.visit and isinstance(fit.scene, LocalScene) and isinstance(state, LocalState | None)
        earlier, contrast = fit.visits
        reading = fit.scene.read_revisit(
            state, frame, memory.learnt, aligned.visit, earlier, always_revisited=fit.view.rough
        )
        lost = washed_out(fit.view.filled(aligned), contrast, fit.mask.shape)
        visible, within = reading.watched & ~lost, ~np.isnan(frame.features[..., 0])
        fault = Fault.COVERED if lost[fit.mask].mean() > _MOST_WASHED_OUT else None
        return reading, VisibleArea(visible, float(visible[fit.mask].mean()), fault, float(within[fit.mask].mean()))

    def _find(self, memory: Memory, evidence: Evidence) -> tuple[Evidence, Finding]:
        """The object detector runs if patches have changed, or if cells are about to open an incident."""
        assert evidence.shot.picture
        cells = step_cells(evidence, self.rule, memory.statistic, memory.tracks, self.config)
        patches = evidence.reading.patches
        wanted = patches is not None and patches.stir > self.config.detect_over
        if cells.alarms.any():
            wanted |= bool((cells.alarms & ~evidence.channels(memory.tracks.area(evidence.visible.shape))).any())
        if wanted and can_detect(self.objects):
            detections = detect(self.objects, evidence.shot.picture, evidence.aligned, self.fit.view, self.config)
            evidence = replace(evidence, detections=detections)
        return evidence, Finding(evidence, self.rules, cells, memory.tracks, self.settling, self.config)

    def _after(self, memory: Memory, evidence: Evidence, finding: Finding, *, learn: bool, alone: bool) -> Memory:
        after = replace(memory, pose=evidence.aligned.pose, index=memory.index + 1)
        if alone:
            return after
        reading, shot = evidence.reading, evidence.shot
        known, normal = finding.known_after()
        learnt = memory.learnt
        if reading.by_blocks and any(update.new for update in finding.updates):
            learnt = learnt.without_latest(memory.index - 1)
        if self.learning and learn:
            learnt = reading.learnt(learnt, grown(finding.tracks.area(normal.shape) | normal, 1))
        return replace(
            after,
            statistic=finding.cells.state,
            scene=reading.forgetting(normal) if normal.any() else reading.state,
            value=finding.remaining,
            tracks=finding.tracks,
            known=known,
            learnt=learnt,
            unaligned=0,
            time=shot.time.timestamp() if shot.timed else None,
            pace=memory.pace.after(memory.time, shot.time.timestamp()),
            thumbnail=thumbnail_of(evidence.frame_features),
        )

    def _result(
        self, memory: Memory, evidence: Evidence, finding: Finding, sight: VisibleArea, *, alone: bool
    ) -> Result:
        observation = self._observation(replace(memory, tracks=finding.tracks), evidence.shot, "ok")
        observation = replace(observation, coverage=sight.coverage, overlap=sight.overlap)
        return result_of(observation, evidence, finding, self.fit.view, always_a_box=alone)

    @cached_property
    def _grey_reference(self) -> np.ndarray:
        return to_grey(self.fit.view.coarse.reference)

    def unjudged(self, memory: Memory, shot: Shot, fault: Fault | None, coverage: float = 0.0) -> tuple[Memory, Result]:
        observation = replace(
            self._observation(memory, shot, "unregistered" if fault else "unreadable"),
            fault=fault.value if fault else None,
            reason=self._advice(fault) if fault else shot.problem,
            coverage=coverage,
        )
        return replace(memory, index=memory.index + 1), Result(observation, shot.picture)

    def _advice(self, fault: Fault) -> str:
        return _ELSEWHERE if fault == Fault.TURNED_AWAY and self.fit.view.rough else fault.advice

    def _observation(self, memory: Memory, shot: Shot, status: str) -> Observation:
        return Observation(
            region=self.region,
            source=shot.source,
            index=memory.index,
            time=shot.time,
            status=status,
            statistic=memory.value,
            threshold=self.rule.threshold,
            routing={self.region: 1.0},
            incident=max((each.opened for each in memory.tracks.open), default=None),
            incidents=[
                {key: getattr(each, key) for key in ("id", "opened", "box", "kind", "label", "name", "confidence")}
                | {"zones": []}  # A site has them, and fills them in.
                for each in memory.tracks.open
            ],
        )
