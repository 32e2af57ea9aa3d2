"""CUSUM for an anomaly that comes and goes as a hidden Markov chain (Chen and Willett, 2000)."""

from collections.abc import Callable, Sequence

import numpy as np

import sqdvision


class HiddenMarkovCusum:
    """CUSUM for an anomaly that comes and goes. Its hidden states are "looks quiet", and then each hypothesis.

    It sums the log ratio of the forward likelihoods, and starts the filter afresh when the sum reaches zero.

    Parameters
    ----------
    hypotheses : Hypotheses
        The densities to weigh.
    persistence : float
        The probability that a state lasts.
    transitions : matrix, optional
        The states' whole matrix, in place of `persistence`.

    References
    ----------
    B. Chen and P. Willett, "Detection of Hidden Markov Model Transient Signals", IEEE Transactions on Aerospace and
    Electronic Systems, 2000.

    Examples
    --------
    >>> import numpy as np
    >>> from sqdvision import Ensemble, Gaussian, Hypotheses
    >>> shifts = Hypotheses(Gaussian([0], [1]), [Gaussian([1], [1]), Gaussian([2], [1])])
    >>> ensemble = Ensemble({"gate": shifts}, threshold=6, statistic="hmm-cusum")
    >>> series = np.random.default_rng(1).normal([0] * 50 + [2] * 10)
    >>> next(index for index, value in enumerate(series) if ensemble.observe({"gate": [value]}))
    53
    """

    def __init__(
        self,
        hypotheses: sqdvision.Hypotheses,
        persistence: float = 0.8,
        transitions: Sequence[Sequence[float]] | None = None,
    ) -> None:
        count = len(hypotheses.anomalous) + 1
        usual = np.where(np.eye(count), persistence, (1 - persistence) / (count - 1))
        matrix = usual if transitions is None else np.asarray(transitions, float)
        if matrix.shape != (count, count) or (matrix < 0).any() or not np.allclose(matrix.sum(axis=1), 1):
            raise sqdvision.SqdvisionError(
                f"hmm-cusum: give a persistence from 0 to 1, or {count}x{count} transitions whose rows sum to 1."
            )
        self.hypotheses = hypotheses
        self.transitions = matrix
        self.fresh = np.array([0, 0] + [1 / (count - 1)] * (count - 1))  # An anomaly begins by showing itself.

    def start(self, channels: int) -> np.ndarray:
        """The sum, and then the probability of each hidden state at the next observation."""
        return np.tile(self.fresh, (channels, 1))

    def update(self, state: np.ndarray, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        joint = np.log(np.maximum(state[:, 1:], 1e-300))
        joint[:, 1:] += self.hypotheses.log_ratios(observations)
        ratio = np.logaddexp.reduce(joint, axis=1, keepdims=True)
        total = state[:, :1] + ratio
        state = np.where(total > 0, np.hstack([total, np.exp(joint - ratio) @ self.transitions]), self.fresh)
        return state, state[:, 0]


@sqdvision.hookimpl
def sqdvision_register_statistics(register: Callable[..., None]) -> None:
    register("hmm-cusum", HiddenMarkovCusum)
