"""Finding the calibration pictures, and the parts of them, that are not quiet."""

import cv2
import numpy as np

from sqdvision.detector.methods.exemplars import quantised
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.background import predict
from sqdvision.detector.methods.local.place import fit_blocks
from sqdvision.imaging.features.pyramid import Pyramid, grown

_ODD_SHARE = 0.2  # Of the pictures. What shows in more, on and off, is a part of the place.
_UNBROKEN = 0.8  # Of the pictures from a thing's first to its last: with more, it came once and stayed.
_THING, _THING_RIM = 10.0, 5.0  # Standard deviations, at a thing's strongest patch and at its others.
_OWN_SHADE = 2.0  # Times the steady floor: how far a large thing itself shades and tints the rest of a room.
_LARGEST_THING = 0.3  # Of the watched area.


class Outliers:
    """Compares each picture with the median one. Exemplars would not do, since among them would be the odd ones."""

    def __init__(self, features: np.ndarray, watched: np.ndarray) -> None:
        spread = features[:: max(1, len(features) // 60)]
        seen = ~np.isnan(spread).all(axis=0)
        self._median = np.nan_to_num(np.where(seen, np.nanmedian(np.where(seen, spread, 0), axis=0), np.nan), nan=5.0)
        self._watched = watched & seen[..., 0]
        self._pyramid = Pyramid(watched.shape)
        self._fit_blocks = fit_blocks(self._watched)
        median, high = np.quantile([self._size(each) for each in spread], [0.5, 1 - _ODD_SHARE], axis=0, method="lower")
        # These quantiles of a Gaussian's size lie at 0.67 and 1.28 standard deviations.
        calm, usual = (self._variance(each) for each in (median / 0.67, high / 1.28))
        self._scores = []
        things = []
        for each in features:
            size = self._size(each)
            # Another light changes much of the picture a little, and then no patch is sure.
            drift = 4 * np.quantile(size[slice(*self._pyramid.starts[1:3])], 0.75, axis=0) ** 2
            doubt = drift + self._darkness(each) * settings.COARSENESS * settings.SLOW_LEVELS**2
            self._scores.append((size / np.sqrt(usual + doubt)).max())
            same_light = (drift <= (_OWN_SHADE * settings.SLOW_FLOOR) ** 2).all()
            things.append(self._thing_blocks((size / np.sqrt(calm + doubt)).max(axis=1)) & same_light)
        self._things = np.array(things)

    def odd_pictures(self) -> np.ndarray:
        """Those that show something which the rest do not."""
        usual, high = np.quantile(self._scores, [0.5, 1 - _ODD_SHARE], method="lower")
        return np.asarray(np.array(self._scores) > max(6.0, 3 * usual, 2 * high))

    def visitors(self) -> np.ndarray:
        """The blocks of each picture that show a thing which passed through, or which stood for a while."""
        things = self._things
        count = self._things.sum(axis=0)
        span = len(things) - things[::-1].argmax(axis=0) - things.argmax(axis=0)
        visited = (count < _ODD_SHARE * len(things)) | (count >= _UNBROKEN * span)
        return np.array([grown(each & visited, 2) for each in things])

    def _size(self, picture: np.ndarray) -> np.ndarray:
        """Of each patch's contrast about the median picture."""
        visible = self._watched & ~np.isnan(picture[..., 0])
        picture = np.where(np.isnan(picture), self._median, picture)
        noise = np.broadcast_to(settings.TYPICAL_NOISE, picture.shape)
        chosen = self._fit_blocks[visible.ravel()[self._fit_blocks]]
        predicted = predict(picture, [quantised(self._median)], chosen, noise)
        return np.abs(self._pyramid.contrast((picture - predicted) * visible[..., None]))

    def _variance(self, deviation: np.ndarray) -> np.ndarray:
        return np.asarray(self._pyramid.dilated(deviation**2).astype(np.float32) + settings.SLOW_FLOOR**2)

    def _darkness(self, picture: np.ndarray) -> np.ndarray:
        blocks = np.exp(-2 * np.nan_to_num(picture[..., 0], nan=5.0))
        return self._pyramid.join(self._pyramid.levels(blocks))[:, None]

    def _thing_blocks(self, scores: np.ndarray) -> np.ndarray:
        strong = self._pyramid.covered(scores > _THING)
        if not strong.any():
            return strong
        labels = cv2.connectedComponents(self._pyramid.covered(scores > _THING_RIM).view(np.uint8))[1]
        blocks = np.isin(labels, labels[strong])
        return np.asarray(blocks & (blocks.sum() < _LARGEST_THING * self._watched.sum()))
