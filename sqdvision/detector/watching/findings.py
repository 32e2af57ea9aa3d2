"""One picture's observations, through the ensemble's step and to the things that they show."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sqdvision.detector.methods.object_names import Named, Namer
from sqdvision.detector.methods.scene import Reading
from sqdvision.detector.statistics.ensemble import advance, restarting
from sqdvision.detector.statistics.statistic import Detector
from sqdvision.detector.tracking.removals import replaced
from sqdvision.detector.tracking.shapes import body, shapes
from sqdvision.detector.tracking.things import Followed, IncidentUpdate, Sighting, Things
from sqdvision.detector.tracking.tracker import follow
from sqdvision.durations import Settling
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.features.rectangles import Rectangle, bounds
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.registration.aligned import Aligned

_FRINGE = 4  # Blocks around a thing in which large patches still see it.


@dataclass(frozen=True)
class Looked:
    """A picture that was aligned and compared with the scene."""

    index: int
    shot: Shot
    aligned: Aligned
    reading: Reading
    visible: np.ndarray
    namer: Namer
    gap: float  # seconds since the last picture

    @cached_property
    def heat(self) -> np.ndarray:
        return self.reading.heat()

    @cached_property
    def difference(self) -> np.ndarray:
        return self.reading.difference()

    def blocks(self, channels: np.ndarray | int) -> np.ndarray:
        marked = np.zeros(self.visible.shape, bool)
        marked.flat[self.reading.places[channels]] = True
        return marked

    def channels(self, blocks: np.ndarray) -> np.ndarray:
        """Those that see any of the blocks."""
        return grown(blocks, _FRINGE).ravel()[self.reading.places]

    def look_at(self, rectangle: Rectangle) -> list[Named]:
        if self.namer.able:
            self.namer.look_at(rectangle)
        return self.namer.found

    def box(self, rectangle: Rectangle) -> list[int]:
        return self.aligned.box(*(BLOCK * edge for edge in rectangle))


class Finding:
    """What one detector makes of a picture, given its statistic's `state` and the `things` that it follows."""

    def __init__(
        self,
        looked: Looked,
        detector: Detector,
        settling: Settling,
        state: np.ndarray,
        things: Things,
    ) -> None:
        self._looked = looked
        self._detector = detector
        self._settling = settling
        reading = looked.reading
        raw = looked.reading.observations
        self.score = self._score_of(raw)
        self.followed = Followed(things, (), {})
        observations = detector.bounded(raw, reading.plain)
        self._removed = [each for each in reading.removed() if not replaced(each, things)]
        self.step = advance(detector, state, observations, reading.seen, restarts=self._of_alarming_things)
        if (things.open or self._removed) and not self.step.alarms.any():
            self._follow(self.step.alarms)
            if any(each.ending == "settled" for each in self.followed.updates):
                self.step = restarting(detector, self.step, self._done_channels())
        self.leader = reading.leader(self.step.values)

    @property
    def alarm(self) -> bool:
        return bool(self.step.alarms.any() or self._removed)

    @property
    def rising(self) -> bool:
        """Whether the picture speaks for an anomaly outside the open incidents."""
        area = self.followed.things.area()
        if area is None or self.score <= 0:
            return self.score > 0
        return bool((self._suspect & ~self._looked.channels(area)).any())

    def strongest(self, *, always: bool = False) -> tuple[list[int] | None, int | None]:
        """The box of the strongest anomaly, and the index at which its incident opened if it has one."""
        if self._removed and not self.step.alarms.any():
            return self.followed.updates[-1].box, self._looked.index
        if not (always or self.score > 0 or self.step.alarms.any()):
            return None, None
        looked = self._looked
        place = self._looked.blocks(self.leader)
        for update in self.followed.updates:
            if update.seen and (self.followed.masks[update.id] & place).any():
                return update.box, None if update.ending else update.opened
        return looked.box(bounds(body(shapes(looked.heat, place)[0], looked.difference))), None

    def why(self, mask: np.ndarray | None = None) -> str:
        """Why these blocks raised an alarm, or else the strongest ones, in a sentence."""
        if any(mask is each for each in self._removed) or (self._removed and not self.step.alarms.any()):
            return "A thing that had stood here for long enough to become part of the scene is gone."
        mask = self._looked.blocks(self.leader) if mask is None else mask
        own = self.step.alarms & self._looked.channels(mask)
        value = self.step.values[own].max() if own.any() else self.step.values.max()
        return (
            f"{self._looked.reading.reason(mask)}, which took the statistic to {value:.3g}, "
            f"past its threshold of {self._detector.threshold:.3g}."
        )

    def withheld(self, update: IncidentUpdate) -> float:
        """The evidence of a thing that did not count, because its incident is open already."""
        looked = self._looked
        own = looked.channels(self.followed.masks[update.id])
        if not own.any():  # The `global` method's one channel may be centred elsewhere.
            return 0.0
        counted = self._score_of(looked.reading.observations[own])
        whole = self._score_of(looked.reading.without_incident(looked.index - update.opened)[own])
        return max(whole - max(counted, 0.0), 0.0)

    def _score_of(self, observations: np.ndarray) -> float:
        """The log-likelihood ratio of the strongest."""
        return float(self._detector.hypotheses.log_ratio(observations[[observations[:, 0].argmax()]])[0])

    @cached_property
    def _suspect(self) -> np.ndarray:
        reading = self._looked.reading
        return np.asarray(self._detector.speaks_for_anomaly(reading.lasting) & reading.seen)

    @property
    def _strong(self) -> np.ndarray:
        reading = self._looked.reading
        detector = self._detector
        least = detector.hypotheses.divergence / 2
        return np.asarray(detector.speaks_for_anomaly(reading.observations, least) & reading.seen)

    def _follow(self, alarms: np.ndarray) -> None:
        looked = self._looked
        sighting = Sighting(
            index=looked.index,
            time=looked.shot.time.timestamp(),
            timed=looked.shot.timed,
            heat=looked.heat,
            difference=looked.difference,
            suspect=looked.blocks(self._suspect),
            strong=looked.blocks(self._strong),
            alarming=looked.blocks(alarms),
            visible=looked.visible,
            to_box=looked.box,
            gap=looked.gap,
            named=looked.reading.named,
            newness=looked.reading.newness,
            look_at=looked.look_at,
            removed=self._removed,
            naming_deferred=looked.namer.deferred,
        )
        self.followed = follow(self.followed.things, sighting, self._settling)

    def _of_alarming_things(self, alarms: np.ndarray) -> np.ndarray:
        self._follow(alarms)
        return alarms | self._done_channels()

    def _done_channels(self) -> np.ndarray:
        """Those of the things that alarmed or settled."""
        masks = [
            self.followed.masks[each.id] for each in self.followed.updates if each.alarm or each.ending == "settled"
        ]
        return self._looked.channels(np.logical_or.reduce([np.zeros_like(self._looked.visible), *masks]))
