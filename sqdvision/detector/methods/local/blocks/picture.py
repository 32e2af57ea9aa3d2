"""A picture's block features, made ready for comparing with one place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sqdvision.detector.methods import exemplars
from sqdvision.detector.methods.exemplars import Exemplar
from sqdvision.detector.methods.known_objects import without_expected
from sqdvision.detector.methods.local.place import Place
from sqdvision.detector.methods.scene import Frame
from sqdvision.imaging.features.block_means import FEATURES, quantile
from sqdvision.imaging.features.pyramid import dilated

_BANDED_NOISE = 9  # Times the usual variance in grey levels, for a picture with few colours.
_TILE = 6  # Blocks.
_FEWEST_TILES = 10


@dataclass(frozen=True)
class BlockPicture:
    place: Place
    exemplars: Sequence[Exemplar]
    frame: Frame

    @cached_property
    def visible(self) -> np.ndarray:
        return np.asarray(self.place.watched & ~np.isnan(self.frame.features[..., 0]))

    @cached_property
    def cells_seen(self) -> np.ndarray:
        return self.place.cells_seen(self.visible)

    @cached_property
    def features(self) -> np.ndarray:
        """Without the objects that are expected."""
        return without_expected(self.frame.features, self.frame.known)

    @cached_property
    def incidents(self) -> np.ndarray:
        return np.zeros_like(self.place.watched) if self.frame.incidents is None else self.frame.incidents

    @cached_property
    def filled(self) -> np.ndarray:
        """The same with no NaN."""
        return self.place.filled(self.features)

    @cached_property
    def light(self) -> np.ndarray:
        """Its overall brightness, redness and blueness, against calibration's."""
        return quantile((self.filled[::3, ::3] - self.place.mean[::3, ::3]).reshape(-1, FEATURES).T[:3])

    @cached_property
    def darkness(self) -> np.ndarray:
        """For each cell, what turns a variance in grey levels into one of the features."""
        pyramid = self.place.pyramid
        darkness = pyramid.join(pyramid.levels(np.exp(-2 * self.filled[..., 0])))
        return darkness * _BANDED_NOISE if self.frame.banded else darkness

    @cached_property
    def thumbnail(self) -> np.ndarray:
        return exemplars.thumbnail(self.filled)

    @cached_property
    def nearest(self) -> list[Exemplar]:
        """The exemplars, the most alike first."""
        order = np.argsort(self.distances(self.exemplars), kind="stable")
        return [self.exemplars[at] for at in order.tolist()]

    @cached_property
    def described(self) -> list[Exemplar]:
        """Those of them that have patch features."""
        return [each for each in self.nearest if each.patches.size]

    @cached_property
    def calibration_share(self) -> float:
        """How far calibration's variances count. Those of a few pictures at noon must not rule every night."""
        own = sum(not each.learnt for each in self.exemplars)
        return min(self.place.config.calibration_share, own / len(self.exemplars))

    def typical_peak(self, strengths: np.ndarray, share: float, outside: np.ndarray | None = None) -> float:
        """A quantile of the highest score in each tile of the ground. A thing stands alone; a new light is all over.

        `strengths` is (rise and fall, cells) of one scale. The blocks of `outside` do not count.
        """
        ground = self.place.ground(self.visible)
        counted = ground if outside is None else ground & ~outside
        tiles = np.s_[_TILE // 2 :: _TILE, _TILE // 2 :: _TILE]
        peaks = dilated(self.place.pyramid.split(strengths.max(axis=0))[0], _TILE)[tiles][counted[tiles]]
        return float(quantile(peaks, share)) if len(peaks) >= _FEWEST_TILES else 0.0

    def distances(self, others: Sequence[Exemplar]) -> np.ndarray:
        thumbnails = np.array([each.thumbnail for each in others], np.float32).reshape(-1, len(self.thumbnail))
        return exemplars.distances(thumbnails, self.thumbnail, self.place.weights)
