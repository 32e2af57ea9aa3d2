"""Sights that are known and harmless: things that settled, and what an operator has marked false."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.exemplars import distances
from sqdvision.detector.methods.scene import SETTLED, State

MOST_SETTLED = 32  # Things. Past that the oldest is forgotten, and may be reported once more.
MOST_DISMISSED = 200


@dataclass(frozen=True)
class Sight:
    """What something adds to the quiet scene: `patterns` is (lights, rows, columns, FEATURES), from `corner` on."""

    corner: np.ndarray
    patterns: np.ndarray

    @classmethod
    def of(cls, change: np.ndarray) -> "Sight":
        """From a map of the whole frame that is zero outside the sight."""
        x, y, width, height = cv2.boundingRect(change.any(axis=2).view(np.uint8))
        return cls(np.array([y, x]), change[None, y : y + max(height, 1), x : x + max(width, 1)].astype(np.float16))

    @property
    def inside(self) -> np.ndarray:
        return np.asarray(self.patterns.any(axis=(0, 3)))[..., None]

    def within(self, residual: np.ndarray) -> np.ndarray:
        """A view of its part of a map."""
        (y, x), (height, width) = self.corner, self.patterns.shape[1:3]
        return residual[y : y + height, x : x + width]

    def remove(self, residual: np.ndarray) -> bool:
        """Take the sight out of the residual if it is there, and say whether it was."""
        part, patterns = self.within(residual), self.patterns.astype(np.float32)
        inside = self.inside
        now, known = part * inside / settings.SLOW_FLOOR, patterns / settings.SLOW_FLOOR
        shared, power = np.einsum("lrcf,rcf->l", known, now), np.einsum("lrcf,lrcf->l", known, known) + 1e-6
        best = int((shared / np.sqrt(power)).argmax())
        if shared[best] <= settings.ALIKE * np.sqrt(power[best] * np.square(now).sum()):
            return False
        pattern = patterns[best] * min(shared[best] / power[best], 1 + settings.PLAY)
        play = settings.PLAY * cv2.dilate(np.abs(pattern), np.ones((3, 3), np.uint8))
        part -= pattern
        part -= np.clip(part, -play, play)
        return True


def remove_settled(state: State, residual: np.ndarray, unlike: "Unlike") -> State:
    """Take each settled thing out of the residual, and return the state with what was learnt of them.

    In a light that it was never seen in, a thing looks new though it is not. So there its look is taken on trust.
    """
    kept = []
    for sight, lights, missing in _settled(state):
        part, inside = sight.within(residual), sight.inside
        strength = np.abs(part * inside / settings.SLOW_FLOOR).max(axis=2).sum() / max(inside.sum(), 1)
        new_light, shows = unlike(lights), strength > settings.STANDS_OUT / 2
        if new_light and shows and len(lights) < settings.MOST_LIGHTS:
            patterns = np.concatenate([sight.patterns, (part * inside)[None].astype(np.float16)])
            sight, lights = replace(sight, patterns=patterns), np.vstack([lights, unlike.thumbnail])
        # In another light it may merely not show.
        missing = 0 if sight.remove(residual) else missing + (not shows and not new_light)
        if missing < settings.GONE:
            kept.append((sight, lights, missing))
    return _with_settled(state, kept)


def with_settled(state: State, change: np.ndarray, thumbnail: np.ndarray) -> State:
    return _with_settled(state, [*_settled(state), (Sight.of(change), thumbnail[None], 0)][-MOST_SETTLED:])


def settled_sights(state: State) -> list[Sight]:
    return [sight for sight, _, _ in _settled(state)]


@dataclass(frozen=True)
class Unlike:
    """Says whether the present picture's light is further than `least` from each of some others."""

    thumbnail: np.ndarray
    weights: np.ndarray
    least: float

    def __call__(self, thumbnails: np.ndarray) -> bool:
        return bool(distances(thumbnails, self.thumbnail, self.weights).min() > self.least)


def _settled(state: State) -> list[tuple[Sight, np.ndarray, int]]:
    return [
        (Sight(row[:2], state[f"{SETTLED} patterns {at}"]), state[f"{SETTLED} lights {at}"], int(row[2]))
        for at, row in enumerate(state.get(SETTLED, ()))
    ]


def _with_settled(state: State, settled: Sequence[tuple[Sight, np.ndarray, int]]) -> State:
    state = {name: array for name, array in state.items() if not name.startswith(SETTLED)}
    if settled:
        state[SETTLED] = np.array([[*sight.corner, missing] for sight, _, missing in settled])
    for at, (sight, lights, _) in enumerate(settled):
        state |= {f"{SETTLED} patterns {at}": sight.patterns, f"{SETTLED} lights {at}": lights.astype(np.float16)}
    return state
