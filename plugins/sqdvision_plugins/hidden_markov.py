"""CUSUM for an anomaly that comes and goes as a hidden Markov chain (Chen and Willett, 2000)."""

from collections.abc import Callable, Sequence

import numpy as np

import sqdvision


class HiddenMarkovCusum:
    """Sums the log ratio of the forward likelihoods, and starts the filter afresh when the sum reaches zero.

    The anomaly's hidden states are "looks quiet" and then each anomalous hypothesis. `transitions` is their
    matrix; by default a state lasts with probability `persistence`. The quiet scene is the nominal Gaussian.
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
        self.hypotheses, self.transitions = hypotheses, matrix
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
