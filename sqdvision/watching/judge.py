"""One picture, through registration, block means, the scene's model and the statistic, to a verdict."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from sqdvision.density.scene import State
from sqdvision.detection.ensemble import advance
from sqdvision.detection.statistic import Choice
from sqdvision.durations import pictures_between
from sqdvision.errors import SqdvisionError
from sqdvision.model.model import Model
from sqdvision.pictures.picture import Picture, Shot
from sqdvision.vision.blocks import BLOCK, block_features
from sqdvision.vision.faults import Fault
from sqdvision.vision.heat_map import with_heat
from sqdvision.vision.view import Aligned
from sqdvision.watching.observation import Observation

CALM_PICTURES = 10  # An incident ends after so many in a row that speak for quiet.


@dataclass(frozen=True)
class Memory:
    """All that a region remembers between pictures."""

    statistic: np.ndarray
    scene: State
    pose: np.ndarray
    index: int = 0
    value: float = 0.0  # after any restart
    alarmed: bool = False
    incident: int | None = None
    calm: int = 0


@dataclass(frozen=True)
class Verdict:
    observation: Observation
    picture: Picture | None = None
    heat: Callable[[], np.ndarray] | None = None  # the picture with its heat map
    change: Callable[[], np.ndarray] | None = None  # what accepting it as normal would change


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
    ) -> None:
        self.model, self.region, self.fit = model, region, model._fit
        self.interval = model.false_alarm_every
        if false_alarm_every is not None:
            self.interval = pictures_between(false_alarm_every, rate or model.rate)
        self.clip = self.fit.scene.clip(self.interval) if clip else None
        self.detector = self.fit.detector(choice or Choice(model.statistic), self.interval, clip=clip)
        if threshold is not None:
            if not np.isfinite(threshold):
                raise SqdvisionError(f"The threshold is {threshold}. Give a finite number.")
            self.detector = replace(self.detector, threshold=float(threshold))

    @property
    def longest_side(self) -> int:
        return max(self.fit.view.size)

    def start(self) -> Memory:
        return Memory(self.detector.start(self.fit.scene.channels), self.fit.scene.start(), np.eye(3))

    def step(self, memory: Memory, shot: Shot, *, alone: bool = False) -> tuple[Memory, Verdict]:
        """With `alone`, only the pose and the count are remembered, and there is always a box."""
        aligned = None if shot.picture is None else self.fit.view.align(shot.picture, memory.pose)
        return self.weigh(memory, shot, aligned, alone=alone)

    def weigh(
        self, memory: Memory, shot: Shot, aligned: Aligned | Fault | None, *, alone: bool = False
    ) -> tuple[Memory, Verdict]:
        if shot.picture is None or not isinstance(aligned, Aligned):
            return self._unjudged(memory, shot, aligned if isinstance(aligned, Fault) else None)
        features = block_features(aligned.pixels, aligned.seen)
        scene, reading = self.fit.scene.read(memory.scene, features, alarmed=memory.alarmed, banded=shot.picture.banded)
        if not reading.seen.any():
            return self._unjudged(memory, shot, Fault.TURNED_AWAY)
        step = advance(self.detector, memory.statistic, reading.clipped(self.clip), reading.seen, restarts=np.ones_like)
        value, channel, raw = float(step.values.max()), reading.leader(step.values), reading.observations
        score = float(self.detector.hypotheses.log_ratio(raw[[raw[:, 0].argmax()]])[0])
        alarm, box = bool(step.alarms.any()), None
        if alarm or alone or score > 0:
            box = aligned.box(*(BLOCK * edge for edge in reading.locate(channel)))
        calm = 0 if alarm or score > 0 else min(memory.calm + 1, CALM_PICTURES)
        incident = memory.index if alarm and memory.incident is None else memory.incident
        incident = None if calm == CALM_PICTURES else incident
        details = self.detector.details(step.reached, channel)
        observation = replace(
            self._observation(memory, shot, "ok"),
            score=score, statistic=value, alarm=alarm, box=box, incident=incident, details=details,
        )  # fmt: skip
        after = replace(memory, pose=aligned.pose, index=memory.index + 1)
        if not alone:
            after = Memory(
                step.state, scene, after.pose, after.index, float(step.remaining.max()), alarm, incident, calm
            )
        picture = shot.picture
        change = partial(self.fit.scene.change, features)
        return after, Verdict(observation, picture, lambda: with_heat(picture, aligned, reading.heat()), change)

    def _unjudged(self, memory: Memory, shot: Shot, fault: Fault | None) -> tuple[Memory, Verdict]:
        observation = replace(
            self._observation(memory, shot, "unregistered" if fault else "unreadable"),
            fault=fault.value if fault else None,
            reason=fault.advice if fault else shot.problem,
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
            incident=memory.incident,
        )
