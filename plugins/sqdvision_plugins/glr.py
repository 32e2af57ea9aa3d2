"""Generalised likelihood ratios: over several hypotheses, or over a shift of unknown size."""

from collections.abc import Callable

import numpy as np

import sqdvision

LONGEST_WINDOW = 200


class SeveralHypotheses:
    """The largest sum of log-likelihood ratios over every onset and every hypothesis: one CUSUM for each."""

    def __init__(self, hypotheses: sqdvision.Hypotheses) -> None:
        self.hypotheses = hypotheses

    def start(self, channels: int) -> np.ndarray:
        return np.zeros((channels, len(self.hypotheses.anomalous)))

    def update(self, state: np.ndarray, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        # The sums are kept unclipped, so that hypotheses can still be ranked when all are below zero.
        state = np.maximum(state, 0) + self.hypotheses.log_ratios(observations)
        return state, np.maximum(state.max(axis=1), 0)

    def details(self, state: np.ndarray) -> dict[str, np.ndarray]:
        """Each anomalous hypothesis's likelihood at its best onset. They sum to 1."""
        likelihood = np.exp(state - state.max(axis=1, keepdims=True))
        return {"likelihood": likelihood / likelihood.sum(axis=1, keepdims=True)}


class UnknownShift:
    """The same over any shift of the mean that began in the last `window` observations (Willsky and Jones, 1976)."""

    def __init__(self, hypotheses: sqdvision.Hypotheses, window: int) -> None:
        if not isinstance(window, int) or not 1 <= window <= LONGEST_WINDOW:
            raise sqdvision.SqdvisionError(f"glr: window must be a whole number from 1 to {LONGEST_WINDOW}.")
        self.nominal = hypotheses.nominal
        self.lengths = np.arange(1, window + 1)

    def start(self, channels: int) -> np.ndarray:
        """The sums of the last 1, 2, ... standardised observations."""
        return np.zeros((channels, len(self.lengths), self.nominal.dimensions))

    def update(self, state: np.ndarray, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        sums = np.concatenate([np.zeros_like(state[:, :1]), state[:, :-1]], axis=1)
        sums += self.nominal.standardise(observations)[:, None]
        return sums, self._ratios(sums).max(axis=1)

    def details(self, state: np.ndarray) -> dict[str, np.ndarray]:
        """The likeliest shift, in standard deviations, and how many observations it has lasted."""
        best = self._ratios(state).argmax(axis=1)
        return {"shift": state[np.arange(len(state)), best] / self.lengths[best, None], "length": self.lengths[best]}

    def _ratios(self, sums: np.ndarray) -> np.ndarray:
        return np.asarray(np.einsum("cwd,cwd->cw", sums, sums) / (2 * self.lengths))


def glr(hypotheses: sqdvision.Hypotheses, window: int | None = None) -> SeveralHypotheses | UnknownShift:
    """A generalised likelihood ratio: the largest CUSUM over the hypotheses, or over a shift of any size.

    Parameters
    ----------
    hypotheses : Hypotheses
        The densities to weigh.
    window : int, optional
        From 1 to 200. With it, any shift of the mean is sought that began in the last so many observations.

    References
    ----------
    A. Willsky and H. Jones, "A Generalized Likelihood Ratio Approach to the Detection and Estimation of Jumps in
    Linear Systems", IEEE Transactions on Automatic Control, 1976.

    Examples
    --------
    >>> import numpy as np
    >>> from sqdvision import Ensemble, Gaussian, Hypotheses
    >>> shifts = Hypotheses(Gaussian([0], [1]), [Gaussian([1], [1]), Gaussian([2], [1])])
    >>> ensemble = Ensemble({"gate": shifts}, threshold=6, statistic="glr")
    >>> series = np.random.default_rng(1).normal([0] * 50 + [2] * 10)
    >>> next(index for index, value in enumerate(series) if ensemble.observe({"gate": [value]}))
    52
    """
    return SeveralHypotheses(hypotheses) if window is None else UnknownShift(hypotheses, window)


@sqdvision.hookimpl
def sqdvision_register_statistics(register: Callable[..., None]) -> None:
    register("glr", glr)
