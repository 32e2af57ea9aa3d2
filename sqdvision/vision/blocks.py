"""Block means: a picture as a small grid of numbers."""

import cv2
import numpy as np

from sqdvision.kernels import kernel
from sqdvision.pictures.picture import Size, to_grey, to_rgb

BLOCK = 4
FEATURES = 4
"""Brightness, redness, blueness and texture. All are logarithms, so a change of light only shifts them."""

_DARK_LEVEL = 10.0  # Added before the logarithm, which would blow up the noise near black.
_TO_LEVELS = np.array([[0.299, 0.587, 0.114, _DARK_LEVEL], [1, 0, 0, _DARK_LEVEL], [0, 0, 1, _DARK_LEVEL]], np.float32)
_TO_RATIOS = np.array([[1, 0, 0, 0], [-1, 1, 0, 0], [-1, 0, 1, 0], [0, 0, 0, 1]], np.float32)


def grid_size(size: Size) -> Size:
    return size[0] // BLOCK, size[1] // BLOCK


def block_means(values: np.ndarray) -> np.ndarray:
    """The float32 mean of each whole block."""
    width, height = grid_size((values.shape[1], values.shape[0]))
    whole = values[: height * BLOCK, : width * BLOCK]
    half = cv2.resize(whole, (2 * width, 2 * height), interpolation=cv2.INTER_AREA)
    return np.asarray(cv2.resize(half.astype(np.float32), (width, height), interpolation=cv2.INTER_AREA))


def block_features(pixels: np.ndarray, seen: np.ndarray | None = None) -> np.ndarray:
    """Return (rows, columns, FEATURES), NaN in each block that is not wholly `seen`."""
    levels = cv2.transform(to_rgb(block_means(pixels)), _TO_LEVELS)
    across, down = cv2.spatialGradient(cv2.GaussianBlur(to_grey(pixels), (3, 3), 0))
    rows, columns = levels.shape[:2]
    slopes = np.zeros((rows, across.shape[1]), np.float32)
    _sum_slopes(*(each[: rows * BLOCK].reshape(rows, BLOCK, -1) for each in (across, down)), slopes)
    slope = cv2.resize(slopes[:, : columns * BLOCK], (columns, rows), interpolation=cv2.INTER_AREA) / (8 * BLOCK)
    texture = (slope + 0.5) / levels[..., 0] + 0.015
    features = cv2.transform(np.log(cv2.merge([levels, texture])), _TO_RATIOS)
    if seen is not None:
        features[block_means(seen) < 255] = np.nan
    return np.asarray(features)


@kernel(across="int16[rows, 4, width]", down="int16[rows, 4, width]", slopes="out float32[rows, width]")
def _sum_slopes(across: np.ndarray, down: np.ndarray, slopes: np.ndarray) -> None:
    """The gradient's magnitude, summed down each row of blocks."""
    for row in range(len(slopes)):
        for line in range(4):
            for x in range(slopes.shape[1]):
                slopes[row, x] += np.sqrt(np.float32(across[row, line, x]) ** 2 + np.float32(down[row, line, x]) ** 2)


def brightness(features: np.ndarray) -> np.ndarray:
    """Each block's mean grey level, 0 to 255."""
    return np.asarray(np.exp(features[..., 0]) - _DARK_LEVEL)
