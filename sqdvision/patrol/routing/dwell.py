"""`dwell`: go round a short tour, and stay while a region looks suspicious.

Each stay is a sequential test: the vehicle leaves when the stay's log-likelihood ratios sum below
-patience. It then misses an anomaly with probability about exp(-patience - overshoot), and a quiet stay lasts
about (patience + overshoot) / divergence looks (Siegmund, 1985). Patience and tour minimise the delay that follows.
"""

from dataclasses import dataclass

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.patrol.routing.policies import Look
from sqdvision.patrol.routing.site import Site
from sqdvision.patrol.routing.tours import Paths, short_tour

_OVERSHOOT = 0.583  # In standard deviations of one log-likelihood ratio.
_PLANNING_WORK = 3e7
_TRIED_INSERTIONS = 6
_STOP, _GOAL, _SUM, _LOOKS, _DETOUR = range(5)


@dataclass(frozen=True)
class Round:
    """A closed walk, and what it costs when all is quiet. Arrays have one entry for each region."""

    tour: np.ndarray
    patience: np.ndarray
    stays: np.ndarray  # looks in one quiet stay
    arrivals: np.ndarray  # the time of each stop of the tour
    duration: float
    gaps: np.ndarray  # the sum of the squared times between a region's stays
    waits: np.ndarray  # from an onset to the stay that finds it

    @classmethod
    def of(cls, site: Site, tour: np.ndarray) -> "Round":
        legs = site.travel[tour, np.roll(tour, -1)]
        visits = np.bincount(tour, minlength=len(site))
        least = _OVERSHOOT * np.sqrt(2 * site.divergences)
        order = np.argsort(tour, kind="stable")
        lasts = np.cumsum(visits) - 1
        following = np.roll(order, -1)
        following[lasts] = order[lasts - visits + 1]
        depth = least + 1
        for _ in range(6):
            stays = np.maximum(depth / site.divergences, 1)
            times = np.cumsum((stays * site.processing)[tour] + legs)
            arrivals = np.concatenate([[0], times[:-1]])
            duration = float(times[-1])
            between = arrivals[following] - arrivals[order]
            gaps = np.bincount(tour[order], np.where(between > 0, between, between + duration) ** 2)
            misses = 1 / np.expm1(np.minimum(depth, 50))
            waits = gaps / (2 * duration) + misses * duration / visits
            patience = depth - least
            # Where the delay's slope is zero: fewer misses here against a longer round for all.
            worth = site.weights * duration**2 * site.divergences / (site.weights @ waits * visits**2 * site.processing)
            depth = np.maximum(2 * np.arcsinh(np.sqrt(worth) / 2), least)
        return cls(tour, patience, stays, arrivals, duration, gaps, waits)


def plan_round(site: Site) -> Round:
    """Start from a short tour, and add second calls while they cut the average wait."""
    paths = Paths(site)
    stops = short_tour(paths.times)
    best = Round.of(site, np.array(paths.walk([*stops, stops[0]]) or stops))
    for _ in range(min(4 * len(site), int(_PLANNING_WORK / len(site) ** 2))):
        rounds = [Round.of(site, tour) for tour in _promising_tours(site, paths, best)]
        better = min(rounds, key=lambda each: site.weights @ each.waits, default=best)
        if site.weights @ better.waits >= site.weights @ best.waits * (1 - 1e-6):
            break
        best = better
    return best


def _promising_tours(site: Site, paths: Paths, current: Round) -> list[np.ndarray]:
    """Rank every extra call by a first-order estimate of its gain."""
    tour = current.tour
    after = np.roll(current.tour, -1)
    duration = current.duration
    stay = (current.stays * site.processing)[:, None]
    extra = paths.times[tour].T + paths.times[:, after] - site.travel[tour, after] + stay
    calls = np.where(tour == np.arange(len(site))[:, None], current.arrivals, np.nan)
    previous = np.fmax.accumulate(np.hstack([np.nanmax(calls, 1, keepdims=True) - duration, calls]), axis=1)[:, 1:]
    coming = np.fmin.accumulate(np.hstack([calls, np.nanmin(calls, 1, keepdims=True) + duration])[:, ::-1], axis=1)
    now = np.append(current.arrivals[1:], duration)
    gains = (
        site.weights[:, None] * (now - previous) * (coming[:, ::-1][:, 1:] - now) - site.weights @ current.waits * extra
    )
    gains[tour, np.arange(len(tour))] = gains[after, np.arange(len(tour))] = -np.inf
    places = gains.argmax(axis=1)
    ranked = np.argsort(-gains.max(axis=1), kind="stable")[:_TRIED_INSERTIONS]
    return [
        np.insert(tour, at + 1, paths.walk([tour[at], region, after[at]])[:-1])
        for region, at in zip(ranked, places[ranked], strict=True)
        if np.isfinite(gains[region, at])
    ]


class Dwell:
    """With probability `randomness`, each departure is a detour to a region drawn at random."""

    def __init__(self, site: Site, randomness: float = 0.0) -> None:
        if not 0 <= randomness <= 1:
            raise SqdvisionError(f"dwell: randomness is {randomness}. Give a probability from 0 to 1.")
        self.site = site
        self.randomness = randomness
        self.round = plan_round(site)
        self.quiet_looks = self.round.stays * np.bincount(self.round.tour)
        # Evidence that hovers, neither alarming nor clearing, must not hold the vehicle for ever.
        self.longest_stay = np.ceil(4 * (site.looks + self.round.stays))

    def probabilities(self, values: np.ndarray) -> np.ndarray:
        """Each region's share of the looks in the coming round. Suspicion adds the looks that would settle it."""
        suspicion = np.clip(values / self.site.thresholds, 0, 1)
        looks = self.quiet_looks + suspicion * (self.site.looks + self.round.stays)
        return np.asarray(looks / looks.sum(axis=1, keepdims=True))

    def start(self, runs: int) -> np.ndarray:
        state = np.zeros((runs, 5))
        state[:, _GOAL] = self.round.tour[0]
        return state

    def steer(self, state: np.ndarray, look: Look, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        state = state.copy()
        here = look.region
        tour = self.round.tour
        total = state[:, _SUM] + look.evidence
        looks = state[:, _LOOKS] + 1
        leaving = look.alarm | (total <= -self.round.patience[here]) | (looks >= self.longest_stay[here])
        state[:, _SUM], state[:, _LOOKS] = np.where(leaving, 0, total), np.where(leaving, 0, looks)
        done = np.flatnonzero(leaving & (here == state[:, _GOAL]))
        # A detour is always followed by the tour's next stop, so no region starves.
        on_tour = state[done, _DETOUR] == 0
        stop = (
            state[done, _STOP].astype(int) + (on_tour | (tour[state[done, _STOP].astype(int)] == here[done]))
        ) % len(tour)
        state[done, _STOP] = stop
        state[done, _GOAL] = tour[stop]
        state[done, _DETOUR] = 0
        if self.randomness and len(self.site) > 1:
            away = done[on_tour & (random.random(len(done)) < self.randomness)]
            state[away, _GOAL] = (here[away] + random.integers(1, len(self.site), len(away))) % len(self.site)
            state[away, _DETOUR] = 1
        return state, np.where(leaving, state[:, _GOAL], here).astype(int)

    def look_rates(self) -> np.ndarray:
        """Looks at each region in a unit of quiet time, with no detours."""
        return np.asarray(self.quiet_looks / self.round.duration)

    def delays(self, looks: np.ndarray) -> np.ndarray:
        """An estimate of each region's delay, with no detours, if an anomaly needs so many `looks`."""
        site = self.site
        if len(site) == 1:
            return np.asarray(looks * site.processing)
        # Where stays are short for want of travel, the evidence is gathered over many rounds.
        return np.asarray(self.round.waits + np.minimum(looks * site.processing, looks / self.look_rates()))
