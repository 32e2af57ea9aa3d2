"""What a picture would look like if all were quiet: a mix of the exemplars most like it, under a change of tone."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np

from sqdvision.detector.methods.exemplars import FEATURE_STEPS
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.scene import Arrays
from sqdvision.imaging.features.block_means import FEATURES, quantile

_TONES = 12


@dataclass(frozen=True)
class Background:
    predicted: np.ndarray  # (rows, columns, FEATURES)
    variance: np.ndarray  # (cells, FEATURES): of a patch's contrast about it
    light: np.ndarray  # the overall brightness and colour of the picture that it was fitted to

    def under(self, light: np.ndarray) -> "Background":
        return replace(self, predicted=cv2.add(self.predicted, (*(light - self.light).tolist(), 0)), light=light)

    def arrays(self) -> Arrays:
        return {"background": self.light, "background predicted": self.predicted, "background variance": self.variance}

    @classmethod
    def from_arrays(cls, arrays: Arrays) -> "Background | None":
        if "background" not in arrays:
            return None
        return cls(arrays["background predicted"], arrays["background variance"], arrays["background"])


def predict(
    features: np.ndarray, neighbours: Sequence[np.ndarray], chosen: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """Fit (rows, columns, FEATURES) with `neighbours`, the quantised features of others, on the `chosen` blocks.

    `spread` is each block's usual error. The fit is robust, so that a thing does not pull it.
    """
    flat = np.stack(neighbours).reshape(len(neighbours), -1, FEATURES)
    centre = flat.sum(axis=0, dtype=np.float32) / np.float32(FEATURE_STEPS * len(flat))
    if not len(chosen):
        return centre.reshape(features.shape)
    # A tone curve with knees at these levels, a mix of the colours (white balance, infrared), a small shift and blur.
    knees = np.sort(centre[chosen, 0])[(np.array([0.15, 0.4, 0.65, 0.9]) * len(chosen)).astype(int)]
    tone = _tone_regressors(centre.reshape(features.shape), knees).reshape(-1, _TONES)
    sampled, base = tone.take(chosen, axis=0), centre.take(chosen, axis=0)
    usual = np.full(len(chosen), 1 / len(chosen), np.float32) @ sampled
    usual[0] = 0
    scales = np.ascontiguousarray(1 / spread.reshape(-1, FEATURES).take(chosen, axis=0).T)
    basis = np.empty((FEATURES, _TONES + len(flat), len(chosen)), np.float32)
    basis[:, :_TONES] = (sampled - usual).T
    basis[:, _TONES:] = flat.take(chosen, axis=1).transpose(2, 0, 1)
    basis[:, _TONES:] -= FEATURE_STEPS * base.T[:, None]
    basis[:, _TONES:] *= 1 / FEATURE_STEPS
    basis *= scales[:, None]
    target = np.ascontiguousarray((features.reshape(-1, FEATURES).take(chosen, axis=0) - base).T)
    coefficients = _robust_fit(basis, target, scales)
    toning, mix = coefficients[:, :_TONES].T, coefficients[:, _TONES:].T
    toning[0] -= usual @ toning
    centre += tone @ toning
    for neighbour, shares in zip(flat, (mix - mix.mean(axis=0)) / FEATURE_STEPS, strict=True):
        centre += neighbour.astype(np.float32) @ np.diag(shares)  # Quicker than broadcasting over four features.
    return centre.reshape(features.shape)


def _robust_fit(basis: np.ndarray, target: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Reweighted least squares for each feature. `basis` is (FEATURES, coefficients, blocks), and scaled already."""
    # A small mask cannot pin down many coefficients: they would fit the anomaly.
    shares = np.full(basis.shape[1], settings.RIDGE * settings.FIT_BLOCKS / basis.shape[2], np.float32)
    shares[:_TONES] = 1e-4
    ridge = (np.einsum("fkb,fkb->fk", basis, basis) * shares + 1e-3)[..., None] * np.eye(len(shares), dtype=np.float32)
    left = (target - quantile(target)[:, None]) * scales  # Starting from the median shift, a large thing has no pull.
    target = target * scales
    for _ in range(3):
        distance = np.einsum("fb,fb->b", left, left)
        weights = 1 / (1 + distance / (settings.OUTLIER**2 * quantile(distance) + 1e-3)) ** 2
        weighted = basis * weights
        gram = weighted @ basis.transpose(0, 2, 1) + ridge
        coefficients = np.linalg.solve(gram, weighted @ target[..., None]).transpose(0, 2, 1)
        left = target - (coefficients @ basis)[:, 0]
    return np.asarray(coefficients[:, 0])


def _tone_regressors(mean: np.ndarray, knees: np.ndarray) -> np.ndarray:
    """One, the features, the brightness over each knee, its slopes down and across, and its Laplacian."""
    light = np.ascontiguousarray(mean[..., 0])
    over_knees = [np.maximum(light - knee, 0) for knee in knees]
    slopes = np.gradient(light)
    return np.asarray(cv2.merge([np.ones_like(light), mean, *over_knees, *slopes, cv2.Laplacian(light, cv2.CV_32F)]))
