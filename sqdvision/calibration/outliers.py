"""Finding the calibration pictures that are not quiet."""

import numpy as np

from sqdvision.density import settings
from sqdvision.density.background import fit_blocks, predict
from sqdvision.density.exemplars import quantised
from sqdvision.density.pyramid import Pyramid

_ODD_SHARE = 0.2


def odd_ones(features: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """Which pictures show something that the rest do not.

    Only medians and quantiles are used, and no exemplars, among which would be the odd ones.
    """
    spread = features[:: max(1, len(features) // 60)]
    seen = ~np.isnan(spread).all(axis=0)
    median = np.where(seen, np.nanmedian(np.where(seen, spread, 0), axis=0), np.nan)
    pyramid, chosen = Pyramid(watched.shape), fit_blocks(watched & seen[..., 0])
    median, noise = np.nan_to_num(median, nan=5.0), np.broadcast_to(settings.TYPICAL_NOISE, median.shape)

    def contrast(picture: np.ndarray) -> np.ndarray:
        visible = watched & seen[..., 0] & ~np.isnan(picture[..., 0])
        picture = np.where(np.isnan(picture), median, picture)
        predicted = predict(picture, [quantised(median)], chosen[visible.ravel()[chosen]], noise)
        return pyramid.contrast((picture - predicted) * visible[..., None])

    typical = np.quantile(np.abs([contrast(each) for each in spread]), 1 - _ODD_SHARE, axis=0, method="lower")
    variance = pyramid.widest((typical / 1.28) ** 2).astype(np.float32) + settings.SLOW_FLOOR**2
    scores = []
    for each in features:
        darkness = pyramid.join(pyramid.levels(np.exp(-2 * np.nan_to_num(each[..., 0], nan=5.0))))[:, None]
        size = np.abs(contrast(each))
        # Another light changes much of the picture a little, and then no patch is sure.
        drift = 4 * np.quantile(size[slice(*pyramid.starts[1:3])], 0.75, axis=0) ** 2
        scores.append(
            (size / np.sqrt(variance + drift + darkness * settings.COARSENESS * settings.SLOW_LEVELS**2)).max()
        )
    usual, high = np.quantile(scores, [0.5, 1 - _ODD_SHARE], method="lower")
    return np.asarray(np.array(scores) > max(6.0, 3 * usual, 2 * high))
