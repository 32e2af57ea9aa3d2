"""One statistic for each region, moved only by that region's observations and restarted after an alarm."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sqdvision.detector.statistics.gaussian import Hypotheses
from sqdvision.detector.statistics.statistic import Choice, StoppingRule
from sqdvision.errors import SqdvisionError


@dataclass(frozen=True)
class Step:
    """The channels after one observation each. `reached` and `values` are from before any restart."""

    state: np.ndarray
    reached: np.ndarray
    values: np.ndarray
    alarms: np.ndarray
    restarted: np.ndarray

    @property
    def remaining(self) -> np.ndarray:
        """The values after the restart, which routing goes by."""
        return np.where(self.restarted, 0.0, self.values)


def advance(
    rule: StoppingRule,
    state: np.ndarray,
    observations: np.ndarray,
    seen: np.ndarray | None = None,
    *,
    restarts: Callable[[np.ndarray], np.ndarray] = lambda alarms: alarms,
) -> Step:
    """Update each channel, compare it with the threshold, and restart.

    `restarts` maps the channels that alarm to those that restart, for channels that watch the same thing.
    """
    reached, values = rule.step(state, observations, seen)
    alarms = values > rule.threshold
    step = Step(reached, reached, values, alarms, alarms)
    return restarting(rule, step, restarts(alarms)) if alarms.any() else step


def restarting(rule: StoppingRule, step: Step, channels: np.ndarray) -> Step:
    state = step.reached.copy()
    state[channels] = rule.start(int(channels.sum()))
    return replace(step, state=state, restarted=channels)


class Bank:
    """The statistics of every region in many runs at once. Regions that share a detector are stepped together."""

    def __init__(self, rules: Sequence[StoppingRule], runs: int) -> None:
        self.kinds = list({id(each): each for each in rules}.values())
        self.kind_of = np.array([[id(kind) for kind in self.kinds].index(id(each)) for each in rules])
        self.slot = np.array([np.count_nonzero(self.kind_of[:at] == kind) for at, kind in enumerate(self.kind_of)])
        self.runs = runs
        self.values = np.zeros((runs, len(rules)))
        self.alarm_details: dict[tuple[int, int], dict[str, Any] | None] | None = None  # kept only if set
        self.states = [
            each.start(runs * count) for each, count in zip(self.kinds, np.bincount(self.kind_of), strict=True)
        ]

    def observe(
        self, kind: int, runs: np.ndarray, regions: np.ndarray, observations: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Give each of `runs` one observation of a region of this `kind`. Return the values and the alarms."""
        rule = self.kinds[kind]
        channels = self.slot[regions] * self.runs + runs
        step = advance(rule, self.states[kind][channels], observations)
        self.states[kind] = self.states[kind].astype(step.state.dtype, copy=False)
        self.states[kind][channels] = step.state
        if self.alarm_details is not None:
            for at in np.flatnonzero(step.alarms).tolist():
                self.alarm_details[int(runs[at]), int(regions[at])] = rule.details(step.reached, at)
        self.values[runs, regions] = step.remaining
        return step.values, step.alarms


class Ensemble:
    """The paper's ensemble detector, on observations of your own: one statistic for each region.

    Parameters
    ----------
    regions : dict of str to Hypotheses
        Each region's densities.
    threshold : float
        The value at which a statistic alarms, and restarts.
    statistic : str
        The name of any installed statistic.
    options : dict, optional
        Its options.

    References
    ----------
    V. Srivastava, F. Pasqualetti and F. Bullo, "Stochastic Surveillance Strategies for Spatial Quickest Detection".

    Examples
    --------
    >>> from sqdvision import Ensemble, Gaussian, Hypotheses
    >>> shift = Hypotheses(Gaussian([0], [1]), [Gaussian([1], [1])])
    >>> ensemble = Ensemble({"gate": shift, "yard": shift}, threshold=5)
    >>> ensemble.observe({"gate": [3.5]}), ensemble.observe({"gate": [3.5], "yard": [1.0]}), ensemble.values
    ([], ['gate'], {'gate': 0.0, 'yard': 0.5})
    """

    def __init__(
        self,
        regions: Mapping[str, Hypotheses],
        *,
        threshold: float,
        statistic: str = "cusum",
        options: Mapping[str, Any] | None = None,
    ) -> None:
        self._names = list(regions)
        self._bank = Bank(
            [StoppingRule.of(Choice(statistic, options or {}), each, threshold) for each in regions.values()], 1
        )

    @property
    def values(self) -> dict[str, float]:
        """Each region's statistic, after any restart."""
        return dict(zip(self._names, self._bank.values[0].tolist(), strict=True))

    def observe(self, observations: Mapping[str, ArrayLike]) -> list[str]:
        """Move the named regions.

        Parameters
        ----------
        observations : dict of str to array_like
            For dependent regions give each its own part of one joint observation. It is weighed by its marginal.

        Returns
        -------
        list of str
            The regions that alarm.
        """
        checked = {}
        for name, given in observations.items():
            if name not in self._names:
                raise SqdvisionError(f"There is no region {name!r}. Choose from {', '.join(self._names)}.")
            region = self._names.index(name)
            vector = np.asarray(given, float).reshape(1, -1)
            size = self._bank.kinds[region].hypotheses.nominal.dimensions
            if vector.size != size or not np.isfinite(vector).all():
                raise SqdvisionError(f"An observation of {name!r} must be {size} finite number(s).")
            checked[region] = vector
        run = np.zeros(1, int)
        return [
            self._names[at] for at, vector in checked.items() if self._bank.observe(at, run, run + at, vector)[1][0]
        ]
