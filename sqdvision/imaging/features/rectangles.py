"""Rectangles, given as left, top, right and bottom."""

from collections.abc import Sequence

import cv2
import numpy as np

Rectangle = tuple[float, float, float, float]


def bounds(mask: np.ndarray) -> Rectangle:
    x, y, width, height = cv2.boundingRect(mask.view(np.uint8))
    return x, y, x + width, y + height


def area(rectangle: Sequence[float]) -> float:
    return max(rectangle[2] - rectangle[0], 0) * max(rectangle[3] - rectangle[1], 0)


def centre(rectangle: Sequence[float]) -> np.ndarray:
    return np.array([rectangle[0] + rectangle[2], rectangle[1] + rectangle[3]]) / 2


def centres(rectangles: np.ndarray) -> np.ndarray:
    """Of (rectangles, 4), like the next two."""
    return np.asarray((rectangles[:, :2] + rectangles[:, 2:]) / 2)


def areas(rectangles: np.ndarray) -> np.ndarray:
    return np.asarray((rectangles[:, 2:] - rectangles[:, :2]).prod(axis=1))


def common_areas(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Of each of the first with each of the second."""
    sides = np.minimum(first[:, None, 2:], second[:, 2:]) - np.maximum(first[:, None, :2], second[:, :2])
    return np.asarray(np.maximum(sides, 0).prod(axis=2))


def size(rectangle: Sequence[float]) -> float:
    """The side of a square of the same area."""
    return float(np.sqrt(area(rectangle)))


def longer_side(rectangle: Sequence[float]) -> float:
    return max(rectangle[2] - rectangle[0], rectangle[3] - rectangle[1])


def share_within(inner: Sequence[float], outer: Sequence[float]) -> float:
    """
    >>> share_within((0, 0, 2, 2), (1, 0, 9, 9))
    0.5
    """
    return _common_area(inner, outer) / max(area(inner), 1e-9)


def overlap(first: Sequence[float], second: Sequence[float]) -> float:
    """Intersection over union.

    >>> overlap((0, 0, 3, 1), (1, 0, 4, 1))
    0.5
    """
    common = _common_area(first, second)
    return common / max(area(first) + area(second) - common, 1e-9)


def covered(rectangle: Sequence[float], shape: tuple[int, ...]) -> np.ndarray:
    """The cells of a map that the rectangle touches, and one at least."""
    left, top = (int(np.clip(rectangle[axis], 0, shape[1 - axis] - 1)) for axis in (0, 1))
    cells = np.zeros(shape[:2], bool)
    cells[top : max(top + 1, int(np.ceil(rectangle[3]))), left : max(left + 1, int(np.ceil(rectangle[2])))] = True
    return cells


def _common_area(first: Sequence[float], second: Sequence[float]) -> float:
    return area((*map(max, first[:2], second[:2]), *map(min, first[2:], second[2:])))
