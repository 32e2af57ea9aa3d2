"""The mean and variance of the last few pictures, against which a faint but sudden change stands out."""

import cv2
import numpy as np

from sqdvision.density import settings
from sqdvision.density.scene import State

_KNOWN = 9  # Pictures after which a running mean is as good as the tracked one.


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
        self._count = np.maximum(self.age, 1)[:, None].astype(np.float32)
        # A return towards the exemplars is no news: what has left must not alarm as a ghost.
        above = cv2.threshold(state["mean"], 0, 0, cv2.THRESH_TOZERO)[1]
        self.news = contrast - cv2.min(cv2.max(contrast, state["mean"] - above), above)

    def deviation(self, floor: np.ndarray, slow: np.ndarray) -> np.ndarray:
        """`slow` is the variance about the exemplars, which stands in while a patch has few pictures."""
        variance = self.state["variance"] + floor
        if len(young := np.flatnonzero(self.age < _KNOWN)):
            count = self._count[young]
            variance[young] += np.where(
                count == 1, 100 * (slow[young] + settings.SLOW_FLOOR**2), slow[young] / count**2
            )
        return np.asarray(np.sqrt(variance))

    def after(
        self,
        deviation: np.ndarray,
        least: np.ndarray,
        residual: np.ndarray,
        suspect: np.ndarray,
        held: np.ndarray,
        moving: np.ndarray,
    ) -> State:
        """`suspect` patches teach no variance, and `held` ones hardly any mean. `moving` marks the blocks not held."""
        state, rate = self.state, np.where(self._count < _KNOWN, 1 / self._count, np.float32(settings.MEAN_RATE))
        # Clipped steps keep what passes by out of the mean.
        step = cv2.max(cv2.min(self.contrast - state["mean"], 3 * deviation), -3 * deviation)
        step[self.age == 1] = (self.contrast - state["mean"])[self.age == 1]
        mean = state["mean"] + np.where(held[:, None], np.float32(settings.HELD_RATE), rate) * step * self.seen[:, None]
        variance = cv2.addWeighted(
            step * step, settings.VARIANCE_RATE, state["variance"], 1 - settings.VARIANCE_RATE, 0
        )
        variance = cv2.max(variance, least)
        kept = np.flatnonzero(suspect | ~self.seen | (self.age == 1))
        variance[kept] = state["variance"][kept]
        whole = state["residual"] + (residual - state["residual"]) * (rate.min() * moving)[..., None]
        return state | {
            "mean": mean, "variance": variance, "age": self.age, "held": held, "light": self.light,
            "residual": whole, "last": np.ascontiguousarray(residual[..., 0]),
        }  # fmt: skip
