"""Things that calibration paints into quiet pictures, to learn what an anomaly gives at this place."""

from dataclasses import dataclass, replace
from itertools import product

import numpy as np

from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.densities import Densities
from sqdvision.detector.methods.local.reader import read_picture
from sqdvision.detector.methods.local.state import LocalState
from sqdvision.detector.methods.scene import Frame
from sqdvision.imaging.features.block_means import BLOCK, block_features, spot_within
from sqdvision.imaging.pictures.painted_anomalies import Painter, stain, thing

_WIDTHS = (0.04, 0.08, 0.16)  # Shares of the frame's shorter side.
_CONTRASTS = (0.05, 0.1, 0.2, 0.4)
_REPEATS = 3


@dataclass(frozen=True)
class Painting:
    paint: Painter
    width: float
    contrast: float

    def observation(
        self, picture: BlockPicture, pixels: np.ndarray, state: LocalState, random: np.random.Generator
    ) -> float:
        """The strongest at its place, when it goes the way of any other picture."""
        place = picture.place
        x, y = spot_within(place.ground(picture.visible), random)
        radius = self.width * min(pixels.shape[:2]) / 2
        features = block_features(self.paint(pixels, x, y, radius, self.contrast, random))
        features[~picture.visible] = picture.frame.features[~picture.visible]
        reading = read_picture(replace(picture, frame=Frame(features)), state, Densities())
        rows, columns = np.divmod(reading.places, place.watched.shape[1])
        near = np.hypot(BLOCK * (columns + 0.5) - x, BLOCK * (rows + 0.5) - y) <= 1.5 * radius + 2 * BLOCK
        return float(reading.observations[near, 0].max())


STAINS = [Painting(stain, width, contrast) for _, width, contrast in product(range(_REPEATS), _WIDTHS, _CONTRASTS)]
THINGS = [Painting(thing, width, 1.0) for _, width in product(range(_REPEATS), _WIDTHS[1:])]
