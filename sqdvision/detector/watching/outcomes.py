"""The work of one region, which needs no other: pictures in, outcomes out. It runs here or on a worker."""

from dataclasses import dataclass, field, replace

from sqdvision.detector.methods.known_objects import KnownObject
from sqdvision.detector.tracking.tracks import IncidentUpdate
from sqdvision.detector.watching.detector import Detector, Result
from sqdvision.detector.watching.incident_pictures import Pictures, RecentPictures, illustrate
from sqdvision.detector.watching.memory import Memory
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

    `sights` holds, likewise, the thing of each incident that is now at its clearest. A site fills in
    `alerted`, the incidents that this picture made it send.
    """

    observation: Observation
    value: float
    updates: tuple[IncidentUpdate, ...] = ()
    pictures: dict[int, Pictures] = field(default_factory=dict)
    item: Item | None = None
    sights: dict[int, KnownObject] = field(default_factory=dict)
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
    detector: Detector,
    checkpoint: Checkpoint,
    shot: Shot,
    item: Item | None = None,
    aligned: Aligned | Fault | None = None,
) -> tuple[Checkpoint, Outcome, Result]:
    memory, result = (
        detector.process(checkpoint.memory, shot, aligned) if aligned else detector.step(checkpoint.memory, shot)
    )
    recent, pictures = illustrate(detector, checkpoint.recent, result, item)
    return (
        Checkpoint(memory, recent),
        Outcome(result.observation, memory.value, result.updates, pictures, item, _sights(detector, result)),
        result,
    )


def _sights(detector: Detector, result: Result) -> dict[int, KnownObject]:
    if result.sight is None or detector.model.method != "local":  # The other cannot learn harmless sights.
        return {}
    sights = {each.id: result.sight(each.id) for each in result.updates if each.clearest}
    return {number: each for number, each in sights.items() if each is not None}


Done = tuple[Checkpoint, list[Outcome]]


def judge_items(detector: Detector, reader: Reader, checkpoint: Checkpoint, items: list[Item]) -> Done:
    outcomes = []
    for item in items:
        if shot := reader.read(item):
            checkpoint, outcome, _ = judge_shot(detector, checkpoint, shot, item)
            outcomes.append(outcome)
    return checkpoint, outcomes
