"""The work of one region, which needs no other: pictures in, outcomes out. It runs here or on a worker."""

from dataclasses import dataclass, field, replace

import numpy as np

from sqdvision.detector.tracking.things import IncidentUpdate
from sqdvision.detector.watching.incident_pictures import Pictures, RecentPictures, illustrate
from sqdvision.detector.watching.judge import Judge, Memory, Verdict
from sqdvision.detector.watching.observation import Observation
from sqdvision.imaging.feeds.recorded.backlog import Item, Reader
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.quality.faults import Fault
from sqdvision.imaging.registration.aligned import Aligned


@dataclass(frozen=True)
class Checkpoint:
    """What one picture's work hands to the next."""

    memory: Memory
    recent: RecentPictures = field(default_factory=RecentPictures)


@dataclass(frozen=True)
class Outcome:
    """`pictures` holds the JPEGs that this picture adds or replaces, by the `id` of their incident's update.

    `sights` holds, likewise, what each incident that is now at its clearest adds to the scene. A site fills in
    `alerted`, the incidents that this picture made it send.
    """

    observation: Observation
    value: float
    updates: tuple[IncidentUpdate, ...] = ()
    pictures: dict[int, Pictures] = field(default_factory=dict)
    item: Item | None = None
    sights: dict[int, np.ndarray] = field(default_factory=dict)
    alerted: tuple[int, ...] = ()

    def renumbered(self, ids: dict[int, int]) -> "Outcome":
        """With other ids for its incidents."""
        incidents = [{**each, "id": ids[each["id"]]} for each in self.observation.incidents]
        return replace(
            self,
            observation=replace(self.observation, incidents=incidents),
            updates=tuple(replace(each, id=ids[each.id]) for each in self.updates),
            pictures={ids[number]: each for number, each in self.pictures.items()},
            sights={ids[number]: each for number, each in self.sights.items()},
        )


def judge_shot(
    judge: Judge,
    checkpoint: Checkpoint,
    shot: Shot,
    item: Item | None = None,
    aligned: Aligned | Fault | None = None,
    *,
    hurried: bool = False,
) -> tuple[Checkpoint, Outcome, Verdict]:
    memory, verdict = (
        judge.weigh(checkpoint.memory, shot, aligned)
        if aligned
        else judge.step(checkpoint.memory, shot, hurried=hurried)
    )
    recent, pictures = illustrate(judge, checkpoint.recent, verdict, item)
    return (
        Checkpoint(memory, recent),
        Outcome(verdict.observation, memory.value, verdict.updates, pictures, item, _sights(judge, verdict)),
        verdict,
    )


def _sights(judge: Judge, verdict: Verdict) -> dict[int, np.ndarray]:
    if verdict.change is None or judge.model.method != "local":  # The other cannot learn harmless sights.
        return {}
    changes = {each.id: verdict.change(each.id) for each in verdict.updates if each.clearest}
    return {number: each for number, each in changes.items() if each is not None and each.any()}


Done = tuple[Checkpoint, list[Outcome]]


def judge_items(judge: Judge, reader: Reader, checkpoint: Checkpoint, items: list[Item]) -> Done:
    outcomes = []
    for item in items:
        if shot := reader.read(item):
            checkpoint, outcome, _ = judge_shot(judge, checkpoint, shot, item)
            outcomes.append(outcome)
    return checkpoint, outcomes
