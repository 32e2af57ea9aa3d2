"""What both methods offer: a picture's block features in, observations out."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol, Self

import cv2
import numpy as np

from sqdvision.detector.methods.local.blocks.exemplars import Learnt
from sqdvision.detector.statistics.gaussian import Hypotheses

State = dict[str, np.ndarray]
Rectangle = tuple[float, float, float, float]


def bounds(mask: np.ndarray) -> Rectangle:
    x, y, width, height = cv2.boundingRect(mask.view(np.uint8))
    return x, y, x + width, y + height


@dataclass(frozen=True)
class Named:
    """A thing that the object detector found. `box` is in the picture as given, and `rectangle` in blocks."""

    label: str
    name: str
    confidence: float
    box: list[int]
    rectangle: Rectangle
    newness: float = 0.0  # how far its place has changed since the last picture; over 1, it has just come

    @property
    def is_new(self) -> bool:
        return self.newness > 1


@dataclass(frozen=True)
class Frame:
    """An aligned picture."""

    features: np.ndarray  # (rows, columns, FEATURES), NaN where unseen
    pixels: np.ndarray | None = None
    index: int = 0
    banded: bool = False  # It has few colours.
    alone: bool = False  # It is to be ranked among others, and is not one of a series.


class Reading(ABC):
    """One picture against the quiet scene. Maps and masks are of blocks."""

    observations: np.ndarray  # (channels, dimensions)
    lasting: np.ndarray  # the same, with the fainter evidence that may keep an incident open but raises no alarm
    seen: np.ndarray  # (channels,)
    places: np.ndarray  # (channels,): the block that each is centred on, as an index into the flattened map
    features: np.ndarray  # the picture's, without the things that became part of the scene
    state: State  # after this picture
    plain: np.ndarray = np.zeros(0, int)  # the channels whose evidence needs no second picture
    named: Sequence[Named] = ()

    def newness(self, mask: np.ndarray) -> float | None:
        """As a named thing's, for any blocks. It is None if the picture has no patch features."""
        return None

    @abstractmethod
    def heat(self) -> np.ndarray:
        """Each block's distance from quiet, in standard deviations."""

    @abstractmethod
    def difference(self) -> np.ndarray:
        """(rows, columns, features) from the quiet scene, in its standard deviations."""

    @abstractmethod
    def change(self, mask: np.ndarray) -> np.ndarray:
        """What the picture adds to the quiet scene's features within the mask, and zero elsewhere."""

    @abstractmethod
    def settled(self, state: State, mask: np.ndarray, *, parked: bool = False) -> State:
        """The state with what lies in the mask as a part of the scene. A `parked` thing is a named one."""

    def learnt(self, before: Learnt) -> Learnt:
        """What is remembered once this picture has been taken in."""
        return before

    def faint_observations(self) -> np.ndarray:
        """Those that say how noisy the place is, if this is a picture from calibration."""
        return self.observations

    def clipped(self, clip: float | None) -> np.ndarray:
        if clip is None:
            return self.observations
        observations = self.observations.copy()
        np.minimum(observations[:, 0], clip, out=observations[:, 0])
        observations[self.plain] = self.observations[self.plain]
        return observations

    def leader(self, values: np.ndarray) -> int:
        """The channel with the largest value. The clip makes ties, which the strongest observation breaks."""
        top = values.max()
        return int(np.where(values >= top - 1e-9 * abs(top), self.observations[:, 0], -np.inf).argmax())


class Scene(Protocol):
    """The model of one quiet scene. `interval` is the asked number of pictures between false alarms."""

    @property
    def channels(self) -> int: ...

    def hypotheses(self, interval: float) -> Hypotheses: ...

    def clip(self, interval: float) -> float | None:
        """The most that an observation's first dimension may count for."""

    def start(self) -> State: ...

    def read(
        self, state: State, frame: Frame, *, learnt: Learnt | None = None, incidents: np.ndarray | None = None
    ) -> Reading:
        """`incidents` is the mask of the open ones, which must not come to look usual."""

    def shifted(self, change: np.ndarray) -> Self:
        """This scene with `change` as the new normal."""

    def noise_map(self) -> np.ndarray:
        """Each block's quiet standard deviation of brightness, in grey levels; NaN where unwatched."""

    def arrays(self) -> State:
        """All that is needed to build the scene again."""


SETTLED = "settled"
"""The start of the names of a state's arrays that hold settled things. They outlast a restart of the rest."""


def folds(count: int) -> list[np.ndarray]:
    """Contiguous stretches to hold out in turn. Neighbouring frames are near copies, so single ones would not do."""
    return np.array_split(np.arange(count), 4)
