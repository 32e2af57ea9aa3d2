"""The contract of a statistic, and the detector that runs one against a threshold."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np

from sqdvision.detector.statistics.gaussian import Hypotheses
from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry


class Statistic(Protocol):
    """A pure function over arrays whose first axis is channels. It is built as `Class(hypotheses, **options)`.

    An optional `details(state)` returns named arrays with the same first axis.
    """

    def start(self, channels: int) -> np.ndarray:
        """The state before any observation: one numeric array."""

    def update(self, state: np.ndarray, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Take (channels, dimensions) observations. Return the new state and each channel's value."""


@dataclass(frozen=True)
class Choice:
    """A plugin's name and options."""

    name: str
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Detector:
    """One region's statistic. It holds no state, so it serves the patches of a picture and Monte-Carlo runs alike."""

    name: str
    statistic: Statistic
    hypotheses: Hypotheses
    threshold: float = np.inf

    @classmethod
    def of(cls, choice: Choice, hypotheses: Hypotheses, threshold: float = np.inf) -> "Detector":
        statistic = registry().make("statistic", choice.name, hypotheses, **choice.options)
        return cls(choice.name, statistic, hypotheses, threshold)

    def start(self, channels: int) -> np.ndarray:
        try:
            return np.array(self.statistic.start(channels))
        except Exception as error:
            raise self._blame(f"{type(error).__name__}: {error}") from error

    def step(
        self, state: np.ndarray, observations: np.ndarray, seen: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the new state and values. A channel that is not `seen` keeps its state and has the value -inf."""
        if seen is not None and not seen.all():
            channels = np.flatnonzero(seen)
            moved, moved_values = self.step(state[channels], observations[channels])
            state, values = state.astype(moved.dtype), np.full(len(state), -np.inf)
            state[channels], values[channels] = moved, moved_values
            return state, values
        try:
            after, values = map(np.asarray, self.statistic.update(state.copy(), observations))
        except Exception as error:
            raise self._blame(f"{type(error).__name__}: {error}") from error
        if after.shape != state.shape or values.shape != (len(state),):
            raise self._blame("its state changed shape, or it gave no single value for each channel")
        if not np.isfinite(values.max()):
            raise self._blame("it gave NaN or an infinite value")
        return after, values

    def details(self, state: np.ndarray, channel: int) -> dict[str, Any] | None:
        describe = getattr(self.statistic, "details", None)
        if describe is None:
            return None
        try:
            return {str(name): _strict(np.asarray(values)[0]) for name, values in describe(state[[channel]]).items()}
        except Exception as error:
            raise self._blame(f"{type(error).__name__} in details: {error}") from error

    def _blame(self, what: str) -> SqdvisionError:
        return SqdvisionError(f"The statistic {self.name!r} failed ({what}). Test it with sqdvision.check_statistic.")


def _strict(values: np.ndarray) -> Any:
    """JSON has no NaN."""
    values = np.asarray(values)
    return (np.where(np.isfinite(values), values, None) if values.dtype.kind == "f" else values).tolist()  # type: ignore[call-overload]
