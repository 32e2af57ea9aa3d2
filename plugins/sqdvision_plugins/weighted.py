"""Weighted CUSUM, for an anomaly that is known only up to a prior (Basseville and Nikiforov, 1993)."""

from collections.abc import Callable, Sequence

import numpy as np

import sqdvision


class WeightedCusum:
    """The log of the prior-weighted likelihood ratio, at the best onset of the last `window` observations.

    `weights` is the prior over the anomalous hypotheses, even by default. The likeliest older onset is kept
    too, so the value does not level off at the window's end.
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
        self.hypotheses, self.log_prior = hypotheses, np.log(prior / prior.sum())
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
