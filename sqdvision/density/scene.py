"""What both methods offer: block features in, observations out."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol, Self

import numpy as np

from sqdvision.density.gaussian import Hypotheses

State = dict[str, np.ndarray]
Rectangle = tuple[float, float, float, float]


@dataclass(frozen=True)
class Reading:
    """One picture's observations. Rectangles and maps are in blocks."""

    observations: np.ndarray  # (channels, dimensions)
    seen: np.ndarray  # (channels,)
    places: np.ndarray  # (channels,): the block that each is centred on, as an index into the flattened map
    difference: Callable[[], np.ndarray]  # (rows, columns, features) from the quiet scene, in its standard deviations
    heat: Callable[[], np.ndarray]  # each block's distance from quiet, in standard deviations

    def clipped(self, clip: float | None) -> np.ndarray:
        if clip is None:
            return self.observations
        observations = self.observations.copy()
        np.minimum(observations[:, 0], clip, out=observations[:, 0])
        return observations

    def leader(self, values: np.ndarray) -> int:
        """The channel with the largest value. The clip makes ties, which the strongest observation breaks."""
        top = values.max()
        tied = np.flatnonzero(values >= top - 1e-9 * abs(top))
        return int(tied[self.observations[tied, 0].argmax()])


class Scene(Protocol):
    """The model of one quiet scene. `interval` is the asked number of pictures between false alarms."""

    @property
    def channels(self) -> int: ...

    def hypotheses(self, interval: float) -> Hypotheses: ...

    def clip(self, interval: float) -> float | None:
        """The most that an observation's first dimension may count for."""

    def start(self) -> State: ...

    def read(
        self, state: State, features: np.ndarray, *, alarmed: bool = False, banded: bool = False
    ) -> tuple[State, Reading]:
        """`alarmed` says that the picture before raised an alarm, and `banded` that this one has few colours."""

    def change(self, features: np.ndarray) -> np.ndarray:
        """The part of `features` that stands out, and zero elsewhere."""

    def shifted(self, change: np.ndarray) -> Self:
        """This scene with `change` as the new normal."""

    def noise_map(self) -> np.ndarray:
        """Each block's quiet standard deviation of brightness, in grey levels; NaN where unwatched."""

    def arrays(self) -> State:
        """All that is needed to build the scene again."""


def folds(count: int) -> list[np.ndarray]:
    """Contiguous stretches to hold out in turn. Neighbouring frames are near copies, so single ones would not do."""
    return np.array_split(np.arange(count), 4)
