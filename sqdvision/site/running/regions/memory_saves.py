"""How much of a region's memory each commit stores. The whole is up to a megabyte, so it is stored seldom.

In between, each picture leaves a short row, from which a recorded one can be judged again. What must outlast a kill
in any case is stored as a partial memory when it changes: the open incidents, the exemplars and the statistic.
"""

import time
import zlib
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

from sqdvision.detector.watching.memory import Memory
from sqdvision.detector.watching.outcomes import Checkpoint, Outcome
from sqdvision.site.storage.tables.regions import Regions

EVERY_PICTURES = 300
EVERY_SECONDS = 6 * 3600
_STEP = 0.25  # Of the threshold: a statistic that has moved so far is stored.


@dataclass(frozen=True)
class Saved:
    """What the store holds of a memory. `index` and `when` are those of the whole, and the rest is of the partial."""

    index: int
    value: float
    outline: object
    lights: object
    when: float = field(default_factory=lambda: time.monotonic())

    @classmethod
    def whole(cls, memory: Memory) -> "Saved":
        return cls(memory.index, memory.value, _outline(memory), _lights(memory))


def save(
    regions: Regions, name: str, checkpoint: Checkpoint, outcomes: Sequence[Outcome], saved: Saved | None
) -> Saved:
    """Call it within the transaction of the region's `outcomes`. With no `saved` the whole is stored."""
    memory = checkpoint.memory
    updates = [update for each in outcomes for update in each.updates]
    scene_changed = any(each.ending == "settled" or each.kind == "removal" for each in updates)
    if saved is None or scene_changed or saved.lights != _lights(memory) or _due(name, memory, saved):
        return save_whole(regions, name, checkpoint)
    for outcome in outcomes:
        regions.add_unsaved(outcome)
    # An open incident's statistic swings from alarm to alarm.
    moved = outcomes and not memory.tracks.open
    moved = moved and abs(memory.value - saved.value) > _STEP * abs(outcomes[-1].observation.threshold)
    if moved or _outline(memory) != saved.outline:
        regions.set_partial_memory(name, memory)
        return replace(saved, value=memory.value, outline=_outline(memory))
    return saved


def save_whole(regions: Regions, name: str, checkpoint: Checkpoint) -> Saved:
    regions.set_memory(name, checkpoint.memory)
    regions.set_recent(name, checkpoint.recent)
    return Saved.whole(checkpoint.memory)


def _due(name: str, memory: Memory, saved: Saved) -> bool:
    shift = zlib.crc32(name.encode(errors="replace"))  # So that regions that began together take turns.
    rounds = [(index + shift) // EVERY_PICTURES for index in (saved.index, memory.index)]
    return rounds[0] != rounds[1] or time.monotonic() - saved.when > EVERY_SECONDS


def _outline(memory: Memory) -> object:
    things = [(each.id, each.kind, each.label, each.name, each.rest, each.still // 50) for each in memory.tracks.open]
    return things, memory.tracks.last_id, [each.serial for each in memory.learnt.exemplars]


def _lights(memory: Memory) -> object:
    return [each.since for each in memory.lights.learnt]
