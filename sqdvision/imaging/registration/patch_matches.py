"""Aligning two visits to a place by their deep patch features, and telling whether it is one place at all."""

from dataclasses import dataclass

import cv2
import numpy as np

from sqdvision.imaging.features.deep_patches import directions, positions

LEAST_SUPPORT = 12.0
"""Two visits in different seasons reached 19 or more, and views of different places up to 10."""

_SURROUND = 7  # Patches, whose mean is taken off. All streets have sky above and tarmac below, so that must not count.
_CHANCE = 0.3  # The cosine that patches of different places reach.
_INLIER, _STRAY = 1.5, 6.0  # Patches off the map, up to which a pair supports it, and from which a pair is wrong.
_FEWEST_PAIRS = 8
_MOST_ZOOM, _MOST_SQUASH = 3.0, 1.3
_MOST_ROLL = np.radians(25)  # Past that the features of a thing are no longer its own, so corners must turn it first.
_ESTIMATORS = cv2.estimateAffine2D, cv2.estimateAffinePartial2D


@dataclass(frozen=True)
class PatchMatch:
    """Lengths are in patches."""

    affine: np.ndarray  # (2, 3), from a patch's column and row in the later picture to those in the earlier one
    errors: np.ndarray  # how far things lie from where that puts them, across and down, mostly by parallax
    support: float  # the sum of how alike the pairs are that agree with it

    @property
    def backwards(self) -> "PatchMatch":
        return PatchMatch(cv2.invertAffineTransform(self.affine), self.errors, self.support)

    def moved(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(points @ self.affine[:, :2].T + self.affine[:, 2], np.float32)


def match_patches(earlier: np.ndarray, later: np.ndarray) -> PatchMatch | None:
    """Fit a map to the patches that are each other's nearest. None if the two do not plainly show one place."""
    cosines = _details(later) @ _details(earlier).T
    nearest = cosines.argmax(axis=1)
    mutual = np.flatnonzero((cosines.argmax(axis=0)[nearest] == np.arange(len(nearest))) & (cosines.max(axis=1) > 0))
    if len(mutual) < _FEWEST_PAIRS:
        return None
    sources, targets = positions(later)[mutual], positions(earlier)[nearest[mutual]]
    # Strong parallax can squash a free map. Then one that only turns, zooms and shifts is nearer to the truth.
    fits = (each(sources, targets, ransacReprojThreshold=_INLIER)[0] for each in _ESTIMATORS)
    if (affine := next(filter(_is_plausible, fits), None)) is None:
        return None
    offsets = np.abs(sources @ affine[:, :2].T + affine[:, 2] - targets)
    errors = np.linalg.norm(offsets, axis=1)
    support = float(np.maximum(cosines[mutual, nearest[mutual]] - _CHANCE, 0)[errors <= _INLIER].sum())
    if support < LEAST_SUPPORT:
        return None
    return PatchMatch(affine, np.quantile(offsets[errors < _STRAY], 0.8, axis=0), support)


def patches_to_pixels(features: np.ndarray, size: tuple[int, ...]) -> np.ndarray:
    """The homography from a patch's column and row to the pixels of a picture of this width and height."""
    x, y = size[0] / features.shape[1], size[1] / features.shape[0]
    return np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])


def _details(features: np.ndarray) -> np.ndarray:
    """The directions in which patches differ from those around them."""
    from scipy.ndimage import uniform_filter

    units = directions(features).reshape(features.shape)
    shown = features.any(axis=2, keepdims=True).astype(np.float32)
    sums, counts = (uniform_filter(each, (_SURROUND, _SURROUND, 1), mode="mirror") for each in (units, shown))
    return directions((units - sums / np.maximum(counts, 1e-3)) * shown)


def _is_plausible(affine: np.ndarray | None) -> bool:
    if affine is None or np.linalg.det(affine[:, :2]) <= 0:
        return False
    if abs(np.arctan2(affine[1, 0] - affine[0, 1], affine[0, 0] + affine[1, 1])) > _MOST_ROLL:
        return False
    most, least = np.linalg.svd(affine[:, :2], compute_uv=False)
    return bool(least > 1 / _MOST_ZOOM and most < min(_MOST_ZOOM, _MOST_SQUASH * least))
