"""Rough guesses at an alignment, cheapest first. The caller checks each one."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from sqdvision.vision.landmarks import FEWEST

Features = tuple[np.ndarray, np.ndarray | None]


class Search:
    """Finds a picture's pose with no earlier one to start from."""

    def __init__(self, reference: np.ndarray) -> None:
        self.reference = reference

    def guesses(self, image: np.ndarray, *, slanted: bool = False) -> Iterator[np.ndarray]:
        """Yield homographies from `image` to the reference. `slanted` also tries steep changes of viewpoint."""
        yield from _match(_features(_orb(), image), self._orb_features, cv2.NORM_HAMMING)
        if image.shape == self.reference.shape:
            yield _shift(self.reference, image)
        yield from _match(_features(_sift(), image), self._sift_features, cv2.NORM_L2)
        if slanted:
            for view in _slants(image.shape):
                slant = cv2.warpAffine(cv2.GaussianBlur(image, (0, 0), 0.8), view[0][:2], view[1], borderValue=128)
                for guess in _match(_features(_sift(), slant), self._sift_features, cv2.NORM_L2):
                    yield guess @ view[0]

    @cached_property
    def _orb_features(self) -> Features:
        return _features(_orb(), self.reference)

    @cached_property
    def _sift_features(self) -> Features:
        return _features(_sift(), self.reference)


def zoomed_guesses(reference: np.ndarray, grey: np.ndarray) -> Iterator[np.ndarray]:
    """From plain grey pictures, since their local contrast is taken at one scale and so does not survive a zoom."""
    yield from _match(_features(_sift(), grey), _features(_sift(), reference), cv2.NORM_L2)


def _orb() -> Any:
    return cv2.ORB_create(500, nlevels=4, edgeThreshold=15, patchSize=21)


def _sift() -> Any:
    return cv2.SIFT_create(3000)


def _features(detector: Any, image: np.ndarray) -> Features:
    keypoints, descriptors = detector.detectAndCompute(image, None)
    return np.array([keypoint.pt for keypoint in keypoints], np.float32), descriptors


def _match(picture: Features, reference: Features, norm: int) -> Iterator[np.ndarray]:
    if min(len(picture[0]), len(reference[0])) < FEWEST:
        return
    pairs = cv2.BFMatcher(norm).knnMatch(picture[1], reference[1], k=2)
    matches = {best.trainIdx: best.queryIdx for best, other in pairs if best.distance < 0.85 * other.distance}
    if len(matches) < FEWEST:
        return
    homography, inliers = cv2.findHomography(
        picture[0][list(matches.values())], reference[0][list(matches)], cv2.USAC_MAGSAC, 3.0, maxIters=5000
    )
    if homography is not None and inliers.sum() >= FEWEST:
        yield homography


def _shift(reference: np.ndarray, image: np.ndarray) -> np.ndarray:
    """Phase correlation needs no corners, so it still works on blurred pictures."""
    from skimage.registration import phase_cross_correlation

    # The small offset keeps a flat picture from dividing by zero.
    rows, columns = phase_cross_correlation(reference - 128.1, image - 128.1, normalization=None)[0]
    return np.array([[1, 0, columns], [0, 1, rows], [0, 0, 1]], np.float64)


def _slants(shape: tuple[int, ...]) -> Iterator[tuple[np.ndarray, tuple[int, int]]]:
    """Maps that stretch a picture as a turn of about 60 degrees would undo, each with its canvas."""
    corners = np.array([[0, 0], [shape[1], 0], [shape[1], shape[0]], [0, shape[0]]])
    for angle in np.radians(range(0, 180, 30)):
        along = np.array([np.cos(angle), np.sin(angle)])
        view = np.eye(3)
        view[:2, :2] -= 0.55 * np.outer(along, along)
        moved = corners @ view[:2, :2].T
        view[:2, 2] = -moved.min(axis=0)
        width, height = np.ceil(np.ptp(moved, axis=0)).astype(int)
        yield view, (int(width), int(height))
