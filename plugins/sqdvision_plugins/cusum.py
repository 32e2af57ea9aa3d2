"""Page's cumulative sum."""

from collections.abc import Callable

import numpy as np

import sqdvision


class Cusum:
    """The sum of log-likelihood ratios, kept from falling below zero (Page, 1954).

    Several anomalous hypotheses count as one even mixture.

    >>> quiet, anomalous = sqdvision.Gaussian([0], [1]), sqdvision.Gaussian([1], [1])
    >>> cusum = Cusum(sqdvision.Hypotheses(quiet, [anomalous]))
    >>> series = np.random.default_rng(1).normal([0] * 50 + [1] * 50)
    >>> state = cusum.start(1)
    >>> for index, value in enumerate(series):
    ...     state, values = cusum.update(state, np.array([[value]]))
    ...     if values[0] > 5:
    ...         break
    >>> index
    61
    """

    def __init__(self, hypotheses: sqdvision.Hypotheses) -> None:
        self.hypotheses = hypotheses

    def start(self, channels: int) -> np.ndarray:
        return np.zeros(channels)

    def update(self, state: np.ndarray, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        state = np.maximum(0, state + self.hypotheses.log_ratio(observations))
        return state, state


@sqdvision.hookimpl
def sqdvision_register_statistics(register: Callable[..., None]) -> None:
    register("cusum", Cusum)
