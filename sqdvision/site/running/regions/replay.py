"""After a kill: judging again, in silence, the recorded pictures that came after the last whole memory."""

import logging
from collections.abc import Collection
from dataclasses import replace

from sqdvision.detector.watching.detector import Detector
from sqdvision.detector.watching.incident_pictures import illustrate
from sqdvision.detector.watching.outcomes import Checkpoint
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.recorded.backlog import Reader
from sqdvision.site.storage.tables.regions import Unsaved

_log = logging.getLogger(__name__)


def replayed(
    detector: Detector, checkpoint: Checkpoint, unsaved: list[Unsaved], open_numbers: Collection[int], side: int | None
) -> Checkpoint | None:
    """None unless every picture can be read again, at the longest `side`, and says just what it said before."""
    if not all(each.item for each in unsaved):
        return None
    memory = checkpoint.memory
    recent = checkpoint.recent
    reader = Reader(side)
    for each in unsaved:
        assert each.item and each.time
        try:
            shot = reader.read(each.item)
        except (SqdvisionError, OSError):
            shot = None
        if not shot:
            break
        memory, result = detector.step(memory, replace(shot, time=each.time))
        if (result.observation.index, result.observation.score, memory.value) != (each.index, each.score, each.value):
            break
        recent = illustrate(detector, recent, result, each.item)[0]
    else:
        if {thing.id for thing in memory.tracks.open} == set(open_numbers):
            return Checkpoint(memory, recent)
    _log.warning(
        "%s was not stopped cleanly, and its last pictures or its settings have changed since. It keeps its records, "
        "incidents and exemplars, but its scores may differ from an unbroken run's.",
        detector.region,
    )
    return None
