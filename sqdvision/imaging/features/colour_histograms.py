"""A thing's colours, by which it is known again after it has turned or changed its size."""

import cv2
import numpy as np

from sqdvision.imaging.pictures.picture import to_rgb

_SIDE = 20  # Pixels that a thing is shrunk to.
_BRIGHTNESS_BINS, _COLOUR_BINS = 6, 5
_COLOUR_STEP = 12  # Levels between two bins. Most things are drab, so the bins crowd round grey.
_WINDOW = np.hanning(_SIDE + 2)[1:-1]
_WEIGHTS = np.outer(np.sqrt(_WINDOW), _WINDOW).ravel()  # The rim of a box, and most of all its sides, is background.


def colour_histogram(crop: np.ndarray) -> np.ndarray:
    """The roots of the shares of each colour. One less the dot product of two is their squared Hellinger distance."""
    small = cv2.resize(to_rgb(crop), (_SIDE, _SIDE), interpolation=cv2.INTER_AREA)
    brightness, *colours = cv2.cvtColor(small, cv2.COLOR_RGB2YCrCb).reshape(-1, 3).T.astype(np.float32)
    levels = _shared_out(np.sqrt(brightness / 255) * (_BRIGHTNESS_BINS - 1), _BRIGHTNESS_BINS)
    reds, blues = (_shared_out((each - 128) / _COLOUR_STEP + _COLOUR_BINS // 2, _COLOUR_BINS) for each in colours)
    counts = np.einsum("pl,pr,pb->lrb", _WEIGHTS[:, None] * levels, reds, blues).ravel()
    return np.asarray(np.sqrt(counts / counts.sum()), np.float32)


def _shared_out(positions: np.ndarray, bins: int) -> np.ndarray:
    """(pixels, bins): each counts for the two nearest, so that a slight change of light moves little."""
    return np.asarray(np.maximum(1 - np.abs(positions.clip(0, bins - 1)[:, None] - np.arange(bins)), 0))
