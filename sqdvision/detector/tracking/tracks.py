"""The things that a region follows, and what one picture says of their incidents."""

from dataclasses import dataclass, field

import numpy as np

from sqdvision.detector.tracking.motion import Motion
from sqdvision.detector.tracking.zones import Point
from sqdvision.imaging.features.rectangles import Rectangle

MOST_OPEN = 100
"""Incidents of one region. The last of them has the kind "many", and stands for all further things."""


def _empty() -> np.ndarray:
    return np.zeros(0, np.float32)


@dataclass(frozen=True)
class Track:
    """One thing, from before its alarm. `box` is in the picture as given, and the rest is in the frame's blocks."""

    # How it was last seen.
    box: list[int]
    rectangle: Rectangle
    mask: np.ndarray
    motion: Motion
    detected: bool = False  # by the object detector, and not merely as a changed area
    colours: np.ndarray = field(default_factory=_empty)  # as `colour_histogram` gives them
    pattern: np.ndarray = field(default_factory=_empty)  # its difference in brightness, at each block of `mask`

    # What it is, by the surest detection so far.
    label: str | None = None  # "person", "vehicle" or "animal"
    name: str | None = None  # the object detector's own word
    confidence: float | None = None

    # Since then.
    age: int = 0  # pictures since it began
    run: int = 0  # pictures in a row in which it overlapped its place in the one before
    missed: int = 0  # pictures
    lost_for: float = 0.0  # seconds
    change: float = 0.0  # the most that its place has changed from one picture to the next

    # Where it has stood still, since when, and for how many pictures.
    rest: Rectangle = (0, 0, 0, 0)
    rest_time: float = 0.0
    still: int = 0
    stood: Rectangle | None = None  # the last place at which it did so for more than a moment

    # Its channel of the statistic. A look that is too like the one before replaces it, and does not add to it.
    state: np.ndarray = field(default_factory=_empty)  # after its last look
    earlier_state: np.ndarray = field(default_factory=_empty)  # before that
    novelty: float = 1.0  # how much its looks have changed since then, where 1 is an independent one

    # Its incident, if it has one.
    id: int | None = None
    opened: int = 0  # the index of the picture that opened it
    kind: str = "thing"  # or "removal", or "many"
    clearest: float = 0.0  # the evidence of its clearest picture


@dataclass(frozen=True)
class Tracks:
    all: tuple[Track, ...] = ()
    last_id: int = 0
    restlessness: float = 0.0  # how near to their threshold changed areas have lately come, from 0 to 1

    @property
    def open(self) -> list[Track]:
        """Those that have an incident, the oldest first."""
        return sorted((each for each in self.all if each.id is not None), key=lambda each: each.id or 0)

    def area(self, shape: tuple[int, ...]) -> np.ndarray:
        """The blocks of the open incidents."""
        return union([each.mask for each in self.open], shape)


@dataclass(frozen=True)
class IncidentUpdate:
    """What one picture meant for one incident. `ending` is None, "gone" or "settled"."""

    id: int
    opened: int
    box: list[int]
    kind: str
    new: bool = False
    seen: bool = False
    alarm: bool = False
    clearest: bool = False
    ending: str | None = None
    label: str | None = None
    name: str | None = None
    confidence: float | None = None
    why: str | None = None  # a sentence, if it is new
    foot: Point | None = None  # where it stands on the reference, if it is seen
    withheld: float = 0.0  # its evidence that the picture's score leaves out


def union(masks: list[np.ndarray], shape: tuple[int, ...]) -> np.ndarray:
    whole = np.zeros(shape, bool)
    for mask in masks:
        whole |= mask
    return whole
