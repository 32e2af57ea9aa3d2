"""Learnt features, and how far a picture's lie from the nearest that each place has shown before."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import cv2
import numpy as np

from sqdvision.density import settings
from sqdvision.density.exemplars import Exemplar
from sqdvision.errors import SqdvisionError
from sqdvision.hooks import registry
from sqdvision.kernels import kernel
from sqdvision.pictures.picture import to_rgb

DEFAULT_EXTRACTOR, NO_EXTRACTOR = "efficientnet", "none"
FEWEST = 4  # Exemplars whose own novelty is known, without which the usual novelty is not.

_CELL = 8  # Pixels.
_MOST_CHANNELS = 40
_STEPS = 16  # To a standard deviation, in a byte.


class Extractor(Protocol):
    """Describes each part of a picture. It is built as `Class()`."""

    def extract(self, pixels: np.ndarray) -> np.ndarray:
        """From uint8 (height, width, 3) RGB, with sides that are multiples of 8, to (rows, columns, channels)."""


@dataclass(frozen=True)
class Encoder:
    """`whitening` is (channels, kept channels), and empty if there is no extractor."""

    name: str
    whitening: np.ndarray

    @classmethod
    def fit(cls, name: str, pictures: Sequence[np.ndarray]) -> "Encoder":
        plain = cls(name, np.zeros((0, 0), np.float32))
        if name == NO_EXTRACTOR:
            return plain
        cells = np.concatenate([each.reshape(-1, each.shape[2]) for each in map(plain._features, pictures)])
        variances, axes = np.linalg.eigh(np.atleast_2d(np.cov(cells.T)))
        whitening = axes / np.sqrt(np.abs(variances) + 0.01 * variances.mean() + 1e-9)
        return cls(name, np.ascontiguousarray(whitening[:, -_MOST_CHANNELS:], np.float32))

    def encode(self, pixels: np.ndarray | None) -> np.ndarray | None:
        """Return int8 (rows, columns, channels), with a cell for every 8 pixels."""
        if pixels is None or self.name == NO_EXTRACTOR:
            return None
        features = self._features(pixels)
        if features.shape[2] != len(self.whitening):
            raise self._blame(f"it gave {features.shape[2]} channels, and {len(self.whitening)} in calibration")
        return np.asarray(np.clip((features @ self.whitening * _STEPS).round(), -127, 127).astype(np.int8))

    @cached_property
    def extractor(self) -> Any:
        return None if self.name == NO_EXTRACTOR else registry().make("extractor", self.name)

    def _features(self, pixels: np.ndarray) -> np.ndarray:
        (height, width), extractor = pixels.shape[:2], self.extractor
        padded = cv2.copyMakeBorder(to_rgb(pixels), 0, -height % _CELL, 0, -width % _CELL, cv2.BORDER_REPLICATE)
        try:
            features = np.ascontiguousarray(extractor.extract(padded), np.float32)
        except Exception as error:
            raise self._blame(f"{type(error).__name__}: {error}") from error
        if features.ndim != 3 or not features.size or not np.isfinite(features).all():
            raise self._blame("it must give finite numbers of shape (rows, columns, channels)")
        size, planes = (padded.shape[1] // _CELL, padded.shape[0] // _CELL), []
        for first in range(0, features.shape[2], 64):  # OpenCV limits the channels of a map.
            part = np.ascontiguousarray(features[..., first : first + 64])
            if part.shape[1::-1] != size:
                part = np.dstack(
                    [cv2.resize(each, size, interpolation=cv2.INTER_AREA) for each in part.transpose(2, 0, 1)]
                )
            planes.append(part - settings.LOCAL_SHARE * cv2.blur(part, (settings.LOCAL_SIDE,) * 2).reshape(part.shape))
        return np.dstack(planes)

    def _blame(self, what: str) -> SqdvisionError:
        return SqdvisionError(f"The extractor {self.name!r} failed ({what}). Mend it, or calibrate with another.")


def nearest(code: np.ndarray | None, others: Sequence[np.ndarray]) -> np.ndarray | None:
    """Each cell's distance from the same cell of the closest of `others`, which come most alike first."""
    others = [each for each in others if each.size][: settings.COMPARED]
    if code is None or not others:
        return None
    least = np.full(code.shape[:2], np.inf, np.float32)
    own, squares = code.reshape(-1), np.empty(code.size, np.float32)
    by_cell, ones = squares.reshape(-1, code.shape[2]), np.ones(code.shape[2], np.float32)
    for other in others:
        _square_differences(own, other.reshape(-1), squares)
        np.minimum(least, (by_cell @ ones).reshape(least.shape), out=least)
    return np.asarray(np.sqrt(least) / _STEPS)


@kernel(first="int8[size]", second="int8[size]", squares="out float32[size]")
def _square_differences(first: np.ndarray, second: np.ndarray, squares: np.ndarray) -> None:
    for at in range(len(squares)):
        squares[at] = (np.float32(first[at]) - np.float32(second[at])) ** 2


def relative(distance: np.ndarray | None, exemplars: Sequence[Exemplar], shape: tuple[int, ...]) -> np.ndarray | None:
    """The distance over what is usual in each place, as a map of blocks. It is about 1 in a quiet picture."""
    known = [each.novelty for each in exemplars if each.novelty.size][: settings.COMPARED // 2]
    if distance is None or len(known) < FEWEST:
        return None
    usual = cv2.blur(np.mean(known, axis=0, dtype=np.float32), (3, 3))
    ratio = 2 * distance / (usual + usual.mean() + 1e-2)  # Or a bare place would be far keener than the rest.
    return np.asarray(cv2.resize(ratio, None, fx=2, fy=2)[: shape[0], : shape[1]])
