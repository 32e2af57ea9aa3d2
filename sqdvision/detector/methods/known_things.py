"""Sights that are known and harmless: things that settled, and what an operator has marked false."""

from dataclasses import dataclass

import cv2
import numpy as np

from sqdvision.imaging.features.block_means import FEATURE_TOLERANCE

MOST_DISMISSED = 200
_ALIKE = 0.75  # The correlation from which a residual is a known sight. Unrelated things of one size reach 0.6.
_PLAY = 0.35  # Of a sight's strength: it never comes back quite the same.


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
        (y, x) = self.corner
        (height, width) = self.patterns.shape[1:3]
        return residual[y : y + height, x : x + width]

    def remove(self, residual: np.ndarray) -> bool:
        """Take the sight out of the residual if it is there, and say whether it was."""
        part = self.within(residual)
        patterns = self.patterns.astype(np.float32)
        inside = self.inside
        now = part * inside / FEATURE_TOLERANCE
        known = patterns / FEATURE_TOLERANCE
        shared = np.einsum("lrcf,rcf->l", known, now)
        power = np.einsum("lrcf,lrcf->l", known, known) + 1e-6
        best = int((shared / np.sqrt(power)).argmax())
        if shared[best] <= _ALIKE * np.sqrt(power[best] * np.square(now).sum()):
            return False
        pattern = patterns[best] * min(shared[best] / power[best], 1 + _PLAY)
        play = _PLAY * cv2.dilate(np.abs(pattern), np.ones((3, 3), np.uint8))
        part -= pattern
        part -= np.clip(part, -play, play)
        return True
