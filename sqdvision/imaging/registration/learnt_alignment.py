"""Aligning by learnt features, which outlast a season where corners do not. It is right to a few pixels only."""

import cv2
import numpy as np

from sqdvision.imaging.features.dinov2 import PATCH, patch_features
from sqdvision.imaging.pictures.picture import shrink, to_rgb

CONVINCING_PEAK = 8.0  # Standard deviations over other shifts. The best shift between two places reaches about 6.
_LAYERS = 8  # Of DINOv2. Fewer than 6 tell more of the season than of the place.
_CELLS, _MOST_ALONG = 864, 64  # In the reference, and along its longer side.
_SURROUND = 9  # Cells, whose mean is taken off: that is the season's colour.
_LEAST_OVERLAP = 0.45
_REACH, _WINDOW = 2, 5  # Cells: how far a part may lie from where the whole does, and its size.


class Likeness:
    """Of pictures, grey or RGB, with one reference."""

    def __init__(self, reference: np.ndarray) -> None:
        short, long = sorted(reference.shape[:2])
        self._along = min(_MOST_ALONG, round(np.sqrt(_CELLS * long / short)))
        self._features, self._to_cells = _features(reference, self._along)

    def pose(self, pixels: np.ndarray) -> tuple[np.ndarray, float]:
        """The homography to the reference, and the height of its peak. Both must be taken at about the same zoom."""
        features, to_cells = _features(pixels, self._along)
        if min(*features.shape[:2], *self._features.shape[:2]) < _SURROUND:
            return np.eye(3), 0.0
        reference, picture = _whitened(self._features, features)
        shift, peak = _best_shift(reference, picture)
        step = _bent(reference, picture, shift) if peak >= CONVINCING_PEAK else shift
        return np.asarray(np.linalg.inv(self._to_cells) @ step @ to_cells), peak


def _features(pixels: np.ndarray, along: int) -> tuple[np.ndarray, np.ndarray]:
    """The cells, with `along` of them on the longer side; and the homography from pixels to them."""
    from scipy.ndimage import uniform_filter

    height, width = pixels.shape[:2]
    columns, rows = (max(1, round(along * each / max(height, width))) for each in (width, height))
    features = patch_features(to_rgb(shrink(pixels, (columns * PATCH, rows * PATCH))), _LAYERS)
    x, y = columns / width, rows / height
    to_cells = np.array([[x, 0, (x - 1) / 2], [0, y, (y - 1) / 2], [0, 0, 1]])
    return features - uniform_filter(features, (_SURROUND, _SURROUND, 1), mode="mirror"), to_cells


def _whitened(*maps: np.ndarray) -> list[np.ndarray]:
    variances, axes = np.linalg.eigh(np.cov(np.concatenate([each.reshape(-1, each.shape[2]) for each in maps]).T))
    whitening = (axes / np.sqrt(np.abs(variances) + variances.mean() + 1e-9)).astype(np.float32)
    done = []
    for each in maps:
        cells = each @ whitening
        lengths = np.linalg.norm(cells, axis=2, keepdims=True)
        cells /= lengths + 0.5 * lengths.mean() + 1e-6
        cells -= cells.mean(axis=1, keepdims=True)  # All places have a horizon.
        rim = round(len(cells) / 10)  # Burnt-in text is the same wherever the camera looks.
        cells[:rim] = cells[len(cells) - rim :] = 0
        done.append(cells)
    return done


def _best_shift(reference: np.ndarray, picture: np.ndarray) -> tuple[np.ndarray, float]:
    from scipy.fft import irfft2, next_fast_len, rfft2

    full = [a + b - 1 for a, b in zip(reference.shape[:2], picture.shape[:2], strict=True)]
    padded = [next_fast_len(each, real=True) for each in full]

    def correlated(first: np.ndarray, second: np.ndarray) -> np.ndarray:
        product = rfft2(first, padded, axes=(0, 1)) * rfft2(second[::-1, ::-1], padded, axes=(0, 1))
        return np.asarray(irfft2(product.sum(axis=2), padded)[: full[0], : full[1]])

    powers = [(each * each).sum(axis=2, keepdims=True) for each in (reference, picture)]
    enough = correlated(*map(np.ones_like, powers)) > _LEAST_OVERLAP * powers[0].size
    if enough.sum() < 100:
        return np.eye(3), 0.0
    scores = correlated(reference, picture) / np.sqrt(np.maximum(correlated(*powers), 1e-6))
    scores = cv2.GaussianBlur(scores, (3, 3), 0.7)
    scores -= np.median(scores[enough])
    scores = np.where(enough, scores / (1.48 * np.median(np.abs(scores[enough])) + 1e-3), 0)
    row, column = np.unravel_index(scores.argmax(), scores.shape)
    shift = np.array([[1, 0, column - picture.shape[1] + 1], [0, 1, row - picture.shape[0] + 1], [0, 0, 1]], float)
    return shift, float(scores.max())


def _bent(reference: np.ndarray, picture: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """Each part finds its own best shift, to a fraction of a cell, and a turn and a zoom are fitted to those."""
    rows, columns = reference.shape[:2]
    side = 2 * _REACH + 1
    onto = shift[:2] + np.array([[0, 0, _REACH]] * 2)
    size = columns + side - 1, rows + side - 1
    parts = np.array_split(picture, 3, axis=2)  # OpenCV 5 takes 128 channels at most.
    moved = np.dstack([cv2.warpAffine(each, onto, size, flags=cv2.INTER_NEAREST) for each in parts])
    windows = np.lib.stride_tricks.sliding_window_view(moved, (side, side), axis=(0, 1))
    scores = cv2.blur(np.einsum("rcf,rcfyx->rcyx", reference, windows).reshape(rows, columns, -1), (_WINDOW,) * 2)
    best, strength = scores.argmax(axis=2), scores.max(axis=2)
    down, across = np.divmod(best, side)
    clear = (strength > np.percentile(strength, 60)) & (down % (side - 1) > 0) & (across % (side - 1) > 0)
    if clear.sum() < 4 * _WINDOW:
        return shift
    found = scores[clear]
    own = np.arange(clear.sum())
    at = best[clear]

    def fraction(step: int) -> np.ndarray:
        before, peak, after = (found[own, at + each] for each in (-step, 0, step))
        return np.asarray((after - before) / (2 * (2 * peak - before - after) + 1e-9))

    points = np.argwhere(clear)[:, ::-1].astype(float)
    offsets = np.column_stack([across[clear] + fraction(1), down[clear] + fraction(side)]) - _REACH
    fit, inliers = cv2.estimateAffinePartial2D(points + offsets, points, ransacReprojThreshold=0.7)
    return shift if fit is None or inliers.mean() < 0.5 else np.vstack([fit, [0, 0, 1]]) @ shift
