"""Aligning a picture to a reference, and checking the result."""

import logging
from collections.abc import Iterable
from pathlib import Path

import cv2
import numpy as np

from sqdvision.imaging.features.weights import DINOV2, available, remedy
from sqdvision.imaging.pictures.decoder import as_picture
from sqdvision.imaging.pictures.picture import Size, shrink, to_8bit, to_grey
from sqdvision.imaging.registration.guesses import FEW_KEYPOINTS, MANY_KEYPOINTS, Described, guesses, zoomed_guesses
from sqdvision.imaging.registration.landmarks import Landmarks, frame_corners, project, structure
from sqdvision.imaging.registration.learnt_alignment import CONVINCING_PEAK, Likeness

ACCEPTED = 0.25  # The share of corners that must agree: a truck may hide the rest.
CONVINCING = 0.6  # Above this, no other alignment is worth looking for.
_NEARLY_ALL = 0.9
_SLIGHT = 0.025  # A turn or zoom that moves the rim of a corner's window by under a sixth of a pixel.
_PAIR_SIDE = 800

log = logging.getLogger(__name__)


class Aligner:
    """Aligns structure images to one reference, trying the cheap ways first."""

    def __init__(self, reference: np.ndarray, keypoints: int = FEW_KEYPOINTS) -> None:
        self.landmarks = Landmarks(reference)
        self._described = Described(reference, keypoints)

    def track(self, image: np.ndarray, guess: np.ndarray, *, levels: int = 2) -> tuple[np.ndarray, float]:
        """Refine `guess`, and return the result with its share of agreeing corners."""
        homography = guess
        for attempt in range(3):
            if not self._plausible(homography):
                return guess, 0.0
            refined = self.landmarks.refine(image, homography, levels=levels if attempt == 0 else 1)
            if refined is None or not self._plausible(refined):
                return guess, 0.0
            moves = self._moves(refined, homography)
            homography = refined
            if np.abs(moves).max() < 1.0:
                break
            # Tracking allows for a shift, so a second round pays only after a turn or zoom, or if corners were lost.
            slight = np.ptp(moves, axis=0).max() < _SLIGHT * max(self.landmarks.image.shape)
            if slight and (agreement := self.landmarks.agreement(image, homography)) >= _NEARLY_ALL:
                return homography, agreement
        return homography, self.landmarks.agreement(image, homography)

    def find(
        self, grey: np.ndarray, described: Described | None = None, *, slanted: bool = False
    ) -> tuple[np.ndarray, float]:
        """Search for the pose of a grey picture, and return the best with its share of agreeing corners."""
        rough = guesses(self._described, described or Described(structure(grey), self._described.most), slanted=slanted)
        return self.best_of(rough, grey, enough=CONVINCING if slanted else ACCEPTED)

    def best_of(self, rough: Iterable[np.ndarray], grey: np.ndarray, *, enough: float) -> tuple[np.ndarray, float]:
        """Refine rough guesses in turn, until one has `enough` agreeing corners."""
        best = (np.eye(3), 0.0)
        size = self.landmarks.image.shape[::-1]
        if self.landmarks.bare:
            return best
        for guess in filter(self._plausible, rough):
            # Local contrast depends on scale, so it is taken again once the zoom is undone.
            warped = cv2.warpPerspective(grey, guess, size, borderMode=cv2.BORDER_REPLICATE)
            image = structure(warped)
            step, _ = self.track(image, np.eye(3), levels=1)
            agreement = self.landmarks.agreement(image, step, outline=(step @ guess, grey.shape))
            best = max(best, (step @ guess, agreement), key=lambda result: result[1])
            if best[1] >= enough:
                break
        return best

    def _moves(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        corners = frame_corners(*self.landmarks.image.shape[::-1])
        return np.asarray(project(first @ np.linalg.inv(second), corners) - corners)

    def _plausible(self, homography: np.ndarray) -> bool:
        """A camera neither mirrors nor folds a view, nor zooms it over six times."""
        if not np.isfinite(homography).all() or abs(np.linalg.det(homography)) < 1e-9:
            return False
        height, width = self.landmarks.image.shape
        outline = project(np.linalg.inv(homography), frame_corners(width, height)).astype(np.float32)
        area = cv2.contourArea(outline, oriented=True) / (width * height)
        return bool(cv2.isContourConvex(outline)) and 1 / 36 < area < 36


def scaling(source: Size, target: Size) -> np.ndarray:
    """The homography of resizing, between pixel centres."""
    x, y = target[0] / source[0], target[1] / source[1]
    return np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])


def register(reference: np.ndarray | str | Path, picture: np.ndarray | str | Path) -> np.ndarray | None:
    """Align a picture to a reference, under shift, rotation, zoom and perspective.

    It is the wrong choice for a deep scene from a distant viewpoint, which no one homography fits. Where a season has
    changed every corner, patch features find the shift, to about a hundredth of the picture's width. Without their
    weights that step is left out, and a warning is logged.

    Parameters
    ----------
    reference, picture : array or path
        Grey or RGB.

    Returns
    -------
    ndarray or None
        The 3x3 homography from `picture` pixels to `reference` pixels, or None if none checks out.

    Examples
    --------
    >>> import sqdvision
    >>> from skimage import data
    >>> homography = sqdvision.register(data.camera()[:400, :400], data.camera()[10:410, 30:430])
    >>> homography[:2, 2].round().tolist()
    [30.0, 10.0]
    """
    pictures, scalings = [], []
    for given in (reference, picture):
        decoded = as_picture(given)
        scale = min(1.0, _PAIR_SIDE / max(decoded.size))
        size = (max(16, round(decoded.size[0] * scale)), max(16, round(decoded.size[1] * scale)))
        pictures.append(to_8bit(shrink(decoded.pixels, size)))
        scalings.append(scaling(decoded.size, size))
    greys = [to_grey(each) for each in pictures]
    found = _align_pair(greys[0], greys[1])
    if found is None:  # A close-up's fine corners are lost in a wide view, but not the other way round.
        backwards = _align_pair(greys[1], greys[0])
        found = None if backwards is None else np.linalg.inv(backwards)
    if found is None:
        if not available(DINOV2):
            log.warning("Only corners were tried, which seldom outlast a season. %s", remedy(DINOV2))
            return None
        found, peak = Likeness(pictures[0]).pose(pictures[1])
        if peak < CONVINCING_PEAK:
            return None
    homography = np.linalg.inv(scalings[0]) @ found @ scalings[1]
    return np.asarray(homography / homography[2, 2])


def _align_pair(reference: np.ndarray, grey: np.ndarray) -> np.ndarray | None:
    aligner = Aligner(structure(reference), MANY_KEYPOINTS)
    best = aligner.track(structure(grey), scaling(grey.shape[::-1], reference.shape[::-1]))
    if best[1] < CONVINCING:
        best = max(best, aligner.find(grey, slanted=True), key=lambda result: result[1])
    if best[1] < ACCEPTED:
        best = aligner.best_of(zoomed_guesses(reference, grey), grey, enough=ACCEPTED)
    return best[0] if best[1] >= ACCEPTED else None
