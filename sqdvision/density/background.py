"""What a quiet picture may look like as a whole: a mean, changes of tone, and its principal components."""

from dataclasses import dataclass
from functools import cached_property

import cv2
import numpy as np

from sqdvision.vision.blocks import FEATURES

MOST_COMPONENTS = 24
TYPICAL_NOISE = np.array([0.01, 0.01, 0.01, 0.06], np.float32)
_FIT_BLOCKS = 800  # Ample for some 35 coefficients, and the cost no longer grows with the picture.
_OUTLIER = 3.5  # A block this many times further off than the median one has little say in the fit.


@dataclass(frozen=True)
class Background:
    """Maps are (rows, columns, FEATURES), and `components` is (FEATURES, count, blocks)."""

    mean: np.ndarray
    spread: np.ndarray
    components: np.ndarray
    watched: np.ndarray

    @classmethod
    def fit(cls, samples: np.ndarray, watched: np.ndarray) -> "Background":
        """Fit to (pictures, rows, columns, FEATURES), which are NaN where unseen."""
        seen = ~np.isnan(samples[..., :1])
        counts = seen.sum(axis=0, dtype=np.float32)
        mean = np.nansum(samples, axis=0) / np.maximum(counts, 1)
        known = counts[..., 0] >= min(3, len(samples))
        mean[~known] = mean[known].mean(axis=0) if known.any() else 0
        no_components = np.zeros((FEATURES, 0, watched.size), np.float32)
        tone = cls(mean, np.broadcast_to(TYPICAL_NOISE, mean.shape), no_components, watched & known)
        residuals = np.stack([tone.residual(sample, rounds=2) for sample in samples])
        spread = np.sqrt(np.einsum("n...,n...->...", residuals, residuals) / np.maximum(counts, 1) + TYPICAL_NOISE**2)
        # A small mask cannot pin down many coefficients: they would fit the anomaly.
        count = min(MOST_COMPONENTS, len(samples) // 4, int(tone.watched.sum()) // 25)
        components = []
        for feature in range(FEATURES):
            flat = residuals[..., feature].reshape(len(samples), -1)
            scaled = flat / spread[..., feature].ravel()
            loadings = np.linalg.eigh((scaled @ scaled.T).astype(float))[1][:, ::-1][:, :count]
            components.append(loadings.T.astype(np.float32) @ flat)
        return cls(mean, spread, np.stack(components), tone.watched)

    def residual(self, features: np.ndarray, *, rounds: int = 3) -> np.ndarray:
        """What no quiet change explains; zero where unseen or unwatched."""
        chosen, basis, scales = self._fit_basis
        difference = features - self.mean
        target = difference.reshape(-1, FEATURES)[chosen].T
        seen = ~np.isnan(target[0])
        if not seen.any():
            return np.zeros_like(self.mean)
        target = np.where(seen, target, 0)
        # Starting from the median shift keeps a large object from pulling the first fit.
        left = (target - _middle(target[:, seen])[:, None]) * scales
        target = target * scales
        for _ in range(rounds):
            distance = np.einsum("fb,fb->b", left, left)
            roots = seen / (1 + distance / (_OUTLIER**2 * _middle(distance[seen]) + 1e-3))
            weighted = basis * roots  # Times its own transpose, which takes BLAS half the work.
            gram = weighted @ weighted.transpose(0, 2, 1) + self._ridge
            coefficients = np.linalg.solve(gram, weighted @ (target * roots)[..., None]).transpose(0, 2, 1)
            left = target - (coefficients @ basis)[:, 0]
        fitted = (coefficients @ self._basis).reshape(FEATURES, *self.watched.shape)
        residual = (difference - cv2.merge(list(fitted))) * self._watched_map
        cv2.patchNaNs(residual, 0)
        return np.asarray(residual)

    @cached_property
    def _watched_map(self) -> np.ndarray:
        return np.repeat(self.watched[..., None], FEATURES, axis=2).astype(np.float32)

    @cached_property
    def _basis(self) -> np.ndarray:
        """Each feature's regressors, scaled so that one ridge suits them all."""
        tone = _tone_regressors(self.mean, self.watched)
        basis = np.concatenate([np.broadcast_to(tone, (FEATURES, *tone.shape)), self.components], axis=1)
        watched = self.watched.ravel()
        scaled = basis[..., watched] / self.spread.reshape(-1, FEATURES)[watched].T[:, None]
        return np.ascontiguousarray(basis / (np.linalg.norm(scaled, axis=2, keepdims=True) + 1e-3), np.float32)

    @cached_property
    def _fit_basis(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        chosen = np.flatnonzero(self.watched)
        if len(chosen) > _FIT_BLOCKS:  # Golden-ratio steps fall in no pattern that a scene could share.
            chosen = chosen[np.unique((np.arange(_FIT_BLOCKS) * 0.6180339887 % 1 * len(chosen)).astype(int))]
        scales = np.ascontiguousarray(1 / self.spread.reshape(-1, FEATURES)[chosen].T)
        return chosen, np.ascontiguousarray(self._basis[..., chosen] * scales[:, None]), scales

    @cached_property
    def _ridge(self) -> np.ndarray:
        share = len(self._fit_basis[0]) / max(1, int(self.watched.sum()))
        return np.asarray(1e-4 * share * np.eye(self._basis.shape[1]), np.float32)


def _tone_regressors(mean: np.ndarray, watched: np.ndarray) -> np.ndarray:
    """A tone curve, a mix of the colours (white balance, infrared), a small shift and a small blur."""
    light = np.ascontiguousarray(mean[..., 0])
    knees = np.quantile(light[watched] if watched.any() else light, [0.15, 0.4, 0.65, 0.9])
    maps = [
        *np.moveaxis(mean, 2, 0),
        *(np.maximum(light - knee, 0) for knee in knees),
        *np.gradient(light),
        cv2.Laplacian(light, cv2.CV_32F),
    ]
    flat = np.array(maps, np.float32).reshape(len(maps), -1)
    if watched.any():
        flat -= flat[:, watched.ravel()].mean(axis=1, keepdims=True)
    return np.vstack([np.ones((1, flat.shape[1]), np.float32), flat])


def _middle(values: np.ndarray) -> np.ndarray:
    """The upper median along the last axis, at a fraction of `np.median`'s cost."""
    half = values.shape[-1] // 2
    return np.asarray(np.partition(values, half)[..., half])
