"""How unlike earlier visits each part of a picture is. A patch meets its best match nearby, so a rough pose serves."""

import hashlib
import io
from collections.abc import Sequence
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from sqdvision.files import cached_bytes
from sqdvision.imaging.features.dinov2 import CHANNELS, PATCH, patch_features
from sqdvision.imaging.features.gallery import spread
from sqdvision.imaging.features.weights import DINOV2
from sqdvision.imaging.pictures.picture import shrink, to_rgb

_LAYERS = 12  # The last says most of what a patch is, and least of the season.
_PATCHES = 864  # With half as many, a distant person is lost among the leaves.
_MOST_VISITS = 16
_REACH = 0.25  # Of the frame's longer side. Near things shift by so much when a vehicle stands elsewhere.
_SMOOTHING = 0.7  # Patches.
_LEAST_PLAIN = 0.255  # The cosine distance that nine in ten unchanged monthly visits stay under.
_VISITOR = 0.7  # Of that.
_MOST_USUAL = 0.4  # A median distance. Past it, too little of the range is left for a thing.
_OVER_USUAL = 1.25  # Times the median peak of calibration's own visits, for a place that varies more.


class NearbyPatches:
    """Of some uint8 pictures of one frame. Making it runs the network."""

    def __init__(self, visits: Sequence[np.ndarray]) -> None:
        visits = spread(visits, _MOST_VISITS)
        sources = [Path(__file__).read_bytes(), DINOV2.sha256.encode(), *(each.tobytes() for each in visits)]
        name = f"visits-{hashlib.sha256(b''.join(sources)).hexdigest()[:24]}"
        with np.load(io.BytesIO(cached_bytes(name, partial(_saved, visits)))) as saved:
            self._features = saved["features"]
            self._plain = max(_LEAST_PLAIN, _OVER_USUAL * float(saved["usual"]))

    def novelty(self, pixels: np.ndarray, to_frame: np.ndarray, frame_size: tuple[int, ...]) -> np.ndarray | None:
        """A value for each pixel of the frame, where 1 is a plain thing. `to_frame` is the picture's homography.

        The picture is described as it was taken, since warping would cut a thing at the frame's rim. None means that
        all of it is so new that no thing could stand out.
        """
        rows, columns = self._features.shape[1:3]
        features = _described(pixels, rows, columns)
        to_patches = np.diag([columns / frame_size[0], rows / frame_size[1], 1])
        from_patches = np.diag([pixels.shape[1] / columns, pixels.shape[0] / rows, 1])
        places = cv2.perspectiveTransform(_middles(rows, columns)[None], to_patches @ to_frame @ from_patches)[0]
        distances = _distances(features, places, self._features)
        if np.median(distances) > _MOST_USUAL:
            return None
        novelty = cv2.resize(_levelled(distances) / self._plain, pixels.shape[1::-1])
        return np.asarray(cv2.warpPerspective(novelty, to_frame, frame_size))


def _saved(visits: list[np.ndarray]) -> bytes:
    height, width = visits[0].shape[:2]
    rows = max(1, round(np.sqrt(_PATCHES * height / width)))
    features = np.stack([_described(each, rows, _PATCHES // rows) for each in visits]).astype(np.float16)
    places = _middles(*features.shape[1:3])
    apart = np.stack(
        [_levelled(_distances(each, places, np.delete(features, at, axis=0))) for at, each in enumerate(features)]
    )
    features[apart > _VISITOR * _LEAST_PLAIN] = 0  # Or somebody who passed in one visit would hide all later people.
    np.savez(saved := io.BytesIO(), features=features, usual=np.median(apart.max(axis=(1, 2))))
    return saved.getvalue()


def _described(pixels: np.ndarray, rows: int, columns: int) -> np.ndarray:
    features = patch_features(to_rgb(shrink(pixels, (columns * PATCH, rows * PATCH))), _LAYERS)
    return np.asarray(features / np.linalg.norm(features, axis=2, keepdims=True))


def _middles(rows: int, columns: int) -> np.ndarray:
    return np.indices((rows, columns))[::-1].reshape(2, -1).T + 0.5


def _distances(features: np.ndarray, places: np.ndarray, visits: np.ndarray) -> np.ndarray:
    """Each patch's cosine distance from its best match. `places` is in patches."""
    rows, columns = features.shape[:2]
    places = np.clip(places, 0, (columns, rows))
    near = np.linalg.norm(places[:, None] - _middles(rows, columns), axis=2) <= _REACH * max(rows, columns)
    own = features.reshape(-1, CHANNELS).astype(np.float32)
    best = np.full(len(own), -1, np.float32)
    for visit in visits:
        cosines = own @ visit.reshape(-1, CHANNELS).astype(np.float32).T
        best = np.maximum(best, cosines.max(axis=1, where=near, initial=-1))
    return 1 - best.reshape(rows, columns)


def _levelled(distances: np.ndarray) -> np.ndarray:
    """Smoothed, and less the median, which is the season's."""
    return np.asarray(cv2.GaussianBlur(distances, (0, 0), _SMOOTHING) - np.median(distances))
