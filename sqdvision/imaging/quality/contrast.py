"""Where fog or a cover has taken a revisit's contrast. Its patch features would take that for a change of season."""

from collections.abc import Sequence

import cv2
import numpy as np

from sqdvision.imaging.pictures.picture import shrink, to_grey

_TILES = (8, 6)
_SIZE = (320, 240)
_LEAST_CONTRAST = 0.25  # Of a tile's usual. Seasons leave more, and fog or a cover less.
_FLAT = 0.02  # The contrast of a tile that never shows much, such as one of sky.


def usual_contrast(visits: Sequence[np.ndarray]) -> np.ndarray:
    return np.asarray(np.quantile([_contrast(each) for each in visits], 0.25, axis=0))


def washed_out(pixels: np.ndarray, usual: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """The tiles that have lost it, as a map of this shape."""
    lost = (_contrast(pixels) < _LEAST_CONTRAST * usual) & (usual > _FLAT)
    return np.asarray(cv2.resize(lost.view(np.uint8), (shape[1], shape[0]), interpolation=cv2.INTER_NEAREST) > 0)


def _contrast(pixels: np.ndarray) -> np.ndarray:
    """Each tile's mean detail as a share of its brightness, at a scale that leaves out a sensor's noise."""
    light = np.log(cv2.pyrDown(shrink(to_grey(pixels), _SIZE)).astype(np.float32) + 16)
    return np.asarray(cv2.resize(np.abs(light - cv2.blur(light, (7, 7))), _TILES, interpolation=cv2.INTER_AREA))
