"""The things that a region follows, and what one picture says of them."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from sqdvision.detector.methods.object_names import Named
from sqdvision.detector.tracking.zones import Point
from sqdvision.imaging.features.rectangles import Rectangle

MOST_OPEN = 8
"""Incidents of one region. The last place is kept for the one that says "much has changed"."""


@dataclass(frozen=True)
class Thing:
    """`box` is in the picture as given. The rest is in blocks."""

    id: int
    opened: int
    box: list[int]
    kind: str  # "thing"; "removal" for a settled one's going; or "many" for all that came past the bound
    mask: np.ndarray
    brightness: np.ndarray  # its difference from the scene when last seen, at each block of `mask`
    rest: Rectangle  # where it has stood since `rest_time`
    rest_time: float
    still: int = 0  # pictures at `rest`
    shown: int = 0  # pictures in which it showed
    missed: int = 0  # pictures in a row in which it could have shown
    clearest: float = 0.0
    touching: int = 0  # pictures in a row in which it touched an older thing
    seen_time: float = 0.0
    moving: bool = False  # It was last seen to move from one picture to the next, seconds apart.
    label: str | None = None  # "person", "vehicle" or "animal"
    name: str | None = None  # the object detector's own word
    confidence: float | None = None
    unasked: bool = False  # There has been no time yet to ask the object detector about it.


@dataclass(frozen=True)
class IncidentUpdate:
    """What one picture meant for one incident. `ending` is None, "gone", "settled" or "merged"."""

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
    unasked: bool = False  # Its label is yet to be asked for.
    withheld: float = 0.0  # its evidence that the picture's score leaves out


@dataclass(frozen=True)
class Sighting:
    """One judged picture, as maps of blocks."""

    index: int
    time: float
    timed: bool  # whether `time` is the camera's
    heat: np.ndarray
    difference: np.ndarray  # (rows, columns, features), in quiet standard deviations
    suspect: np.ndarray  # where this picture speaks for an anomaly
    strong: np.ndarray  # where it would raise an alarm if it went on for a picture or two
    alarming: np.ndarray
    visible: np.ndarray
    to_box: Callable[[Rectangle], list[int]]
    gap: float = 0.0  # seconds since the last picture
    named: Sequence[Named] = ()
    newness: Callable[[np.ndarray], float | None] = lambda mask: None  # as a named thing's, if it is known
    look_at: Callable[[Rectangle], Sequence[Named]] = lambda rectangle: ()  # asks the object detector
    removed: Sequence[np.ndarray] = ()  # where settled things stood that are now gone
    naming_deferred: bool = False


@dataclass(frozen=True)
class Things:
    open: tuple[Thing, ...] = ()
    last_id: int = 0

    def area(self) -> np.ndarray | None:
        """The blocks of the open incidents, if there are any."""
        masks = [thing.mask for thing in self.open]
        return np.logical_or.reduce(masks) if masks else None


@dataclass(frozen=True)
class Followed:
    things: Things
    updates: tuple[IncidentUpdate, ...]
    masks: dict[int, np.ndarray]  # by id, of the things that show in this picture


def unseen_thing(number: int, opened: int, box: list[int], mask: np.ndarray, kind: str = "thing") -> Thing:
    """A thing of which only the place is known."""
    return Thing(number, opened, box, kind, mask, np.zeros(int(mask.sum()), np.float32), (0, 0, 0, 0), 0.0)
