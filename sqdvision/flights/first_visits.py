"""How long a region learns. By default that is its first visit, however many photographs were taken there."""

import json
import logging
from dataclasses import replace

from sqdvision.detector.calibration.calibrator import FEWEST_PICTURES
from sqdvision.durations import learning_length
from sqdvision.flights.card import Photograph
from sqdvision.imaging.features.weights import DINOV2, available, remedy
from sqdvision.site.pipeline.schema import FLIGHT_PICTURES
from sqdvision.site.running.regions.region import LearningRegion
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.store import Store

_SETTING = "flight_learn"
_BETWEEN_VISITS = 1800.0  # Seconds with no photograph of a place, after which the next is of another visit.
_MOST_LEARNT = FEWEST_PICTURES - 1  # More would pass for a fixed camera's, whose model needs several lights.
_log = logging.getLogger(__name__)


def default_length() -> int:
    return 1 if available(DINOV2) else FLIGHT_PICTURES


def remembered_length(store: Store, given: int | str | None) -> int | str | None:
    """The length that is given now, or else the last that was given with a card."""
    if given is not None:
        store.set_setting(_SETTING, json.dumps(given))
    length: int | str | None = json.loads(store.setting(_SETTING) or "null")
    return length


def learn_whole_visits(site: RunningSite, photographs: dict[str, list[Photograph]]) -> set[Photograph]:
    """Let each region learn to the end of a visit, or its photographs would be judged against each other.

    Return those that such a visit has to spare.
    """
    learners = [each for each in site.members.values() if isinstance(each, LearningRegion)]
    learners = [each for each in learners if not each.table.has_camera]
    if not available(DINOV2):
        if learners:
            _log.warning(
                "With no weights one visit is too little to learn a place from, so by default a region takes %d "
                "photographs. %s",
                FLIGHT_PICTURES,
                remedy(DINOV2),
            )
        return set()
    spare = set[Photograph]()
    for member in learners:
        learning = member.learning
        assert learning
        amount, timed = learning_length(member.table.learn or default_length())
        if timed or amount > _MOST_LEARNT:
            continue
        own = photographs.get(member.table.name, [])
        end = _end_of_visit(own, max(int(amount) - learning.taken, 0), learning.last_time)
        room = max(_MOST_LEARNT - learning.taken, 0)
        spare.update(own[room:end])
        wanted = max(int(amount), learning.taken + min(end, room))
        site.self_calibration.set_learning(member, replace(learning, wanted=wanted))
    return spare


def _end_of_visit(photographs: list[Photograph], needed: int, last_time: float | None) -> int:
    """How many there are up to the end of the visit that holds the `needed` ones.

    With no times of their own, a card's photographs of a place are one visit.
    """
    for at, photograph in enumerate(photographs):
        time = photograph.stamp.time.timestamp()
        if photograph.stamp.timed:
            same_visit = last_time is None or abs(time - last_time) <= _BETWEEN_VISITS
            last_time = time
        else:
            same_visit = at > 0
        if at >= needed and not same_visit:
            return at
    return len(photographs)
