"""Rough guesses at an alignment, cheapest first. The caller checks each one."""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import cv2
import numpy as np

from sqdvision.imaging.registration.landmarks import FEWEST

FEW_KEYPOINTS, MANY_KEYPOINTS = 1000, 3000  # For watching, and for one pair of pictures.

Features = tuple[np.ndarray, np.ndarray | None]


class Described:
    """A structure image and its keypoints, which are found on first use and then serve every comparison.

    Matching costs the product of two images' counts, so `most` bounds what a picture that fits nowhere can cost.
    """

    def __init__(self, image: np.ndarray, most: int = FEW_KEYPOINTS) -> None:
        self.image = image
        self.most = most

    @cached_property
    def orb(self) -> Features:
        return _features(cv2.ORB_create(500, nlevels=4, edgeThreshold=15, patchSize=21), self.image)

    @cached_property
    def sift(self) -> Features:
        return _features(cv2.SIFT_create(self.most), self.image)


def guesses(reference: Described, picture: Described, *, slanted: bool = False) -> Iterator[np.ndarray]:
    """Yield homographies from `picture` to `reference`. `slanted` also tries steep changes of viewpoint."""
    yield from _match(picture.orb, reference.orb, cv2.NORM_HAMMING)
    if picture.image.shape == reference.image.shape:
        yield from _shifts(reference.image, picture.image)
    yield from _match(picture.sift, reference.sift, cv2.NORM_L2)
    for view, canvas in _slants(picture.image.shape) if slanted else ():
        slant = cv2.warpAffine(cv2.GaussianBlur(picture.image, (0, 0), 0.8), view[:2], canvas, borderValue=128)
        for guess in _match(Described(slant, picture.most).sift, reference.sift, cv2.NORM_L2):
            yield guess @ view


def zoomed_guesses(reference: np.ndarray, grey: np.ndarray) -> Iterator[np.ndarray]:
    """From plain grey pictures, since their local contrast is taken at one scale and so does not survive a zoom."""
    yield from _match(Described(grey, MANY_KEYPOINTS).sift, Described(reference, MANY_KEYPOINTS).sift, cv2.NORM_L2)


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


def _shifts(reference: np.ndarray, image: np.ndarray) -> Iterator[np.ndarray]:
    """Correlation needs no corners, so it still works on blurred pictures."""
    from skimage.registration import phase_cross_correlation

    pair = [each.astype(np.float32) - 128 for each in (reference, image)]
    if not all(each.any() for each in pair):
        return
    yield _translation(phase_cross_correlation(*pair, upsample_factor=4, normalization=None)[0])
    # Burnt-in text stays put when the camera turns, and may outweigh a faint scene. Masking costs, so it is done small.
    small = [cv2.pyrDown(cv2.pyrDown(each)) for each in pair]
    middle = np.zeros(small[0].shape, bool)
    rim = len(small[0]) // 5
    middle[rim : len(middle) - rim] = True
    yield _translation(4 * phase_cross_correlation(*small, reference_mask=middle, overlap_ratio=0.4)[0])


def _translation(shift: np.ndarray) -> np.ndarray:
    return np.array([[1, 0, shift[1]], [0, 1, shift[0]], [0, 0, 1]], np.float64)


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
