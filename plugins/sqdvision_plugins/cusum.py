"""Page's cumulative sum."""

from collections.abc import Callable

import numpy as np

import sqdvision


class Cusum:
    """The sum of log-likelihood ratios, kept from falling below zero. Several hypotheses count as an even mixture.

    Parameters
    ----------
    hypotheses : Hypotheses
        The densities to weigh.

    References
    ----------
    E. S. Page, "Continuous Inspection Schemes", Biometrika, 1954.

    Examples
    --------
    >>> import numpy as np
    >>> from sqdvision import Ensemble, Gaussian, Hypotheses
    >>> shifts = Hypotheses(Gaussian([0], [1]), [Gaussian([1], [1]), Gaussian([2], [1])])
    >>> ensemble = Ensemble({"gate": shifts}, threshold=6, statistic="cusum")
    >>> series = np.random.default_rng(1).normal([0] * 50 + [2] * 10)
    >>> next(index for index, value in enumerate(series) if ensemble.observe({"gate": [value]}))
    52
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
