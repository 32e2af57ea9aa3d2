"""Run lengths of any statistic, by seeded simulation.

Quiet runs are too long to wait for, so they are split: the runs that pass one level are copied, and each copy goes on
until it passes the next level or falls back to a low value. One that falls back counts as starting afresh, which is
exact for CUSUM and close for any statistic that forgets.
"""

from typing import NamedTuple

import numpy as np

from sqdvision.patrol.simulation.world import Sensor

MOST_STEPS = 20_000
LONGEST_QUIET = 1e12
_PILOT_RUNS, _PILOT_STEPS = 300, 128
_FIRST_RUNS, _FIRST_STEPS = 4000, 1000
_MOST_COPIES = 10_000
_FEWEST_COPIES = 500
_STAGE_LOOKS = 4e5
_MOST_LOOKS = 2e7
_STATE_CELLS = 400_000  # The numbers that all runs' states may hold together.
_FEWEST_PASSED = 25


class _Runs(NamedTuple):
    state: np.ndarray
    peaks: np.ndarray


class _Climb(NamedTuple):
    looks: np.ndarray  # for each level, the mean looks until a run passed it or ended
    shares: np.ndarray  # for each level, the share of runs that passed it
    ended: _Runs
    moved: np.ndarray  # the runs that took a step


class QuietRunLengths:
    """The mean number of quiet looks to an alarm, at any threshold. Higher levels are simulated on demand."""

    def __init__(self, sensor: Sensor) -> None:
        self._sensor = sensor
        self._random = np.random.default_rng(0)
        self._spent = 0.0
        self._room = max(_FEWEST_COPIES, _STATE_CELLS // max(1, sensor.rule.start(1).size))
        state = sensor.rule.start(_PILOT_RUNS)
        values = np.empty((_PILOT_STEPS, _PILOT_RUNS))
        for row in values:
            state, row[:] = self._step(state)
        self._floor = float(np.quantile(values, 0.1))
        levels = np.unique(np.linspace(values.min(), np.median(values.max(axis=0)), 64))
        count = min(_FIRST_RUNS, self._room)
        climb = self._climb(_Runs(sensor.rule.start(count), np.full(count, -np.inf)), levels, -np.inf, _FIRST_STEPS)
        self._levels = levels
        self._lengths = climb.looks / np.maximum(climb.shares, 1 / count)
        passed = climb.ended.peaks > levels[-1]
        self._front = _chosen(climb.ended, passed) if passed.sum() >= _FEWEST_PASSED else None
        if self._front is None:  # So few alarms give only a lower limit.
            self._lengths = climb.looks * count / (climb.shares * count + 3)

    def at(self, threshold: float) -> float:
        """The run length, or a lower limit if the simulation does not `reach` this threshold."""
        self.reaches(threshold)
        return float(np.exp(np.interp(threshold, self._levels, np.log(self._lengths))))

    def reaches(self, threshold: float) -> bool:
        while self._levels[-1] < threshold and self._extend():
            pass
        return bool(threshold <= self._levels[-1])

    def level_beyond(self, length: float) -> float:
        """A threshold whose run length is at least `length`, or else the highest that can be simulated."""
        while self._lengths[-1] < length and self._extend():
            pass
        return float(self._levels[min(int(np.searchsorted(self._lengths, length)), len(self._levels) - 1)])

    def _extend(self) -> bool:
        front = self._front
        self._front = None
        if front is None or self._lengths[-1] > LONGEST_QUIET or self._spent > _MOST_LOOKS:
            return False
        tried = _chosen(front, self._random.integers(len(front.peaks), size=_PILOT_RUNS))
        pilot = self._climb(tried, np.array([np.inf]), self._floor, MOST_STEPS)
        levels = np.linspace(self._levels[-1], np.quantile(pilot.ended.peaks, 0.7), 5)[1:]
        if pilot.looks[0] > MOST_STEPS / 4:  # It hardly falls back, so there is nothing to split.
            return False
        count = int(np.clip(_STAGE_LOOKS / pilot.looks[0], _FEWEST_COPIES, min(_MOST_COPIES, self._room)))
        parents = np.resize(self._random.permutation(len(front.peaks)), count)
        climb = self._climb(_chosen(front, parents), levels, self._floor, MOST_STEPS)
        passed = climb.ended.peaks > levels[-1]
        # Copies of a run that had leapt past this level already are one piece of evidence, not many.
        if (passed & climb.moved).sum() + len(np.unique(parents[passed & ~climb.moved])) < _FEWEST_PASSED:
            return False
        self._levels = np.append(self._levels, levels)
        self._lengths = np.append(self._lengths, (self._lengths[-1] + climb.looks) / climb.shares)
        kept = np.flatnonzero(passed & climb.moved)
        leapt = np.flatnonzero(passed & ~climb.moved)
        distinct = len(kept) + len(np.unique(climb.ended.peaks[leapt]))
        self._front = _chosen(climb.ended, passed) if distinct >= 3 * _FEWEST_PASSED else None
        return True

    def _climb(self, runs: _Runs, levels: np.ndarray, floor: float, steps: int) -> _Climb:
        """Step each run until it passes the last of `levels`, or falls to the `floor`."""
        ended = runs.state
        peaks = runs.peaks.copy()
        moved = runs.peaks <= levels[-1]
        going = np.flatnonzero(moved)
        looks = np.zeros(len(levels))
        state = ended[going]
        for _ in range(steps):
            if not len(going):
                break
            looks += np.bincount(np.searchsorted(levels, peaks[going]), minlength=len(levels))
            state, values = self._step(state)
            peaks[going] = np.maximum(peaks[going], values)
            if (over := (values > levels[-1]) | (values <= floor)).any():
                ended = ended.astype(state.dtype, copy=False)
                ended[going[over]] = state[over]
                going, state = going[~over], state[~over]
        shares = (peaks[:, None] > levels).mean(axis=0)
        return _Climb(np.cumsum(looks) / len(peaks), shares, _Runs(ended, peaks), moved)

    def _step(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        self._spent += len(state) + 300  # A step costs as much as some hundreds of looks.
        return self._sensor.rule.step(state, self._sensor.draw(np.full(len(state), -1), self._random))


def _chosen(runs: _Runs, which: np.ndarray) -> _Runs:
    return _Runs(runs.state[which], runs.peaks[which])


def anomalous_run_lengths(sensor: Sensor, runs: int = 4000) -> np.ndarray:
    """For each kind of anomaly, the mean looks from a fresh start to the alarm; inf if a run outlasts `MOST_STEPS`."""
    pilot = _anomalous(sensor, 4)
    if runs <= 4 or not np.isfinite(pilot).all():
        return pilot
    room = min(_STAGE_LOOKS / pilot.sum(), _STATE_CELLS / max(1, sensor.rule.start(len(pilot)).size))
    return _anomalous(sensor, int(min(runs, max(room, 200))))


def _anomalous(sensor: Sensor, runs: int) -> np.ndarray:
    rule = sensor.rule
    random = np.random.default_rng(1)
    looks = np.zeros(len(rule.hypotheses.anomalous))
    truths = np.repeat(np.arange(len(looks)), runs)
    state = rule.start(len(truths))
    for _ in range(MOST_STEPS):
        looks += np.bincount(truths, minlength=len(looks))
        state, values = rule.step(state, sensor.draw(truths, random))
        going = values <= rule.threshold
        state, truths = state[going], truths[going]
        if not len(truths):
            break
    looks[truths] = np.inf
    return looks / runs
