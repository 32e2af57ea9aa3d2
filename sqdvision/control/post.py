"""The work of one region, which needs no other: pictures in, outcomes out. It runs here or on a worker."""

from dataclasses import dataclass, field, replace

from sqdvision.calibration.judge import Judge, Memory, Verdict
from sqdvision.detection.observation import Observation
from sqdvision.pictures.backlog import Item, Reader
from sqdvision.pictures.picture import Picture, Shot, to_jpeg
from sqdvision.vision.drawing import shown
from sqdvision.vision.faults import Fault
from sqdvision.vision.view import Aligned

LEAD_UP = 4
_KEPT_PIXELS = 600_000


@dataclass(frozen=True)
class Carry:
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


def work(
    judge: Judge, carry: Carry, shot: Shot, item: Item | None = None, aligned: Aligned | Fault | None = None
) -> tuple[Carry, Outcome, Verdict]:
    memory, verdict = judge.weigh(carry.memory, shot, aligned) if aligned else judge.step(carry.memory, shot)
    observation, pictures, recent = verdict.observation, {}, carry.recent
    if observation.incident == observation.index:
        pictures = incident_pictures(judge, verdict)
        pictures |= {f"before-{age}": to_jpeg(shown(each)) for age, each in enumerate(reversed(recent), 1)}
    if picture := verdict.picture:
        if picture.pixels.shape[0] * picture.pixels.shape[1] > _KEPT_PIXELS:
            picture = replace(picture, pixels=shown(picture))
        recent = (*recent, picture)[-LEAD_UP:]
    return Carry(memory, recent), Outcome(observation, memory.value, pictures, item), verdict


Done = tuple[Carry, list[Outcome]]


def judge_items(judge: Judge, reader: Reader, carry: Carry, items: list[Item]) -> Done:
    outcomes = []
    for item in items:
        if shot := reader.read(item):
            carry, outcome, _ = work(judge, carry, shot, item)
            outcomes.append(outcome)
    return carry, outcomes


def incident_pictures(judge: Judge, verdict: Verdict) -> dict[str, bytes]:
    assert verdict.picture and verdict.heat
    return {
        "picture": to_jpeg(shown(verdict.picture, verdict.observation.box)),
        "heat": to_jpeg(verdict.heat()),
        "reference": to_jpeg(judge.fit.view.reference),
    }
