"""Patch features that say what a patch shows, whatever the viewpoint and the season. Revisits are judged by them."""

import hashlib
import threading
from collections import OrderedDict

import cv2
import numpy as np

from sqdvision.imaging.features import dinov2
from sqdvision.imaging.features.extractors import patch_grid, quantised_directions
from sqdvision.imaging.pictures.picture import shrink, to_rgb

LAYERS = 11  # Of DINOv2's 12. Earlier ones tell more of the light, and the last one more of the whole picture.
PATCHES = 700
_BLACK, _WHITE = 4, 248  # Grey levels, past which a pixel shows nothing.
_MOST_BLANK = 0.6  # Of a patch's pixels.
_REMEMBERED = 24  # Pictures. Calibration and the search for a photograph's place ask for each several times.

_lock = threading.Lock()
_recent: OrderedDict[bytes, np.ndarray] = OrderedDict()


def resized(pixels: np.ndarray) -> np.ndarray:
    """A uint8 picture as the network is shown it."""
    rows, columns = patch_grid(pixels.shape, PATCHES)
    return to_rgb(shrink(pixels, (columns * dinov2.PATCH, rows * dinov2.PATCH)))


def deep_patches(pixels: np.ndarray) -> np.ndarray:
    """From a uint8 picture to int8 (rows, columns, channels). A patch that is black or burnt out is zero."""
    pixels = np.ascontiguousarray(resized(pixels))
    key = hashlib.sha256(pixels.tobytes() + repr(pixels.shape).encode()).digest()
    with _lock:
        if key in _recent:
            return _recent[key]
    features = dinov2.patch_features(pixels, LAYERS)
    blank = (pixels.max(axis=2) < _BLACK) | ((pixels > _WHITE).sum(axis=2) >= 2)  # A sky burns out red last.
    shown = cv2.resize(blank.astype(np.float32), features.shape[1::-1], interpolation=cv2.INTER_AREA) < _MOST_BLANK
    features = quantised_directions(features * shown[..., None])
    features.flags.writeable = False
    with _lock:
        _recent[key] = features
        while len(_recent) > _REMEMBERED:
            _recent.popitem(last=False)
    return features


def directions(features: np.ndarray) -> np.ndarray:
    """(patches, channels) of length 1, or of length 0 where a patch shows nothing."""
    rows = features.reshape(-1, features.shape[-1]).astype(np.float32)
    return np.asarray(rows / np.maximum(np.linalg.norm(rows, axis=1, keepdims=True), 1e-6))


def positions(features: np.ndarray) -> np.ndarray:
    """(patches, 2): the column and the row of each."""
    return np.indices(features.shape[:2], np.float32)[::-1].reshape(2, -1).T.copy()
