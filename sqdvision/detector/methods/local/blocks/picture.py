"""A picture's block features, made ready for comparing with one place."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sqdvision.detector.methods import exemplars
from sqdvision.detector.methods.exemplars import Exemplar
from sqdvision.detector.methods.known_objects import without_expected
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.place import Place
from sqdvision.detector.methods.scene import Frame
from sqdvision.imaging.features.block_means import FEATURES, quantile

_BANDED_NOISE = 9  # Times the usual variance in grey levels, for a picture with few colours.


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
        return min(settings.CALIBRATION_SHARE, sum(not each.learnt for each in self.exemplars) / len(self.exemplars))

    def distances(self, others: Sequence[Exemplar]) -> np.ndarray:
        thumbnails = np.array([each.thumbnail for each in others], np.float32).reshape(-1, len(self.thumbnail))
        return exemplars.distances(thumbnails, self.thumbnail, self.place.weights)
