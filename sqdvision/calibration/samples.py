"""The block means of quiet pictures, which a model keeps so that it can be fitted again."""

import zlib
from dataclasses import dataclass

import numpy as np

from sqdvision.density.background import Background
from sqdvision.density.local import depart
from sqdvision.density.noise import Noise
from sqdvision.density.pyramid import Pyramid

MOST_SAMPLES = 400
_STRETCH = 20
_STEPS = 512  # To a unit of log brightness: well under the noise of any camera.
_UNSEEN = -(2**15)
_ODD_SHARE = 0.2


@dataclass(frozen=True)
class Samples:
    """Packed (pictures, rows, columns, features). `breaks` is true for each picture that follows a gap."""

    packed: np.ndarray
    centre: np.ndarray
    breaks: np.ndarray

    @classmethod
    def pack(cls, features: np.ndarray, breaks: np.ndarray) -> "Samples":
        centre = np.nan_to_num(features[len(features) // 2])
        steps = np.nan_to_num((features - centre) * _STEPS, nan=_UNSEEN).round().astype("<i2")
        # High bytes beside high bytes compress far better.
        packed = zlib.compress(steps.reshape(-1, 1).view(np.uint8).T.tobytes(), 1)
        return cls(np.frombuffer(packed, np.uint8), centre, breaks)

    def unpack(self) -> np.ndarray:
        planes = np.frombuffer(zlib.decompress(self.packed.tobytes()), np.uint8).reshape(2, -1)
        steps = planes.T.copy().view("<i2").reshape(-1, *self.centre.shape)
        return np.where(steps == _UNSEEN, np.float32(np.nan), steps / np.float32(_STEPS) + self.centre)


def spread_stretches(count: int, most: int = MOST_SAMPLES) -> np.ndarray:
    """Up to `most` indices, in contiguous stretches spread over the whole set."""
    if count <= most:
        return np.arange(count)
    starts = np.linspace(0, count - _STRETCH, most // _STRETCH).astype(int)
    return np.unique(starts[:, None] + np.arange(_STRETCH))


def breaks_in(indices: np.ndarray) -> np.ndarray:
    return np.asarray(np.diff(indices, prepend=-10) > 3)


def odd_ones(features: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """Which pictures show something that the rest do not.

    Only medians and quantiles are used, and no principal components, which would learn the odd ones.
    """
    spread = features[:: max(1, len(features) // 60)]
    seen = ~np.isnan(spread).all(axis=0)
    median = np.where(seen, np.nanmedian(np.where(seen, spread, 0), axis=0), np.nan)
    background, pyramid = Background.fit(median[None], watched), Pyramid(watched.shape)
    departures = [depart(background, pyramid, each) for each in spread]
    typical = np.quantile(np.abs([each.contrast for each in departures]), 1 - _ODD_SHARE, axis=0, method="lower")
    variance = pyramid.widest((typical / 1.28) ** 2).astype(np.float32)
    noise = Noise(pyramid, variance, variance, 0.0)
    scores = []
    for each in features:
        departure = depart(background, pyramid, each)
        scores.append(np.abs(noise.slow_scores(departure)[0][departure.seen]).max(initial=0))
    usual, high = np.quantile(scores, [0.5, 1 - _ODD_SHARE], method="lower")
    return np.asarray(np.array(scores) > max(6.0, 3 * usual, 2 * high))
