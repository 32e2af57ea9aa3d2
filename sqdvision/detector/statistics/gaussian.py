"""Gaussians, their divergence, and the hypotheses that a statistic weighs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from sqdvision.errors import SqdvisionError


class Gaussian:
    """A normal distribution.

    Parameters
    ----------
    mean : (n,) array_like
        Its mean.
    covariance : (n, n) or (n,) array_like
        A matrix, or the variances of a diagonal one.

    Examples
    --------
    >>> from sqdvision import Gaussian
    >>> round(Gaussian([1], [[2]]).divergence(Gaussian([0], [[2]])), 9)
    0.25
    """

    def __init__(self, mean: ArrayLike, covariance: ArrayLike) -> None:
        try:
            self.mean = np.atleast_1d(np.asarray(mean, float))
            spread = np.atleast_1d(np.asarray(covariance, float))
        except (TypeError, ValueError) as error:
            raise SqdvisionError("The mean must be a list of numbers and the covariance a square matrix.") from error
        size = self.dimensions = len(self.mean)
        if self.mean.ndim != 1 or not size or spread.shape not in ((size,), (size, size)):
            raise SqdvisionError(f"A mean of {size} numbers needs a {size}x{size} covariance, not {spread.shape}.")
        if not (np.isfinite(self.mean).all() and np.isfinite(spread).all()):
            raise SqdvisionError("The mean and the covariance must be finite numbers.")
        self.variances = spread if spread.ndim == 1 else np.diag(spread)
        self._factor = None
        refusal = SqdvisionError("The covariance must be symmetric and positive definite. Check its entries.")
        if (self.variances <= 0).any():
            raise refusal
        if spread.ndim == 2 and np.count_nonzero(spread) > size:
            if not np.allclose(spread, spread.T, atol=1e-9 * self.variances.max()):
                raise refusal
            try:
                self._factor = np.linalg.cholesky(spread)
            except np.linalg.LinAlgError as error:
                raise refusal from error
        self._scales = np.sqrt(self.variances) if self._factor is None else np.diag(self._factor)
        self._log_norm = float(np.log(self._scales).sum() + size / 2 * np.log(2 * np.pi))

    def __repr__(self) -> str:
        return f"Gaussian({self.mean!r}, {self.variances if self._factor is None else self.covariance!r})"

    @property
    def covariance(self) -> np.ndarray:
        """Always the whole matrix; `variances` is its diagonal."""
        return np.diag(self.variances) if self._factor is None else self._factor @ self._factor.T

    def standardise(self, observations: ArrayLike) -> np.ndarray:
        """Map (..., dimensions) observations of this Gaussian to independent standard normal ones."""
        centred = np.asarray(observations) - self.mean
        return np.asarray(centred * (1 / self._scales) if self._factor is None else centred @ self._whitener)

    def logpdf(self, observations: ArrayLike) -> np.ndarray:
        """The log density of (..., dimensions) observations, with shape (...)."""
        standard = self.standardise(observations)
        squares = standard[..., 0] ** 2 if self.dimensions == 1 else np.einsum("...i,...i", standard, standard)
        return np.asarray(-0.5 * squares - self._log_norm)

    def sample(self, count: int, random: np.random.Generator) -> np.ndarray:
        """Draw (count, dimensions) observations."""
        standard = random.standard_normal((count, self.dimensions))
        return np.asarray(self.mean + (standard * self._scales if self._factor is None else standard @ self._factor.T))

    def divergence(self, other: "Gaussian") -> float:
        """The Kullback-Leibler divergence D(self, other), in nats."""
        if self._factor is None and other._factor is None:
            trace = (self.variances / other.variances).sum()
        else:
            trace = np.trace(np.linalg.solve(other.covariance, self.covariance))
        distance = (other.standardise(self.mean) ** 2).sum()
        return max(0.0, float((trace - self.dimensions + distance) / 2 + (other._log_norm - self._log_norm)))

    @cached_property
    def _whitener(self) -> np.ndarray:
        assert self._factor is not None
        return np.linalg.inv(self._factor).T


@dataclass(frozen=True)
class Hypotheses:
    """What a quiet observation looks like, and each way that an anomalous one may.

    Parameters
    ----------
    nominal : Gaussian
        The density of a quiet observation.
    anomalous : list of Gaussian
        One for each kind of anomaly, with as many dimensions.

    Examples
    --------
    >>> from sqdvision import Gaussian, Hypotheses
    >>> Hypotheses(Gaussian([0], [1]), [Gaussian([1], [1]), Gaussian([3], [1])]).divergence
    0.5
    """

    nominal: Gaussian
    anomalous: Sequence[Gaussian]

    def __post_init__(self) -> None:
        if not self.anomalous:
            raise SqdvisionError("There is no anomalous Gaussian. Give at least one.")
        if any(each.dimensions != self.nominal.dimensions for each in self.anomalous):
            raise SqdvisionError(
                f"The nominal Gaussian has {self.nominal.dimensions} dimensions. Give each anomalous one as many."
            )

    @property
    def divergence(self) -> float:
        """That of the anomaly which is hardest to see."""
        return min(each.divergence(self.nominal) for each in self.anomalous)

    def log_ratios(self, observations: np.ndarray) -> np.ndarray:
        """Each anomaly's log-likelihood ratio against quiet: (channels, anomalies)."""
        quiet = self.nominal.logpdf(observations)
        return np.stack([each.logpdf(observations) - quiet for each in self.anomalous], axis=-1)

    def log_ratio(self, observations: np.ndarray) -> np.ndarray:
        """The log-likelihood ratio of an even mixture of the anomalies: (channels,)."""
        if line := self._line:
            return np.asarray(line[0] * np.asarray(observations, float)[..., 0] + line[1])
        if len(self.anomalous) == 1:
            return np.asarray(self.anomalous[0].logpdf(observations) - self.nominal.logpdf(observations))
        return np.asarray(np.logaddexp.reduce(self.log_ratios(observations), axis=-1) - np.log(len(self.anomalous)))

    @cached_property
    def _line(self) -> tuple[float, float] | None:
        """The slope and the intercept of the log-likelihood ratio, if all that differs is one number's mean."""
        quiet, (anomalous, *others) = self.nominal, self.anomalous
        if others or quiet.dimensions > 1 or quiet.variances[0] != anomalous.variances[0]:
            return None
        slope = float((anomalous.mean[0] - quiet.mean[0]) / quiet.variances[0])
        return slope, -slope * float(anomalous.mean[0] + quiet.mean[0]) / 2
