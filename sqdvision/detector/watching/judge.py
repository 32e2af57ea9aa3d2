"""One picture, through registration, block means, the scene's model and the statistic, to a verdict."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from sqdvision.detector.methods.exemplars import Learnt
from sqdvision.detector.methods.object_names import Namer
from sqdvision.detector.methods.scene import Frame, SceneState
from sqdvision.detector.model.doubts import doubt
from sqdvision.detector.model.migrations import migrated_statistic
from sqdvision.detector.model.model import Model, fit_of, with_fit
from sqdvision.detector.model.refit import with_learnt
from sqdvision.detector.statistics.statistic import Choice
from sqdvision.detector.tracking.things import IncidentUpdate, Things, unseen_thing
from sqdvision.detector.tracking.zones import foot_of
from sqdvision.detector.watching.findings import Finding, Looked
from sqdvision.detector.watching.heat_map import with_heat
from sqdvision.detector.watching.new_lights import MOST_LIGHTS, Lighting, Lights
from sqdvision.detector.watching.observation import Observation
from sqdvision.detector.watching.rough_views import RoughViews, worth_trying
from sqdvision.durations import default_interval, pictures_between, settling
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features import weights
from sqdvision.imaging.features.block_means import block_features
from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR, NO_EXTRACTOR
from sqdvision.imaging.features.objects import DEFAULT_OBJECTS
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.pictures.damage import damaged_rows
from sqdvision.imaging.pictures.picture import Picture, Shot, to_grey
from sqdvision.imaging.pictures.repeats import Repeats
from sqdvision.imaging.quality.faults import Fault
from sqdvision.imaging.quality.visibility import VisibleArea
from sqdvision.imaging.registration.aligned import Aligned

_VIDEO_GAP = 0.1  # Seconds that are assumed between pictures whose times and rate say nothing.
_MISALIGNED = 0.6  # With a smaller share of corners in place, what looks hidden may only have shifted.
_DAMAGED = "The frame is smeared, as when packets are lost. Check the file or the link to the camera."


@dataclass(frozen=True)
class Memory:
    """All that a region remembers between pictures."""

    statistic: np.ndarray
    scene: SceneState | None
    pose: np.ndarray
    index: int = 0
    value: float = 0.0  # after any restart
    things: Things = field(default_factory=Things)
    learnt: Learnt = field(default_factory=Learnt)
    time: float | None = None  # of the last picture that was judged, if it had one of its own
    lights: Lights = field(default_factory=Lights)
    repeats: Repeats = field(default_factory=Repeats)
    unaligned: int = 0  # pictures in a row that neither block means nor patch features could judge


@dataclass(frozen=True)
class Verdict:
    observation: Observation
    picture: Picture | None = None
    heat: Callable[[], np.ndarray] | None = None  # the picture with its heat map
    change: Callable[[int], np.ndarray | None] | None = None  # what accepting one incident as normal would change
    updates: tuple[IncidentUpdate, ...] = ()
    rising: bool = False  # evidence is building outside the open incidents
    looked: Looked | None = None
    why: Callable[[], str] | None = None  # the reason for its alarm


class Judge:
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
        self.lighting = Lighting(self.fit)
        self._rough_views = RoughViews(self.fit)
        self.settling = settling(model.settle_after if settle_after is None else settle_after)
        self.learning = learning
        self.interval = default_interval(rate) if rate and not model._interval_asked else model.false_alarm_every
        if false_alarm_every is not None:
            self.interval = pictures_between(false_alarm_every, rate or model.rate)
        self.detector = self.fit.detector(choice or Choice(model.statistic), self.interval, clip=clip)
        if threshold is not None:
            if not np.isfinite(threshold):
                raise SqdvisionError(f"The threshold is {threshold}. Give a finite number.")
            self.detector = replace(self.detector, threshold=float(threshold))

    @cached_property
    def limitation(self) -> str | None:
        """What it must do without for lack of weights, and the remedy."""
        if self._uses_dinov2 and not weights.available(weights.DINOV2):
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
        """The number of the one whose things need no second look, since patch features vouch for them."""
        scene = self.fit.scene
        described = scene.graded and self.fit.painted and scene.extractor != NO_EXTRACTOR and not self.limitation
        return len(scene.hypotheses.anomalous) - 1 if described else None

    @property
    def longest_side(self) -> int:
        return max(self.fit.view.size)

    def start(self, after: Memory | None = None) -> Memory:
        """A fresh memory, which counts pictures and incidents on from `after`."""
        memory = Memory(self.detector.start(self.fit.scene.channels), None, np.eye(3))
        return replace(memory, index=after.index, things=Things(last_id=after.things.last_id)) if after else memory

    def restarted(self, memory: Memory, *, accepted: int | None = None) -> Memory:
        """The memory to go on with under a revised model. Incidents other than the `accepted` one stay open."""
        things = replace(memory.things, open=tuple(each for each in memory.things.open if each.id != accepted))
        scene = self.fit.scene.restarted(memory.scene)
        return replace(memory, statistic=self.start().statistic, value=0.0, scene=scene, things=things)

    def afresh(self, memory: Memory) -> Memory:
        """With no evidence and no open incident, but with all that was learnt."""
        return replace(self.start(memory), learnt=memory.learnt, lights=memory.lights)

    def learnt_model(self, memory: Memory) -> Model:
        """The model with all that was learnt while watching, and with the things that settled."""
        learnt = memory.learnt.ready(memory.index)
        fit = with_learnt(self.fit, learnt)
        fit = fit.with_settled(memory.scene) if memory.scene else fit
        fit = replace(fit, lights=(*fit.lights, *memory.lights.learnt)[-MOST_LIGHTS:])
        return with_fit(self.model, fit, pictures=self.model.pictures + len(learnt))

    def adopt(self, memory: Memory, number: int, box: list[int]) -> Memory:
        """Give the open incident of a version 1 state, which kept no place, its number and its box."""
        (width, height) = self.fit.view.given_size
        mask = np.zeros_like(self.fit.mask)
        x0, y0, x1, y1 = np.clip(np.divide(box, [width, height] * 2), 0, 0.999) * (mask.shape[::-1] * 2)
        mask[int(y0) : int(y1) + 1, int(x0) : int(x1) + 1] = True
        things = replace(memory.things, open=(unseen_thing(number, memory.things.open[0].opened, box, mask),))
        return self.counting_from(replace(memory, things=things), number)

    def counting_from(self, memory: Memory, number: int) -> Memory:
        return replace(memory, things=replace(memory.things, last_id=max(number, memory.things.last_id)))

    def step(self, memory: Memory, shot: Shot, *, alone: bool = False, hurried: bool = False) -> tuple[Memory, Verdict]:
        """With `alone`, only the pose and the count are remembered, and there is always a box.

        If it is `hurried`, new things get their labels with a later picture.
        """
        aligned = None if shot.picture is None else self.align(memory, shot.picture)
        return self.weigh(memory, shot, aligned, alone=alone, hurried=hurried)

    def align(self, memory: Memory, picture: Picture) -> Aligned | Fault:
        return self.lighting.view(memory.lights).align(picture, memory.pose)

    def weigh(
        self, memory: Memory, shot: Shot, aligned: Aligned | Fault | None, *, alone: bool = False, hurried: bool = False
    ) -> tuple[Memory, Verdict]:
        if shot.picture is None or aligned is None:
            return self.unjudged(memory, shot, None)
        learnt_share = None  # of a new light, if the picture shows one
        if isinstance(aligned, Fault):  # A night may share no corner with the day.
            fault = aligned
            aligned = self.fit.view.at_pose(shot.picture, memory.pose)
            if isinstance(aligned, Aligned) and not alone:
                memory, learnt_share = self._with_light(memory, shot, aligned, fault)
            if learnt_share is None or isinstance(aligned, Fault):
                return self._second_try(memory, shot, fault, alone=alone) or self._lost(
                    *self.unjudged(memory, shot, fault)
                )
        if damaged_rows(aligned.grey, self._grey_reference) is not None:
            return self.unjudged(memory, replace(shot, problem=_DAMAGED), None)
        if not alone and shot.coding != "predicted":
            time, key_frame = shot.time.timestamp(), shot.coding == "key frame"
            repeats = memory.repeats.after(shot.picture.pixels, time, timed=shot.timed, key_frame=key_frame)
            memory = replace(memory, repeats=repeats)
        if memory.repeats.frozen:
            return self.unjudged(memory, shot, Fault.FROZEN)

        if self.fit.view.rough and self._rough_views.able:
            return self._by_features(memory, shot, aligned, alone=alone) or self.unjudged(memory, shot, Fault.COVERED)

        looked, sight = self._look(memory, shot, aligned, alone=alone, hurried=hurried)
        reading = looked.reading
        if not reading.seen.any():
            return self.unjudged(memory, shot, Fault.TURNED_AWAY)
        if sight.fault and learnt_share is None and not alone:
            memory, learnt_share = self._with_light(memory, shot, aligned, sight.fault)
        finding = Finding(looked, self.detector, self.settling, self._statistic(memory), memory.things)
        followed = finding.followed
        alarm = finding.alarm
        after = replace(memory, pose=aligned.pose, index=memory.index + 1)
        if learnt_share is not None and not (alarm or followed.masks):
            after = replace(self._after(after, finding, looked, clear=True), things=memory.things)
            reason = f"It is learning a light that it has not seen before: {int(100 * learnt_share)}% done."
            observation = replace(self._observation(memory, shot, "learning"), reason=reason, coverage=0.0)
            return after, Verdict(observation, shot.picture, looked=looked)
        if sight.fault and not (alarm or followed.masks):
            if aligned.agreement < _MISALIGNED and (judged := self._second_try(memory, shot, sight.fault, alone=alone)):
                return judged
            # The evidence is kept, or what hides the view could never take the two pictures that make an alarm.
            unjudged = self.unjudged(memory, shot, sight.fault, sight.coverage)[1]
            after = after if alone else replace(after, statistic=finding.step.state)
            return self._lost(after, replace(unjudged, looked=looked))
        if not alone:
            after = self._after(after, finding, looked, clear=sight.fault is None or learnt_share is not None)
        if shot.timed and not (alone or sight.fault):
            after = replace(after, lights=after.lights.watched_at(shot.time, reading.features))
        return after, self._verdict(memory, finding, looked, sight, alone=alone)

    def _second_try(self, memory: Memory, shot: Shot, fault: Fault, *, alone: bool) -> tuple[Memory, Verdict] | None:
        """From another spot, near things shift too far for block means, and the view reads as covered or turned."""
        assert shot.picture
        if not ((alone or worth_trying(memory.unaligned)) and self._rough_views.able):
            return None
        aligned = self._rough_views.from_another_spot(shot.picture, fault, memory.pose)
        return self._by_features(memory, shot, aligned, alone=alone) if aligned else None

    def _by_features(
        self, memory: Memory, shot: Shot, aligned: Aligned, *, alone: bool
    ) -> tuple[Memory, Verdict] | None:
        assert shot.picture
        namer = Namer(self.objects, shot.picture, aligned, self.fit.view.levels)
        if not (read := self._rough_views.read(memory.scene, shot.picture, aligned, namer)):
            return None
        reading, sight = read
        looked = Looked(memory.index, shot, aligned, reading, sight.visible, namer, self._gap(memory, shot))
        finding = Finding(looked, self.detector, self.settling, self._statistic(memory), memory.things)
        after = replace(memory, index=memory.index + 1)
        verdict = self._verdict(memory, finding, looked, sight, alone=alone)
        verdict = replace(verdict, observation=replace(verdict.observation, judged_by="features"))
        return after if alone else self._after(after, finding, looked, clear=False), verdict

    @staticmethod
    def _lost(memory: Memory, verdict: Verdict) -> tuple[Memory, Verdict]:
        return replace(memory, unaligned=memory.unaligned + 1), verdict

    def _with_light(self, memory: Memory, shot: Shot, aligned: Aligned, fault: Fault) -> tuple[Memory, float | None]:
        if not self.learning or fault == Fault.BLURRED:
            return memory, None
        features = block_features(aligned.pixels, aligned.seen)
        lights, share = self.lighting.consider(memory.lights, shot, aligned, features)
        return replace(memory, lights=lights), share

    def _look(
        self, memory: Memory, shot: Shot, aligned: Aligned, *, alone: bool, hurried: bool
    ) -> tuple[Looked, VisibleArea]:
        assert shot.picture
        gap = self._gap(memory, shot)
        namer = Namer(self.objects, shot.picture, aligned, self.fit.view.levels, hurried=hurried)
        frame = Frame(
            block_features(aligned.pixels, aligned.seen),
            aligned.pixels,
            memory.index,
            banded=shot.picture.banded,
            alone=alone,
            gap=gap,
            namer=None if alone and self._uses_dinov2 else namer,  # The scorer compares it with the gallery instead.
        )
        area = memory.things.area()
        incidents = None if area is None else grown(area, 1)
        reading = self.fit.scene.read(memory.scene, frame, learnt=memory.learnt, incidents=incidents)
        sight = self.lighting.visibility(memory.lights).assess(aligned, reading.features)
        return Looked(memory.index, shot, aligned, reading, sight.visible, namer, gap), sight

    def _verdict(self, memory: Memory, finding: Finding, looked: Looked, sight: VisibleArea, *, alone: bool) -> Verdict:
        shot, reading, followed = looked.shot, looked.reading, finding.followed
        assert shot.picture

        def change(number: int) -> np.ndarray | None:
            return reading.change(grown(followed.masks[number], 2)) if number in followed.masks else None

        box, incident = finding.strongest(always=alone)
        observation = replace(
            self._observation(replace(memory, things=followed.things), shot, "ok"),
            score=finding.score,
            statistic=float(finding.step.values.max()),
            alarm=finding.alarm,
            box=box,
            details=self.detector.details(finding.step.reached, finding.leader),
            coverage=sight.coverage,
            overlap=sight.overlap,
            judged_by="blocks",
        )
        if incident is not None:
            observation = replace(observation, incident=incident)
        heat = partial(with_heat, shot.picture, looked.aligned)
        why = finding.why if finding.alarm else None
        updates = tuple(self._described(each, finding, looked) for each in followed.updates)
        return Verdict(
            observation, shot.picture, lambda: heat(looked.heat), change, updates, finding.rising, looked, why
        )

    def _described(self, update: IncidentUpdate, finding: Finding, looked: Looked) -> IncidentUpdate:
        if update.seen:
            update = replace(update, foot=foot_of(update.box, self.fit.view.to_fractions(looked.aligned)))
        if update.seen and not update.new:
            update = replace(update, withheld=finding.withheld(update))
        return replace(update, why=finding.why(finding.followed.masks[update.id])) if update.new else update

    def _gap(self, memory: Memory, shot: Shot) -> float:
        """Seconds since the last judged picture, which is also the best guess of the wait for the next."""
        if not shot.timed:
            return 1 / self.rate if self.rate else _VIDEO_GAP
        return np.inf if memory.time is None else abs(shot.time.timestamp() - memory.time) or _VIDEO_GAP

    def _statistic(self, memory: Memory) -> np.ndarray:
        """A `local` state of version 1 or 2 has fewer channels, and sums on another scale."""
        channels = self.fit.scene.channels
        if len(memory.statistic) == channels:
            return memory.statistic
        return migrated_statistic(memory.statistic, self.detector, channels)

    def _after(self, memory: Memory, finding: Finding, looked: Looked, *, clear: bool) -> Memory:
        reading, shot = looked.reading, looked.shot
        scene = reading.state
        learnt = memory.learnt
        followed = finding.followed
        for update in followed.updates:
            if update.ending == "settled":
                scene = reading.settled(scene, grown(followed.masks[update.id], 2), parked=bool(update.label))
        if any(update.new for update in followed.updates):
            learnt = learnt.without_latest(memory.index - 1)
        elif self.learning and clear:
            learnt = reading.learnt(learnt)
        return replace(
            memory,
            statistic=finding.step.state,
            scene=scene,
            value=float(finding.step.remaining.max()),
            things=followed.things,
            learnt=learnt,
            unaligned=0,
            time=shot.time.timestamp() if shot.timed else None,
        )

    @property
    def _uses_dinov2(self) -> bool:
        return self.fit.scene.extractor == DEFAULT_EXTRACTOR

    @cached_property
    def _grey_reference(self) -> np.ndarray:
        return to_grey(self.fit.view.coarse.reference)

    def unjudged(
        self, memory: Memory, shot: Shot, fault: Fault | None, coverage: float = 0.0
    ) -> tuple[Memory, Verdict]:
        observation = replace(
            self._observation(memory, shot, "unregistered" if fault else "unreadable"),
            fault=fault.value if fault else None,
            reason=fault.advice if fault else shot.problem,
            coverage=coverage,
        )
        return replace(memory, index=memory.index + 1), Verdict(observation, shot.picture)

    def _observation(self, memory: Memory, shot: Shot, status: str) -> Observation:
        return Observation(
            region=self.region,
            source=shot.source,
            index=memory.index,
            time=shot.time,
            status=status,
            statistic=memory.value,
            threshold=self.detector.threshold,
            routing={self.region: 1.0},
            incident=max((thing.opened for thing in memory.things.open), default=None),
            incidents=[
                {key: getattr(thing, key) for key in ("id", "opened", "box", "label", "name", "confidence")}
                | {"zones": []}  # A site has them, and fills them in.
                for thing in memory.things.open
            ],
        )
