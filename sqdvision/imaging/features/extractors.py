"""Patch features: the contract of an extractor, and the form in which its output is kept and compared."""

from functools import cache
from typing import Protocol

import cv2
import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.imaging.features import weights
from sqdvision.imaging.pictures.picture import shrink, to_rgb

DEFAULT_EXTRACTOR, NO_EXTRACTOR = "dinov2", "none"
FORMER_EXTRACTOR = "efficientnet"  # Stored models may name it.
NO_FEATURES = np.zeros(0, np.int8)
PATCHES = 432
"""In a picture of any size, which makes 24 by 18 of one in 4:3."""

_SIDE_MULTIPLE = 8


class Extractor(Protocol):
    """Describes each part of a picture. It is built as `Class()`, once in a process, and threads share it."""

    def extract(self, pixels: np.ndarray) -> np.ndarray:
        """From uint8 (height, width, 3) RGB, with sides that are multiples of 8, to (rows, columns, channels)."""


def weights_of(extractor: str) -> str:
    """Which weights make its features. Those of other weights cannot be compared with them."""
    return f"{weights.DINOV2.repository} {weights.DINOV2.sha256}" if extractor == DEFAULT_EXTRACTOR else extractor


def can_describe(extractor: str) -> bool:
    return weights.available(weights.DINOV2) if extractor == DEFAULT_EXTRACTOR else extractor != NO_EXTRACTOR


def patch_grid(shape: tuple[int, ...], patches: int = PATCHES) -> tuple[int, int]:
    """The rows and columns of patches for a picture, or a map of its blocks, of this shape."""
    rows = max(1, round(np.sqrt(patches * shape[0] / shape[1])))
    return rows, max(1, round(patches / rows))


def describe(extractor: str, pixels: np.ndarray, seen: np.ndarray) -> np.ndarray:
    """Return int8 (rows, columns, channels). `seen` marks the patches to describe, and the others are zero.

    The picture's mean feature is taken off, and with it most of the light. Only a feature's direction is kept.
    """
    features = _resampled(_extracted(extractor, pixels), seen.shape)
    return quantised_directions((features - features[seen if seen.any() else ~seen].mean(axis=0)) * seen[..., None])


def quantised_directions(features: np.ndarray) -> np.ndarray:
    """(rows, columns, channels) as int8, with each patch on a scale of its own."""
    largest = np.abs(features).max(axis=2, keepdims=True)
    return np.asarray((features * (127 / np.maximum(largest, 1e-12))).round().astype(np.int8))


def cosine_distances(features: np.ndarray, others: np.ndarray) -> np.ndarray:
    """Of each patch from the same one in `others`, along the last axis. NaN where either was not described."""
    own, other = features.astype(np.float32), others.astype(np.float32)
    power = np.einsum("...f,...f", own, own) * np.einsum("...f,...f", other, other)
    cosine = np.einsum("...f,...f", own, other) / np.sqrt(np.maximum(power, 1))
    return np.where(power > 0, 1 - cosine, np.float32(np.nan))


def on_blocks(patches: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """A map of patches, drawn smoothly on a grid of blocks."""
    return np.asarray(cv2.resize(patches.astype(np.float32), (shape[1], shape[0]), interpolation=cv2.INTER_LINEAR))


def on_patches(blocks: np.ndarray) -> np.ndarray:
    """The mean of a map of blocks over each patch."""
    rows, columns = patch_grid(blocks.shape)
    return np.asarray(cv2.resize(blocks.astype(np.float32), (columns, rows), interpolation=cv2.INTER_AREA))


def _extracted(extractor: str, pixels: np.ndarray) -> np.ndarray:
    height, width = (max(1, round(side / _SIDE_MULTIPLE)) * _SIDE_MULTIPLE for side in pixels.shape[:2])
    shared = _shared(extractor)
    try:
        features = np.ascontiguousarray(shared.extract(shrink(to_rgb(pixels), (width, height))), np.float32)
        if features.ndim != 3 or not features.size or not np.isfinite(features).all():
            raise ValueError("it must give finite numbers of shape (rows, columns, channels)")
    except Exception as error:
        raise SqdvisionError(
            f"The extractor {extractor!r} failed ({type(error).__name__}: {error}). Mend it, or calibrate with another."
        ) from error
    return features


def _resampled(features: np.ndarray, grid: tuple[int, ...]) -> np.ndarray:
    if features.shape[:2] == grid:
        return features
    planes = np.ascontiguousarray(features.transpose(2, 0, 1))
    return np.dstack([cv2.resize(each, (grid[1], grid[0]), interpolation=cv2.INTER_AREA) for each in planes])


@cache
def _shared(extractor: str) -> Extractor:
    return registry().make("extractor", extractor)
