"""What a picture would look like if all were quiet: a mix of the exemplars most like it, under a change of tone."""

from collections.abc import Sequence
from dataclasses import dataclass

import cv2
import numpy as np

from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.exemplars import FEATURE_STEPS
from sqdvision.detector.methods.scene import State
from sqdvision.kernels import kernel
from sqdvision.vision.blocks import FEATURES

_TONES = 12
_KEPT = "background"


def fit_blocks(watched: np.ndarray) -> np.ndarray:
    """The blocks that the fit is made on, as indices into the flattened map."""
    chosen = np.flatnonzero(watched)
    if len(chosen) <= settings.FIT_BLOCKS:
        return chosen
    # Golden-ratio steps fall in no pattern that a scene could share.
    return np.asarray(chosen[np.unique((np.arange(settings.FIT_BLOCKS) * 0.6180339887 % 1 * len(chosen)).astype(int))])


@dataclass(frozen=True)
class Background:
    predicted: np.ndarray  # (rows, columns, FEATURES)
    variance: np.ndarray  # (cells, FEATURES): of a patch's contrast about it
    gain: np.float32  # against haze

    @classmethod
    def kept(cls, state: State, light: np.ndarray) -> "Background | None":
        """That which the state holds, under this `light`: the overall level and colour."""
        if _KEPT not in state:
            return None
        then, gain = state[_KEPT][:3], state[_KEPT][3]
        predicted = cv2.add(state[f"{_KEPT} predicted"], (*(light - then).tolist(), 0))
        return cls(predicted, state[f"{_KEPT} variance"], gain)

    def keep(self, state: State, light: np.ndarray) -> State:
        numbers = np.array([*light, self.gain], np.float32)
        return state | {_KEPT: numbers, f"{_KEPT} predicted": self.predicted, f"{_KEPT} variance": self.variance}

    @staticmethod
    def forget(state: State) -> State:
        return {name: array for name, array in state.items() if not name.startswith(_KEPT)}


def predict(
    features: np.ndarray, neighbours: Sequence[np.ndarray], chosen: np.ndarray, spread: np.ndarray
) -> np.ndarray:
    """Fit (rows, columns, FEATURES) with `neighbours`, the quantised features of others, on the `chosen` blocks.

    `spread` is each block's usual error. The fit is robust, so that a thing does not pull it.
    """
    flat = np.stack(neighbours).reshape(len(neighbours), -1, FEATURES)
    centre = np.zeros(flat.shape[1:], np.float32)
    _add_mix(flat, np.full((len(flat), FEATURES), 1 / (FEATURE_STEPS * len(flat)), np.float32), centre)
    if not len(chosen):
        return centre.reshape(features.shape)
    # A tone curve with knees at these levels, a mix of the colours (white balance, infrared), a small shift and blur.
    knees = np.sort(centre[chosen, 0])[(np.array([0.15, 0.4, 0.65, 0.9]) * len(chosen)).astype(int)]
    tone = np.empty((*features.shape[:2], _TONES), np.float32)
    _tone_regressors(centre.reshape(features.shape), knees, tone)
    tone = tone.reshape(-1, _TONES)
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
    _add_mix(flat, (mix - mix.mean(axis=0)) / FEATURE_STEPS, centre)
    return centre.reshape(features.shape)


def _robust_fit(basis: np.ndarray, target: np.ndarray, scales: np.ndarray) -> np.ndarray:
    """Reweighted least squares for each feature. `basis` is (FEATURES, coefficients, blocks), and scaled already."""
    # A small mask cannot pin down many coefficients: they would fit the anomaly.
    shares = np.full(basis.shape[1], settings.RIDGE * settings.FIT_BLOCKS / basis.shape[2], np.float32)
    shares[:_TONES] = 1e-4
    ridge = (np.einsum("fkb,fkb->fk", basis, basis) * shares + 1e-3)[..., None] * np.eye(len(shares), dtype=np.float32)
    left = (target - middle(target)[:, None]) * scales  # Starting from the median shift, a large thing has no pull.
    target = target * scales
    for _ in range(3):
        distance = np.einsum("fb,fb->b", left, left)
        weights = 1 / (1 + distance / (settings.OUTLIER**2 * middle(distance) + 1e-3)) ** 2
        weighted = basis * weights
        gram = weighted @ basis.transpose(0, 2, 1) + ridge
        coefficients = np.linalg.solve(gram, weighted @ target[..., None]).transpose(0, 2, 1)
        left = target - (coefficients @ basis)[:, 0]
    return np.asarray(coefficients[:, 0])


def haze_gain(predicted: np.ndarray, nearest: np.ndarray) -> np.float32:
    """What makes up for a haze that has taken over half of the `nearest` exemplar's contrast, and of a thing's too."""
    now, usual = (cv2.meanStdDev(np.ascontiguousarray(each[::2, ::2, 0]))[1].item() for each in (predicted, nearest))
    return np.float32(min(max(usual / FEATURE_STEPS / 2 / (now + 1e-3), 1), settings.MOST_HAZE_GAIN))


@kernel(others="int16[count, blocks, 4]", weights="float32[count, 4]", total="out float32[blocks, 4]")
def _add_mix(others: np.ndarray, weights: np.ndarray, total: np.ndarray) -> None:
    for each in range(len(others)):
        light, red, blue, texture = weights[each, 0], weights[each, 1], weights[each, 2], weights[each, 3]
        for block in range(len(total)):
            total[block, 0] += light * others[each, block, 0]
            total[block, 1] += red * others[each, block, 1]
            total[block, 2] += blue * others[each, block, 2]
            total[block, 3] += texture * others[each, block, 3]


@kernel(mean="float32[rows, columns, 4]", knees="float32[4]", tone="out float32[rows, columns, 12]")
def _tone_regressors(mean: np.ndarray, knees: np.ndarray, tone: np.ndarray) -> None:
    """One, the features, the brightness over each knee, its slopes down and across, and its Laplacian."""
    rows, columns = mean.shape[0], mean.shape[1]
    for y in range(rows):
        above, below = max(y - 1, 0), min(y + 1, rows - 1)
        for x in range(columns):
            left, right = max(x - 1, 0), min(x + 1, columns - 1)
            light = mean[y, x, 0]
            down, across = mean[below, x, 0] - light, mean[y, right, 0] - light
            up, back = mean[above, x, 0] - light, mean[y, left, 0] - light
            tall, wide = np.float32(below - above), np.float32(right - left)  # One at the rim, and else two.
            tone[y, x, 0] = 1
            for feature in range(4):
                tone[y, x, 1 + feature] = mean[y, x, feature]
                tone[y, x, 5 + feature] = max(light - knees[feature], np.float32(0))
            tone[y, x, 9], tone[y, x, 10] = (down - up) / tall, (across - back) / wide
            tone[y, x, 11] = np.float32(2) * ((down + up) / tall + (across + back) / wide)


def middle(values: np.ndarray, share: float = 0.5) -> np.ndarray:
    """The upper median, or another quantile, along the last axis, at a fraction of `np.median`'s cost."""
    at = int(values.shape[-1] * share)
    return np.asarray(np.partition(values, at)[..., at])
