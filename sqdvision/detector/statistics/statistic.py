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

    Examples
    --------
    >>> import numpy as np
    >>> import sqdvision
    >>> class Sum:
    ...     def __init__(self, hypotheses):
    ...         self.hypotheses = hypotheses
    ...
    ...     def start(self, channels):
    ...         return np.zeros(channels)
    ...
    ...     def update(self, state, observations):
    ...         state = state + self.hypotheses.log_ratio(observations)
    ...         return state, state
    >>> sqdvision.check_statistic(Sum)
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
class StoppingRule:
    """One region's statistic. It holds no state, so it serves the patches of a picture and Monte-Carlo runs alike.

    If an observation's first number says how strong it is, that counts for no less than `floor`, nor more than `clip`.
    """

    name: str
    statistic: Statistic
    hypotheses: Hypotheses
    threshold: float = np.inf
    floor: float | None = None
    clip: float | None = None

    @classmethod
    def of(cls, choice: Choice, hypotheses: Hypotheses, threshold: float = np.inf) -> "StoppingRule":
        statistic = registry().make("statistic", choice.name, hypotheses, **choice.options)
        return cls(choice.name, statistic, hypotheses, threshold)

    def start(self, channels: int) -> np.ndarray:
        try:
            return np.array(self.statistic.start(channels))
        except Exception as error:
            raise self._blame(f"{type(error).__name__}: {error}") from error

    def bounded(self, observations: np.ndarray, plain: np.ndarray | None = None) -> np.ndarray:
        """The observations as the statistic is to see them. The `plain` channels are not clipped."""
        if self.floor is None:
            return observations
        bounded = observations.astype(float)
        if self.clip is not None:
            np.minimum(bounded[:, 0], self.clip, out=bounded[:, 0])
        if plain is not None:
            bounded[plain] = observations[plain]
        bounded[observations[:, 0] <= self.floor] = self.hypotheses.nominal.mean
        return bounded

    def speaks_for_anomaly(self, observations: np.ndarray, least: float = 0.0) -> np.ndarray:
        """Whether each channel's log-likelihood ratio is over `least`."""
        if self.floor is None:
            return np.asarray(self.hypotheses.log_ratio(observations) > least)
        speaks = observations[:, 0] > self.floor
        speaks[speaks] = self.hypotheses.log_ratio(observations[speaks]) > least
        return np.asarray(speaks)

    def step(
        self, state: np.ndarray, observations: np.ndarray, seen: np.ndarray | None = None
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the new state and values. A channel that is not `seen` keeps its state and has the value -inf."""
        seen = np.ones(len(state), bool) if seen is None else seen
        if not seen.any():
            return state, np.full(len(state), -np.inf)
        resting = self._resting(state, observations, seen)
        if seen.all() and not resting.any():
            return self._update(state, observations)
        stepped = seen & ~resting
        stepped[resting.argmax()] |= resting.any()  # One stands for all that rest.
        channels = np.flatnonzero(stepped)
        moved, moved_values = self._update(state[channels], observations[channels])
        state, values = state.astype(moved.dtype), np.full(len(state), -np.inf)
        if resting.any():
            at = np.searchsorted(channels, resting.argmax())
            state[resting], values[resting] = moved[at], moved_values[at]
        state[channels], values[channels] = moved, moved_values
        return state, values

    def _resting(self, state: np.ndarray, observations: np.ndarray, seen: np.ndarray) -> np.ndarray:
        """Channels with one and the same state and observation, as nearly all of a picture's are."""
        calm = seen & (observations[:, 0] == self.floor) if self.floor is not None else np.zeros_like(seen)
        if not calm.any():
            return calm
        typical = np.flatnonzero(calm)[np.count_nonzero(calm) // 2]
        return np.asarray(calm & (state == state[typical]).reshape(len(state), -1).all(axis=1))

    def _update(self, state: np.ndarray, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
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
