"""Minimax robust CUSUM (Unnikrishnan, Veeravalli and Meyn, 2011)."""

from collections.abc import Callable

import numpy as np

import sqdvision

_DRAWS = 20_000


class Minimax:
    """CUSUM between the least favourable pair of two uncertainty classes, one for each anomalous hypothesis.

    Parameters
    ----------
    hypotheses : Hypotheses
        The densities to weigh.
    uncertainty : {"contamination", "means"}
        Whether some observations may come from anywhere, or the means may be off.
    epsilon : float
        The share of such observations.
    margin : float
        How far each mean may be off, as a share of the distance between the two.

    References
    ----------
    J. Unnikrishnan, V. Veeravalli and S. Meyn, "Minimax Robust Quickest Change Detection", IEEE Transactions on
    Information Theory, 2011.

    Examples
    --------
    >>> import numpy as np
    >>> from sqdvision import Ensemble, Gaussian, Hypotheses
    >>> shifts = Hypotheses(Gaussian([0], [1]), [Gaussian([1], [1]), Gaussian([2], [1])])
    >>> ensemble = Ensemble({"gate": shifts}, threshold=6, statistic="minimax")
    >>> series = np.random.default_rng(1).normal([0] * 50 + [2] * 10)
    >>> next(index for index, value in enumerate(series) if ensemble.observe({"gate": [value]}))
    53
    """

    def __init__(
        self,
        hypotheses: sqdvision.Hypotheses,
        uncertainty: str = "contamination",
        epsilon: float = 0.01,
        margin: float = 0.25,
    ) -> None:
        if uncertainty not in ("contamination", "means"):
            raise sqdvision.SqdvisionError('minimax: uncertainty must be "contamination" or "means".')
        if not 0 < epsilon < 0.5 or not 0 <= margin < 0.5:
            raise sqdvision.SqdvisionError("minimax: epsilon and margin must lie between 0 and 0.5.")
        nominal = hypotheses.nominal
        contaminated = uncertainty == "contamination"
        self.pairs = [
            (nominal, each) if contaminated else _closest(nominal, each, margin) for each in hypotheses.anomalous
        ]
        limits = [huber_limits(*pair, epsilon) if contaminated else (-np.inf, np.inf) for pair in self.pairs]
        self.lowest, self.highest = np.transpose(limits)

    def start(self, channels: int) -> np.ndarray:
        return np.zeros((channels, len(self.pairs)))

    def update(self, state: np.ndarray, observations: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        ratios = np.stack([loud.logpdf(observations) - quiet.logpdf(observations) for quiet, loud in self.pairs], 1)
        state = np.maximum(0, state + np.clip(ratios, self.lowest, self.highest))
        return state, state.max(axis=1)


def huber_limits(nominal: sqdvision.Gaussian, anomalous: sqdvision.Gaussian, epsilon: float) -> tuple[float, float]:
    """Where to clip the log-likelihood ratio so that both least favourable densities integrate to 1 (Huber, 1965)."""
    from scipy.optimize import brentq

    quiet_below, loud_below = _ratio_distributions(nominal, anomalous)
    total = 1 / (1 - epsilon)

    def nominal_excess(limit: float) -> float:
        return float(quiet_below(limit) + (1 - loud_below(limit)) * np.exp(-limit) - total)

    def anomalous_excess(limit: float) -> float:
        return float(1 - loud_below(limit) + quiet_below(limit) * np.exp(limit) - total)

    if min(nominal_excess(0), anomalous_excess(0)) <= 0:
        raise sqdvision.SqdvisionError(
            f"minimax: with epsilon = {epsilon} quiet and anomalous cannot be told apart. Lower epsilon."
        )
    return brentq(anomalous_excess, -60, 0), brentq(nominal_excess, 0, 60)


def _ratio_distributions(nominal: sqdvision.Gaussian, anomalous: sqdvision.Gaussian) -> list[Callable[[float], float]]:
    """The distribution function of the log-likelihood ratio, when quiet and when anomalous."""
    from scipy.special import ndtr

    if np.array_equal(nominal.covariance, anomalous.covariance):
        mean = max(anomalous.divergence(nominal), 1e-12)
        return [lambda x: ndtr((x + mean) / np.sqrt(2 * mean)), lambda x: ndtr((x - mean) / np.sqrt(2 * mean))]
    random = np.random.default_rng(0)
    draws = (source.sample(_DRAWS, random) for source in (nominal, anomalous))
    quiet, loud = (np.sort(anomalous.logpdf(each) - nominal.logpdf(each)) for each in draws)
    shares = np.linspace(0, 1, _DRAWS)
    return [lambda x: float(np.interp(x, quiet, shares)), lambda x: float(np.interp(x, loud, shares))]


def _closest(
    nominal: sqdvision.Gaussian, anomalous: sqdvision.Gaussian, margin: float
) -> tuple[sqdvision.Gaussian, sqdvision.Gaussian]:
    step = margin * (anomalous.mean - nominal.mean)
    return (
        sqdvision.Gaussian(nominal.mean + step, nominal.covariance),
        sqdvision.Gaussian(anomalous.mean - step, anomalous.covariance),
    )


@sqdvision.hookimpl
def sqdvision_register_statistics(register: Callable[..., None]) -> None:
    register("minimax", Minimax)
