"""What calibration measured of a place, apart from its exemplars. Maps are of blocks."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.exemplars import thumbnail_size
from sqdvision.detector.methods.local import settings
from sqdvision.imaging.features.block_means import FEATURES, quantile
from sqdvision.imaging.features.extractors import on_patches
from sqdvision.imaging.features.pyramid import Pyramid


@dataclass(frozen=True)
class Place:
    watched: np.ndarray
    mean: np.ndarray  # (rows, columns, FEATURES), like the next
    spread: np.ndarray  # the usual size of the residual
    slow: np.ndarray  # (cells, FEATURES): the variance of a patch's contrast about what the exemplars predict
    fast: np.ndarray  # the same about the last few pictures
    sky: np.ndarray  # the height above the skyline, as a share of the picture's; zero on the ground
    text: np.ndarray  # where text is burnt in
    least_news: float  # the distance from every exemplar at which a picture is learnt
    extractor: str  # the plugin that gives patch features
    config: Config

    @cached_property
    def pyramid(self) -> Pyramid:
        return Pyramid(self.watched.shape)

    @cached_property
    def channel_places(self) -> np.ndarray:
        return np.tile(self.pyramid.places, 2)

    @property
    def thumbnail_shape(self) -> tuple[int, int]:
        return thumbnail_size(self.watched.shape)[::-1]

    def patches_seen(self, visible: np.ndarray) -> np.ndarray:
        """The patches that are mostly `visible`, and hold no burnt-in text."""
        return np.asarray((on_patches(visible) > 0.5) & (on_patches(self.text) == 0))

    @cached_property
    def text_weights(self) -> np.ndarray:
        return np.where(self.text[..., None], settings.TEXT_WEIGHTS, np.float32(1))

    @cached_property
    def weights(self) -> np.ndarray:
        """Of each entry of a thumbnail, by how much of it is watched."""
        shares = cv2.resize(
            self.watched.astype(np.float32), thumbnail_size(self.watched.shape), interpolation=cv2.INTER_AREA
        )
        return np.asarray(np.repeat(shares.ravel(), FEATURES) / np.float32(FEATURES * shares.sum()))

    @cached_property
    def sky_cells(self) -> np.ndarray:
        """1 for each cell in the sky, and 0 for one on the ground."""
        return np.asarray(self.sky.ravel()[self.pyramid.places] > 0).astype(int)

    def ground(self, visible: np.ndarray) -> np.ndarray:
        """The visible blocks below the skyline, or all of them if those are few."""
        ground = visible & (self.sky == 0)
        return np.asarray(ground if ground.sum() > 0.2 * visible.sum() else visible)

    def fit_blocks(self, seen: np.ndarray) -> np.ndarray:
        return np.asarray(self._fit_blocks[seen.ravel()[self._fit_blocks]])

    def cells_seen(self, seen: np.ndarray) -> np.ndarray:
        return self._watched_cells if np.array_equal(seen, self.watched) else self._cells_of(seen)

    def filled(self, features: np.ndarray) -> np.ndarray:
        """With the mean, in this picture's light, in place of each unseen block."""
        unseen = np.isnan(features[..., 0])
        if not unseen.any():
            return features
        filled = features.reshape(-1, FEATURES).copy()
        mean = self.mean.reshape(-1, FEATURES)
        gaps = np.flatnonzero(unseen)
        some = np.flatnonzero(~unseen)[::7]
        light = quantile((filled.take(some, axis=0) - mean.take(some, axis=0)).T) if len(some) else 0
        filled[gaps] = mean[gaps] + light
        return filled.reshape(features.shape)

    def _cells_of(self, blocks: np.ndarray) -> np.ndarray:
        return np.asarray(self.pyramid.join(self.pyramid.levels(blocks.astype(np.float32))) > 0.5)

    @cached_property
    def _watched_cells(self) -> np.ndarray:
        return self._cells_of(self.watched)

    @cached_property
    def _fit_blocks(self) -> np.ndarray:
        return fit_blocks(self.watched)


def fit_blocks(watched: np.ndarray) -> np.ndarray:
    """The blocks that the fit is made on, as indices into the flattened map."""
    chosen = np.flatnonzero(watched)
    if len(chosen) <= settings.FIT_BLOCKS:
        return chosen
    # Golden-ratio steps fall in no pattern that a scene could share.
    return np.asarray(chosen[np.unique((np.arange(settings.FIT_BLOCKS) * 0.6180339887 % 1 * len(chosen)).astype(int))])
