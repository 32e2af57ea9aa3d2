"""What a picture would look like if all were quiet: a mix of the exemplars most like it, under a change of tone."""

import cv2
import numpy as np

from sqdvision.density import settings
from sqdvision.vision.blocks import FEATURES


def fit_blocks(watched: np.ndarray) -> np.ndarray:
    """The blocks that the fit is made on, as indices into the flattened map."""
    chosen = np.flatnonzero(watched)
    if len(chosen) <= settings.FIT_BLOCKS:
        return chosen
    # Golden-ratio steps fall in no pattern that a scene could share.
    return np.asarray(chosen[np.unique((np.arange(settings.FIT_BLOCKS) * 0.6180339887 % 1 * len(chosen)).astype(int))])


def predict(features: np.ndarray, neighbours: np.ndarray, chosen: np.ndarray, spread: np.ndarray) -> np.ndarray:
    """Fit (rows, columns, FEATURES) with `neighbours`, a stack of the same, on the `chosen` blocks.

    `spread` is each block's usual error. The fit is robust, so that a thing does not pull it.
    """
    mean = neighbours.mean(axis=0)
    if not len(chosen):
        return np.asarray(mean)
    flat, centre = neighbours.reshape(len(neighbours), -1, FEATURES), mean.reshape(-1, FEATURES)
    tone, scales = _tone_regressors(mean, chosen), 1 / spread.reshape(-1, FEATURES)[chosen].T
    scales = np.ascontiguousarray(scales)
    basis = np.empty((FEATURES, len(tone) + len(flat), len(chosen)), np.float32)  # In this order, for the products.
    basis[:, : len(tone)] = tone.take(chosen, axis=1)
    basis[:, len(tone) :] = (flat.take(chosen, axis=1) - centre.take(chosen, axis=0)).transpose(2, 0, 1)
    basis *= scales[:, None]
    # A small mask cannot pin down many coefficients: they would fit the anomaly.
    shares = np.repeat(
        np.array([1e-4, settings.RIDGE * settings.FIT_BLOCKS / len(chosen)], np.float32), [len(tone), len(flat)]
    )
    ridge = (np.einsum("fkb,fkb->fk", basis, basis) * shares + 1e-3)[..., None] * np.eye(len(shares), dtype=np.float32)
    target = np.ascontiguousarray((features.reshape(-1, FEATURES).take(chosen, axis=0) - centre.take(chosen, axis=0)).T)
    left = (target - middle(target)[:, None]) * scales  # Starting from the median shift, a large thing has no pull.
    target = target * scales
    for _ in range(3):
        distance = np.einsum("fb,fb->b", left, left)
        roots = 1 / (1 + distance / (settings.OUTLIER**2 * middle(distance) + 1e-3))
        weighted = basis * roots
        gram = weighted @ weighted.transpose(0, 2, 1) + ridge
        coefficients = np.linalg.solve(gram, weighted @ (target * roots)[..., None]).transpose(0, 2, 1)
        left = target - (coefficients @ basis)[:, 0]
    toning, mix = coefficients[:, 0, : len(tone)], coefficients[:, 0, len(tone) :]
    mixed = (mix - mix.mean(axis=1, keepdims=True)) @ flat.reshape(len(flat), -1)
    own = np.stack([mixed[feature, feature::FEATURES] for feature in range(FEATURES)], axis=1)
    return np.asarray((centre + tone.T @ toning.T + own).reshape(mean.shape))


def haze_gain(predicted: np.ndarray, nearest: np.ndarray) -> np.float32:
    """What makes up for a haze that has taken over half of the `nearest` exemplar's contrast, and of a thing's too."""
    now, usual = (float(each[::2, ::2, 0].std()) for each in (predicted, nearest))
    return np.float32(np.clip(usual / 2 / (now + 1e-3), 1, settings.MOST_HAZE_GAIN))


def _tone_regressors(mean: np.ndarray, chosen: np.ndarray) -> np.ndarray:
    """A tone curve, a mix of the colours (white balance, infrared), a small shift and a small blur."""
    light = np.ascontiguousarray(mean[..., 0])
    knees = np.sort(light.ravel()[chosen])[(np.array([0.15, 0.4, 0.65, 0.9]) * len(chosen)).astype(int)]
    maps = [
        *np.moveaxis(mean, 2, 0),
        *(np.maximum(light - knee, 0) for knee in knees),
        *np.gradient(light),
        cv2.Laplacian(light, cv2.CV_32F),
    ]
    flat = np.array(maps, np.float32).reshape(len(maps), -1)
    flat -= flat[:, chosen].mean(axis=1, keepdims=True)
    return np.vstack([np.ones((1, flat.shape[1]), np.float32), flat])


def middle(values: np.ndarray, share: float = 0.5) -> np.ndarray:
    """The upper median, or another quantile, along the last axis, at a fraction of `np.median`'s cost."""
    at = int(values.shape[-1] * share)
    return np.asarray(np.partition(values, at)[..., at])
