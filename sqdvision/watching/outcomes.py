"""The work of one region, which needs no other: pictures in, outcomes out. It runs here or on a worker."""

from dataclasses import dataclass, field, replace

from sqdvision.feeds.backlog import Item, Reader
from sqdvision.pictures.drawing import shown
from sqdvision.pictures.picture import Picture, Shot, to_jpeg
from sqdvision.vision.faults import Fault
from sqdvision.vision.view import Aligned
from sqdvision.watching.judge import Judge, Memory, Verdict
from sqdvision.watching.observation import Observation

LEAD_UP = 4
_KEPT_PIXELS = 600_000


@dataclass(frozen=True)
class Checkpoint:
    """What one picture's work hands to the next."""

    memory: Memory
    recent: tuple[Picture, ...] = ()


@dataclass(frozen=True)
class Outcome:
    """`pictures` holds JPEGs by kind, if the observation opens an incident."""

    observation: Observation
    value: float
    pictures: dict[str, bytes] = field(default_factory=dict)
    item: Item | None = None


def judge_shot(
    judge: Judge, checkpoint: Checkpoint, shot: Shot, item: Item | None = None, aligned: Aligned | Fault | None = None
) -> tuple[Checkpoint, Outcome, Verdict]:
    memory, verdict = judge.weigh(checkpoint.memory, shot, aligned) if aligned else judge.step(checkpoint.memory, shot)
    observation, pictures, recent = verdict.observation, {}, checkpoint.recent
    if observation.incident == observation.index:
        pictures = incident_pictures(judge, verdict)
        pictures |= {f"before-{age}": to_jpeg(shown(each)) for age, each in enumerate(reversed(recent), 1)}
    if picture := verdict.picture:
        if picture.pixels.shape[0] * picture.pixels.shape[1] > _KEPT_PIXELS:
            picture = replace(picture, pixels=shown(picture))
        recent = (*recent, picture)[-LEAD_UP:]
    return Checkpoint(memory, recent), Outcome(observation, memory.value, pictures, item), verdict


Done = tuple[Checkpoint, list[Outcome]]


def judge_items(judge: Judge, reader: Reader, checkpoint: Checkpoint, items: list[Item]) -> Done:
    outcomes = []
    for item in items:
        if shot := reader.read(item):
            checkpoint, outcome, _ = judge_shot(judge, checkpoint, shot, item)
            outcomes.append(outcome)
    return checkpoint, outcomes


def incident_pictures(judge: Judge, verdict: Verdict) -> dict[str, bytes]:
    assert verdict.picture and verdict.heat
    return {
        "picture": to_jpeg(shown(verdict.picture, verdict.observation.box)),
        "heat": to_jpeg(verdict.heat()),
        "reference": to_jpeg(judge.fit.view.reference),
    }
