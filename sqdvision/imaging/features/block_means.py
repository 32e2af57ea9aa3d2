"""Block means: a picture as a small grid of numbers."""

import cv2
import numpy as np

from sqdvision.imaging.pictures.picture import Size, to_grey, to_rgb

BLOCK = 4
FEATURES = 4
"""Brightness, redness, blueness and texture. All are logarithms, so a change of light only shifts them."""

FEATURE_TOLERANCE = np.array([0.03, 0.025, 0.025, 0.15], np.float32)
"""How far each feature may stray in a steady scene. 0.03 is a change of 3%."""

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
    across, down = (
        each.astype(np.float32) for each in cv2.spatialGradient(cv2.GaussianBlur(to_grey(pixels), (3, 3), 0))
    )
    # `cv2.magnitude` rounds by where the arrays lie in memory, so a run could not be repeated exactly.
    slope = block_means(np.sqrt(across * across + down * down)) / 8
    texture = (slope + 0.5) / levels[..., 0] + 0.015
    features = cv2.transform(np.log(cv2.merge([levels, texture])), _TO_RATIOS)
    if seen is not None:
        features[block_means(seen) < 255] = np.nan
    return np.asarray(features)


def brightness(features: np.ndarray) -> np.ndarray:
    """Each block's mean grey level, 0 to 255."""
    return np.asarray(np.exp(features[..., 0]) - _DARK_LEVEL)


def colours(features: np.ndarray) -> np.ndarray:
    """Each block's mean colour, as uint8 RGB."""
    grey = brightness(features)
    red, blue = (np.exp(features[..., 0] + features[..., at]) - _DARK_LEVEL for at in (1, 2))
    green = (grey - _TO_LEVELS[0, 0] * red - _TO_LEVELS[0, 2] * blue) / _TO_LEVELS[0, 1]
    return np.asarray(np.dstack([red, green, blue]).round().clip(0, 255).astype(np.uint8))


def spot_within(mask: np.ndarray, random: np.random.Generator) -> tuple[float, float]:
    """A pixel that lies well inside a mask of blocks."""
    depth = cv2.distanceTransform(np.pad(mask, 1).astype(np.uint8), cv2.DIST_C, 3)[1:-1, 1:-1]
    row, column = random.choice(np.argwhere(depth >= min(5, depth.max())))
    return (column + 0.5) * BLOCK, (row + 0.5) * BLOCK


def quantile(values: np.ndarray, share: float = 0.5) -> np.ndarray:
    """The upper median, or another quantile, along the last axis, at a fraction of `np.median`'s cost."""
    at = int(values.shape[-1] * share)
    return np.asarray(np.partition(values, at)[..., at])
