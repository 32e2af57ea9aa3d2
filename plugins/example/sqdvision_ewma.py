"""An exponentially weighted moving average, as a sqdvision statistic."""

from collections.abc import Callable

import numpy as np

import sqdvision


class Ewma:
    """The smoothed distance from quiet towards the first anomaly, in standard deviations."""

    def __init__(self, hypotheses: sqdvision.Hypotheses, weight: float = 0.3) -> None:
        self.nominal, self.weight = hypotheses.nominal, weight
        towards = self.nominal.standardise(hypotheses.anomalous[0].mean)
        self.direction = towards / np.linalg.norm(towards)

    def start(self, channels: int) -> np.ndarray:
        return np.zeros(channels)

    def update(self, state: np.ndarray, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        distance = self.nominal.standardise(observations) @ self.direction
        state = state + self.weight * (distance - state)
        return state, state


@sqdvision.hookimpl
def sqdvision_register_statistics(register: Callable[..., None]) -> None:
    register("ewma", Ewma)
