"""Finding the calibration pictures that are not quiet."""

import numpy as np

from sqdvision.density.background import Background
from sqdvision.density.local import depart
from sqdvision.density.noise import Noise
from sqdvision.density.pyramid import Pyramid

_ODD_SHARE = 0.2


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
