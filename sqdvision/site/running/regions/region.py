"""One region of a running site: its detector, its memory, and how it stands."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, fields
from typing import Any

from sqdvision.detector.calibration.gathered_pictures import Learning
from sqdvision.detector.calibration.revisited_places import visit_size
from sqdvision.detector.methods.known_objects import KnownObject
from sqdvision.detector.tracking.zones import Point, zones_at
from sqdvision.detector.watching.detector import Detector, Result
from sqdvision.detector.watching.outcomes import Checkpoint
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features.extractors import NO_EXTRACTOR
from sqdvision.imaging.features.objects import NO_OBJECTS
from sqdvision.imaging.pictures.picture import Picture
from sqdvision.imaging.quality.faults import Fault
from sqdvision.imaging.view import WORKING_SIDE
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.running.regions.freshness import Freshness
from sqdvision.site.running.regions.memory_saves import Saved
from sqdvision.site.running.regions.region_state import Standing
from sqdvision.site.storage.database import Record

_VISIT_SIDE = max(visit_size((4000, 3000)))


class RegionUnavailable(SqdvisionError):
    """It was paused, renamed or removed."""


class RegionFailed(RegionUnavailable):
    """Judging raised an error or hangs, so the region is offline. The picture was not stored."""


@dataclass(kw_only=True)
class Presence:
    """What a region has with or without a model.

    Be in `held` from reading its memory until the outcome is stored, so that pictures apply one at a time.
    """

    table: RegionTable
    last: Record | None
    learning: Learning | None = None
    lock: threading.RLock = field(default_factory=threading.RLock)
    heard: float | None = None  # when this process last stored a picture
    freshness: Freshness = field(default_factory=Freshness)
    offline: str | None = None  # the reason that the outputs were given
    unstored: str | None = None  # why its last picture could not be stored
    dropped: int = 0
    worker_limitation: str | None = None  # the weights that its Dask worker lacks
    jump: float = 0.0  # seconds by which the machine's clock has jumped, and its pictures' times may yet
    jump_pictures: int = 0
    feet: dict[int, Point] = field(default_factory=dict)  # where each open incident's thing was last seen, by its id

    @property
    def occupied(self) -> dict[str, list[str]]:
        """By each label that is present, the zones that hold such a thing now. Alerts play no part."""
        feet: dict[str, list[Point]] = {}
        for each in (self.last or {}).get("incidents", []):
            if each["id"] in self.feet:
                feet.setdefault(each["label"] or "other", []).append(self.feet[each["id"]])
        return {label: zones_at(self.table.zones, points) for label, points in sorted(feet.items())}

    @contextmanager
    def held(self) -> Iterator[None]:
        """Take `lock`, but do not wait behind a picture that hangs."""
        while not self.lock.acquire(timeout=0.25):
            self.refuse_if_hung()
        try:
            yield
        finally:
            self.lock.release()

    def refuse_if_hung(self) -> None:
        if hang := self.freshness.hang:
            raise RegionFailed(f"The region {self.table.name!r} is offline. {hang}")

    @property
    def resting(self) -> bool:
        """Whether it takes no pictures for now, and none is missed."""
        return self.table.paused

    @property
    def provisional(self) -> bool:
        """Whether a model of one picture watches it, until it has gathered enough for its first full one."""
        return self.learning is not None and self.learning.provisional

    @property
    def overdue(self) -> str | None:
        """Why its last picture no longer speaks for it. This goes by the clock, and needs no thread to notice."""
        return None if self.resting else self.freshness.hang or self.freshness.lapse(self.table, self.heard)

    @property
    def outage(self) -> str | None:
        """Why it reads offline."""
        return self.unstored or self.offline or self.overdue

    def status(self) -> dict[str, Any]:
        last = self.last or {}
        learning = self.learning
        return {
            "state": "paused" if self.table.paused else "offline" if self.outage else "learning",
            "reason": self.outage,
            "limitation": None,
            "doubt": None,
            "moved": False,
            "lights": {},
            "watched": None,
            "incidents": last.get("incidents", []),
            "coverage": last.get("coverage"),
            "statistic": last.get("statistic", 0.0),
            "threshold": 0.0,
            "time": last.get("time"),
            "index": last.get("index"),
            "age": None if self.heard is None else time.monotonic() - self.heard,
            "dropped": self.dropped,
            "learning": learning and {"share": learning.share, "pictures": learning.taken, "problem": learning.problem},
            "provisional": self.provisional,
        }

    def presence(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(Presence)}


@dataclass(kw_only=True)
class LearningRegion(Presence):
    """One that has no model yet."""

    index: int = 0
    picture: Picture | None = None

    @property
    def resting(self) -> bool:
        making_its_model = self.learning is not None and self.learning.complete
        return self.table.paused or making_its_model

    @property
    def longest_side(self) -> int | None:
        if self.table.smallest:
            return None
        fixed = self.table.source and not (self.learning and self.learning.few_wanted)
        return WORKING_SIDE if fixed else _VISIT_SIDE


@dataclass(kw_only=True)
class RunningRegion(Presence):
    """One that is judged. It may be `learning` its next model meanwhile."""

    detector: Detector
    checkpoint: Checkpoint
    standing: Standing
    saved: Saved | None = None  # None makes the next commit store the whole memory.
    result: Result | None = None
    # What accepting each incident would change, by its id in the memory, as the last picture showed it.
    sights: dict[int, Callable[[], KnownObject | None]] = field(default_factory=dict)
    calibrating: Learning | None = None  # that from which the next model is being made

    @property
    def resting(self) -> bool:
        holds_up_pictures = self.provisional and self.calibrating is self.learning
        return self.table.paused or holds_up_pictures

    @property
    def longest_side(self) -> int | None:
        return None if self.learning and self.table.smallest else self.detector.longest_side

    @property
    def picture(self) -> Picture | None:
        return self.result.picture if self.result else None

    @property
    def judged_state(self) -> str:
        """What its last pictures showed, however long ago they came."""
        return self.standing.state(bool(self.checkpoint.memory.tracks.open))

    @property
    def state(self) -> str:
        """The one source of "quiet": a recent picture of the whole watched area was judged, and showed nothing."""
        if self.table.paused or self.outage:
            return "paused" if self.table.paused else "offline"
        state = self.judged_state
        # A calm that was stored before a restart says nothing of now.
        return "waiting" if self.heard is None and state in ("quiet", "rising") else state

    def status(self) -> dict[str, Any]:
        state = self.state
        reason = self.outage or (
            self.standing.reason if state in ("unjudged", "learning") else self.standing.unseen_reason
        )
        turned = state == "unjudged" and self.standing.reason == Fault.TURNED_AWAY.advice
        return super().status() | {
            "state": state,
            "reason": reason,
            "limitation": self.worker_limitation or self.detector.limitation,
            "doubt": self.detector.doubt,
            "moved": self.standing.moved or turned,
            "lights": self.detector.lighting.names(self.checkpoint.memory.lights),
            "watched": self.detector.fit.watched_share,
            "threshold": self.detector.rule.threshold,
        }


Member = LearningRegion | RunningRegion


def plugins_of(detector: Detector) -> list[tuple[str, str]]:
    """The kind and name of each plugin that judging needs."""
    objects = [] if detector.objects == NO_OBJECTS else [("object detector", detector.objects)]
    return [*needed_plugins(detector.rule.name, detector.fit.scene.extractor), *objects]


def needed_plugins(statistic: str, extractor: str) -> list[tuple[str, str]]:
    return [("statistic", statistic), *([] if extractor == NO_EXTRACTOR else [("extractor", extractor)])]
