"""Burnt-in clocks. Calibration sees the seconds tick, but the hour and the date will turn too."""

import cv2
import numpy as np

from sqdvision.density.pyramid import Pyramid

Span = tuple[int, int, int, int]
"""Top, bottom, left and right, in blocks."""

_MARGIN = 0.2  # Of the height, at the top and at the bottom.
_REACH = 0.6  # Of the width, to each side of the ticking digits.


def find_clocks(variance: np.ndarray, floor: float) -> list[Span]:
    """Small spots near the top or the bottom that are far more restless than all around them."""
    rows, columns = variance.shape
    around = cv2.resize(cv2.medianBlur(np.ascontiguousarray(variance[::3, ::3]), 5), (columns, rows))
    restless = variance > 25 * np.maximum(around, floor**2)
    _, labels, bounds, _ = cv2.connectedComponentsWithStats(restless.astype(np.uint8))
    clocks = []
    for label, (left, top, width, height, _) in enumerate(bounds.tolist()[1:], 1):
        own = np.where(labels == label, variance, 0).max(axis=1)
        digits = np.flatnonzero(own > own.max() / 8)
        at_margin = digits[-1] < _MARGIN * rows or digits[0] >= (1 - _MARGIN) * rows
        if at_margin and len(digits) <= 2 + rows / 10 and width <= 8 + columns / 4 and own.max() > (5 * floor) ** 2:
            clocks.append((top, top + height, left, left + width))
    return clocks


def along_clocks(pyramid: Pyramid, variance: np.ndarray, clocks: list[Span]) -> np.ndarray:
    """Lend the ticking digits' variance, and more, to the rest of their line."""
    lent = variance.copy()
    for level, (source, target) in enumerate(zip(pyramid.split(variance), pyramid.split(lent), strict=True)):
        for clock in clocks:
            top, bottom, left, right = (edge >> level for edge in clock)
            reach, margin = int(_REACH * source.shape[1]), 1 if level else 2
            # With a margin: other digits reach higher and lower than those that ticked.
            line = target[max(0, top - margin) : bottom + margin, max(0, left - reach) : right + reach]
            np.maximum(line, 3 * source[top : bottom + 1, left : right + 1].max(axis=(0, 1)), out=line)
    return np.asarray(lent * (variance > 0))
