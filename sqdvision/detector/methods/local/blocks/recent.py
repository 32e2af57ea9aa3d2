"""The mean and variance of the last few pictures, against which a faint but sudden change stands out."""

from dataclasses import dataclass

import cv2
import numpy as np

from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.scene import State
from sqdvision.kernels import kernel

_KNOWN = 9  # Pictures after which a running mean is as good as the tracked one.
_RATES = np.array([settings.MEAN_RATE, settings.HELD_RATE, settings.VARIANCE_RATE], np.float32)
_FLOORS = np.stack(
    [
        variances
        for floor, levels in ((settings.SLOW_FLOOR, settings.SLOW_LEVELS), (settings.FAST_FLOOR, settings.FAST_LEVELS))
        for variances in (floor**2, levels**2 * settings.COARSENESS)
    ]
)


@dataclass(frozen=True)
class Scores:
    """A scale is 0 against the exemplars, and 1 against the last few pictures."""

    news: np.ndarray  # (cells, FEATURES): the contrast that the last few pictures did not have
    deviation: np.ndarray  # its standard deviation
    scores: np.ndarray  # (scales, cells, FEATURES), in standard deviations; zero where unseen
    strengths: np.ndarray  # (scales, rise and fall, cells): the largest score either way


def start(variance: np.ndarray, shape: tuple[int, ...]) -> State:
    """`variance` is calibration's, of (cells, FEATURES), and `shape` that of a picture's features."""
    return {
        "mean": np.zeros_like(variance),
        "variance": variance,
        "age": np.zeros(len(variance), np.uint8),  # pictures in which each patch was seen
        "held": np.zeros(len(variance), bool),  # patches that an incident keeps out of the mean
        "run": np.zeros((2, len(variance)), np.uint8),  # pictures in a row in which each channel was suspect
        "flurry": np.zeros(()),  # how many separate suspects have lately cropped up in one picture
        "clutter": np.full(2, settings.CALM),  # the evidence that has lately cropped up on the ground and in the sky
        "light": np.zeros(3),
        "residual": np.zeros(shape, np.float32),  # the mean of whole residuals, where `mean` is of their contrasts
        "last": np.zeros(shape[:2], np.float32),  # the last picture's residual brightness
    }


class Recent:
    """One picture against the `state`. `contrast` is (cells, FEATURES), and `light` its overall level and colour."""

    def __init__(self, state: State, contrast: np.ndarray, seen: np.ndarray, light: np.ndarray) -> None:
        self.state, self.contrast, self.seen = state, contrast, seen
        self.jumped = bool((np.abs(light - state["light"]) > settings.LIGHT_JUMP).any())
        self.light = light if self.jumped else state["light"] + 2 * settings.MEAN_RATE * (light - state["light"])
        self.age = np.minimum(state["age"] * (not self.jumped) + seen, _KNOWN)

    def scored(self, slow: np.ndarray, darkness: np.ndarray) -> Scores:
        """`slow` is the variance about the exemplars. `darkness` turns a variance in grey levels into the features'."""
        news, deviation = np.empty((2, *self.contrast.shape), np.float32)
        scores, strengths = np.empty((2, *self.contrast.shape), np.float32), np.empty((2, 2, len(slow)), np.float32)
        _standardise(
            self.contrast, self.state["mean"], self.state["variance"], slow, darkness, self.age, self.seen, _FLOORS,
            news, deviation, scores, strengths,
        )  # fmt: skip
        return Scores(news, deviation, scores, strengths)

    def after(
        self,
        deviation: np.ndarray,
        usual: np.ndarray,
        residual: np.ndarray,
        suspect: np.ndarray,
        held: np.ndarray,
        moving: np.ndarray,
    ) -> State:
        """`suspect` patches teach no variance, and `held` ones hardly any mean. `moving` marks the blocks not held.

        The variance stays above half of the `usual` one.
        """
        state, oldest = self.state, int(self.age.max())
        mean, variance, whole = (np.array(state[name], np.float32) for name in ("mean", "variance", "residual"))
        _track(self.contrast, deviation, usual, self.age, self.seen, suspect, held, _RATES, mean, variance)
        rate = 1 / max(oldest, 1) if oldest < _KNOWN else settings.MEAN_RATE
        cv2.accumulateWeighted(residual, whole, rate, moving.view(np.uint8))
        return state | {
            "mean": mean, "variance": variance, "age": self.age, "held": held, "light": self.light,
            "residual": whole, "last": np.ascontiguousarray(residual[..., 0]),
        }  # fmt: skip


def slow_floor(darkness: np.ndarray, feature: np.ndarray) -> np.ndarray:
    """The standard deviation about the exemplars that is always allowed for."""
    return np.asarray(np.sqrt(_FLOORS[0, feature] + _FLOORS[1, feature] * darkness))


_CELLS, _FLAGS = "float32[cells, 4]", "uint8[cells]"


@kernel(
    contrast=_CELLS, mean=_CELLS, variance=_CELLS, slow=_CELLS, darkness="float32[cells]", age=_FLAGS, seen=_FLAGS,
    floors="float32[4, 4]", news=f"out {_CELLS}", deviation=f"out {_CELLS}", scores="out float32[2, cells, 4]",
    strengths="out float32[2, 2, cells]",
)  # fmt: skip
def _standardise(
    contrast: np.ndarray, mean: np.ndarray, variance: np.ndarray, slow: np.ndarray, darkness: np.ndarray,
    age: np.ndarray, seen: np.ndarray, floors: np.ndarray,
    news: np.ndarray, deviation: np.ndarray, scores: np.ndarray, strengths: np.ndarray,
) -> None:  # fmt: skip
    zero = np.float32(0)
    for cell in range(len(contrast)):
        # While a patch has few pictures the slow variance stands in, and its first picture says nothing.
        first = np.float32(100 if age[cell] <= 1 else 0)
        young = np.float32(1 / np.float32(age[cell]) ** 2 if 1 < age[cell] < _KNOWN else 0)
        shown = np.float32(seen[cell])
        for f in range(4):
            now, usual = contrast[cell, f], mean[cell, f]
            # A return towards the exemplars is no news: what has left must not alarm as a ghost.
            change = now - min(max(now, min(usual, zero)), max(usual, zero))
            doubt = (young + first) * slow[cell, f] + first * floors[0, f]
            fast = np.sqrt(variance[cell, f] + floors[2, f] + floors[3, f] * darkness[cell] + doubt)
            lasting = np.sqrt(max(slow[cell, f], variance[cell, f]) + floors[0, f] + floors[1, f] * darkness[cell])
            news[cell, f], deviation[cell, f] = change, fast
            scores[0, cell, f], scores[1, cell, f] = shown * now / lasting, shown * change / fast
    for scale in range(2):
        for cell in range(len(contrast)):
            a, b, c, d = scores[scale, cell, 0], scores[scale, cell, 1], scores[scale, cell, 2], scores[scale, cell, 3]
            strengths[scale, 0, cell], strengths[scale, 1, cell] = max(max(a, b), max(c, d)), -min(min(a, b), min(c, d))


@kernel(
    contrast=_CELLS, deviation=_CELLS, usual=_CELLS, age=_FLAGS, seen=_FLAGS, suspect=_FLAGS, held=_FLAGS,
    rates="float32[3]", mean=f"out {_CELLS}", variance=f"out {_CELLS}",
)  # fmt: skip
def _track(
    contrast: np.ndarray, deviation: np.ndarray, usual: np.ndarray, age: np.ndarray, seen: np.ndarray,
    suspect: np.ndarray, held: np.ndarray, rates: np.ndarray, mean: np.ndarray, variance: np.ndarray,
) -> None:  # fmt: skip
    mean_rate, held_rate, variance_rate = rates[0], rates[1], rates[2]
    for cell in range(len(contrast)):
        if not seen[cell]:
            continue
        rate = held_rate if held[cell] else np.float32(1) / np.float32(age[cell]) if age[cell] < _KNOWN else mean_rate
        for f in range(4):
            step = contrast[cell, f] - mean[cell, f]
            if age[cell] > 1:  # Clipped steps keep what passes by out of the mean.
                most = np.float32(3) * deviation[cell, f]
                step = max(min(step, most), -most)
                if not suspect[cell]:
                    moved = variance[cell, f] + variance_rate * (step * step - variance[cell, f])
                    variance[cell, f] = max(moved, np.float32(0.5) * usual[cell, f])
            mean[cell, f] += rate * step
