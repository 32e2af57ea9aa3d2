"""Weighted CUSUM, for an anomaly that is known only up to a prior (Basseville and Nikiforov, 1993)."""

from collections.abc import Callable, Sequence

import numpy as np

import sqdvision


class WeightedCusum:
    """The log of the prior-weighted likelihood ratio, at the best recent onset.

    Parameters
    ----------
    hypotheses : Hypotheses
        The densities to weigh.
    weights : list of float, optional
        The prior over the anomalous hypotheses. The default is even.
    window : int
        How many onsets are kept, from 2 to 200. The likeliest older one is among them, so the value does not
        level off.

    References
    ----------
    M. Basseville and I. Nikiforov, "Detection of Abrupt Changes: Theory and Application", 1993.

    Examples
    --------
    >>> import numpy as np
    >>> from sqdvision import Ensemble, Gaussian, Hypotheses
    >>> shifts = Hypotheses(Gaussian([0], [1]), [Gaussian([1], [1]), Gaussian([2], [1])])
    >>> ensemble = Ensemble({"gate": shifts}, threshold=6, statistic="weighted-cusum")
    >>> series = np.random.default_rng(1).normal([0] * 50 + [2] * 10)
    >>> next(index for index, value in enumerate(series) if ensemble.observe({"gate": [value]}))
    53
    """

    def __init__(
        self, hypotheses: sqdvision.Hypotheses, weights: Sequence[float] | None = None, window: int = 20
    ) -> None:
        count = len(hypotheses.anomalous)
        prior = np.ones(count) if weights is None else np.asarray(weights, float)
        if prior.shape != (count,) or not (np.isfinite(prior) & (prior > 0)).all():
            raise sqdvision.SqdvisionError(f"weighted-cusum: give {count} positive weights, one for each hypothesis.")
        if not isinstance(window, int) or not 2 <= window <= 200:
            raise sqdvision.SqdvisionError("weighted-cusum: window must be a whole number from 2 to 200.")
        self.hypotheses = hypotheses
        self.log_prior = np.log(prior / prior.sum())
        self.window = window if count > 1 else 2  # With one hypothesis the best onset stays the best.

    def start(self, channels: int) -> np.ndarray:
        """Each hypothesis's sum of ratios since each onset, newest first."""
        return np.zeros((channels, self.window, len(self.log_prior)))

    def update(self, state: np.ndarray, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        oldest = self._mixed(state[:, -2:])
        kept = np.where((oldest[:, 0] >= oldest[:, 1])[:, None], state[:, -2], state[:, -1])
        sums = np.concatenate([np.zeros_like(state[:, :1]), state[:, :-2], kept[:, None]], axis=1)
        sums += self.hypotheses.log_ratios(observations)[:, None]
        return sums, np.maximum(self._mixed(sums).max(axis=1), 0)

    def _mixed(self, sums: np.ndarray) -> np.ndarray:
        return np.asarray(np.logaddexp.reduce(sums + self.log_prior, axis=-1))


@sqdvision.hookimpl
def sqdvision_register_statistics(register: Callable[..., None]) -> None:
    register("weighted-cusum", WeightedCusum)
