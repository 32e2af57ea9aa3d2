"""Delays and the false-alarm interval, with 95% confidence intervals."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.patrol.simulation.patrol import Patrol
from sqdvision.patrol.simulation.world import World

MOST_RUNS = 1_000_000
MOST_STEPS = 100_000  # Looks in one run.
MOST_LOOKS = 1e9
_QUIET_LOOKS, _QUIET_STEPS = 2e7, 20_000  # The budget for the false-alarm interval.
_FEWEST_ALARMS = 10
_BATCH_RUNS, _BATCH_CELLS = 4000, 400_000
_Z = 1.959964

Job = Callable[[], Any]
Runner = Callable[[list[Job]], Iterable[Any]]
"""Does the jobs, here or elsewhere, and gives their results in order."""


@dataclass(frozen=True)
class _Delays:
    """One batch of runs. With no `targets` the world's own onsets are used."""

    world: World
    targets: np.ndarray | None
    runs: int
    seed: list[int]

    def __call__(self) -> np.ndarray:
        random = np.random.default_rng(self.seed)
        site = self.world.fleet.site
        onsets = np.tile(self.world.onsets, (self.runs, 1))
        if self.targets is not None:
            onsets[:] = np.inf
            onsets[np.arange(self.runs), self.targets] = settling_time(self.world) * random.uniform(1, 2, self.runs)
        patrol = Patrol(self.world, onsets, random)
        runs = np.arange(self.runs)
        for step in range(MOST_STEPS):
            patrol.step(runs)
            if step % 8 == 0 and not len(runs := runs[np.isfinite(patrol.onsets[runs]).any(axis=1)]):
                return patrol.delays if self.targets is None else patrol.delays[np.arange(self.runs), self.targets]
        missed = site.names[int(np.isfinite(patrol.onsets).any(axis=0).argmax())]
        raise SqdvisionError(f"An anomaly in {missed!r} was not found in {MOST_STEPS:,} looks. Lower the threshold.")


@dataclass(frozen=True)
class _Quiet:
    """Patrols with no anomaly. Returns each run's alarms and the time that it watched."""

    world: World
    runs: int
    wanted: int
    seed: list[int]

    def __call__(self) -> tuple[np.ndarray, np.ndarray]:
        onsets = np.full((self.runs, len(self.world.onsets)), np.inf)
        runs = np.arange(self.runs)
        patrol = Patrol(self.world, onsets, np.random.default_rng(self.seed))
        settled = settling_time(self.world)
        alarms, watched = np.zeros(self.runs), np.zeros(self.runs)
        settling = int(settled * self.world.fleet.look_rates().sum())
        budget = min(_QUIET_STEPS, _QUIET_LOOKS / self.runs / (1 + len(self.world.onsets) / 30))
        for count in range(settling + int(budget)):
            step = patrol.step(runs)
            watched = np.maximum(step.times - settled, 0)
            for seen, _, _, alarmed in step.sights:
                alarms[seen] += alarmed & (watched[seen] > 0)
            if count > 2 * settling and alarms.sum() >= self.wanted:
                break
        return alarms, watched


def settling_time(world: World) -> float:
    """Long enough for each quiet statistic to forget that it started at zero."""
    site = world.fleet.site
    looks = np.clip(2 * site.looks, 6, 300)
    return float((looks / np.maximum(world.fleet.look_rates(), 1e-300)).max())


def estimate(
    world: World,
    *,
    runs: int | None = None,
    seed: int = 0,
    false_alarms: bool = True,
    alarms: int = 1000,
    runner: Runner | None = None,
) -> dict[str, Any]:
    """Simulate `runs` anomalies in each region. The batches and their seeds do not depend on the `runner`.

    Quiet patrols go on until they have raised so many false `alarms`, or `runs` if that is more.
    """
    site = world.fleet.site
    given = np.isfinite(world.onsets)
    runs = runs or max(20, min(1000, 4000 // len(site)))
    total = runs if given.any() else runs * len(site)
    _check_size(world, total, seed)
    size = max(1, min(_BATCH_RUNS, _BATCH_CELLS // len(site)))
    batches = np.array_split(np.arange(total) % len(site), -(-total // size))
    jobs: list[Job] = [
        _Delays(world, None if given.any() else batch, len(batch), [seed, 1, number])
        for number, batch in enumerate(batches)
    ]
    if false_alarms:
        jobs.insert(0, _Quiet(world, min(size, alarms), max(runs, alarms), [seed, 0]))
    results = list(runner(jobs) if runner else (job() for job in jobs))
    quiet = _false_alarm_interval(*results.pop(0)) if false_alarms else {}
    timed = given if given.any() else ~given
    delays = np.concatenate(results).reshape(runs, len(site))[:, timed]
    names = np.array(site.names)[timed].tolist()
    averages = delays @ (site.priors[timed] / site.priors[timed].sum())
    return {
        "runs": runs,
        "seed": seed,
        "average_delay": float(averages.mean()),
        "average_delay_ci": _confidence(averages),
        "delay": dict(zip(names, delays.mean(axis=0).tolist(), strict=True)),
        "delay_ci": dict(zip(names, map(_confidence, delays.T), strict=True)),
        **quiet,
    }


def _check_size(world: World, total: int, seed: int) -> None:
    fleet = world.fleet
    given = world.onsets[np.isfinite(world.onsets)]
    if not 1 <= total <= MOST_RUNS or seed < 0:
        raise SqdvisionError(f"Ask for 1 to {MOST_RUNS:,} runs over all regions, and a seed from 0 up.")
    rate = fleet.look_rates().sum()
    waiting = rate * (given.max() if len(given) else 2 * settling_time(world))
    finding = rate * fleet.delays(fleet.site.looks).max()
    if waiting + 4 * finding > MOST_STEPS or total * (waiting + finding) * (1 + len(fleet.site) / 30) > MOST_LOOKS:
        raise SqdvisionError(
            f"This is too long to simulate: {total:,} runs of about {waiting + finding:,.0f} looks each. Lower the "
            "threshold, the runs, the onsets or the number of regions, or use `sqdvision plan`."
        )


def _confidence(samples: np.ndarray) -> list[float] | None:
    from scipy.special import stdtrit

    if len(samples) < 2:
        return None
    margin = stdtrit(len(samples) - 1, 0.975) * samples.std(ddof=1) / np.sqrt(len(samples))
    return [max(0.0, float(samples.mean() - margin)), float(samples.mean() + margin)]


def _false_alarm_interval(alarms: np.ndarray, watched: np.ndarray) -> dict[str, Any]:
    """With too few alarms for an estimate there is only a lower limit."""
    from scipy.special import gammaincinv

    count, time = alarms.sum(), watched.sum()
    if count < _FEWEST_ALARMS:
        return {
            "false_alarm_interval": None,
            "false_alarm_interval_ci": [float(time / gammaincinv(count + 1, 0.975)), None],
        }
    spread = np.exp(_Z * np.sqrt(((alarms - watched * count / time) ** 2).sum()) / count)
    interval = float(time / count)
    return {
        "false_alarm_interval": interval,
        "false_alarm_interval_ci": [float(interval / spread), float(interval * spread)],
    }
