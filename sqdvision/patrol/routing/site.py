"""A site, as routing sees it."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace

import numpy as np
from numpy.typing import ArrayLike

from sqdvision.errors import SqdvisionError

DISTRIBUTIONS = ("fixed", "uniform", "exponential")


@dataclass(frozen=True, eq=False)
class Site:
    """One entry for each region; build one with `Site.of`. Times are in one unit of the user's choice.

    `priors` need not sum to 1. `travel[i, j]` is the time from i to j, and `edges[i, j]` says that the hop is
    allowed, or `edges` is None if all are. `looks` is the expected number of looks that an anomaly needs, and
    `thresholds` are on the scale of each region's statistic.

    Examples
    --------
    >>> from sqdvision import Site, theory
    >>> site = Site.of([0.5, 0.125], positions=[(0, 0), (3, 4)], names=["gate", "yard"])
    >>> float(site.travel[0, 1]), theory.efficient_policy(site).round(3).tolist()
    (5.0, [0.333, 0.667])
    """

    names: tuple[str, ...]
    priors: np.ndarray
    divergences: np.ndarray
    thresholds: np.ndarray
    looks: np.ndarray
    processing: np.ndarray
    distributions: np.ndarray
    travel: np.ndarray
    edges: np.ndarray | None

    @classmethod
    def of(
        cls,
        divergences: ArrayLike,
        *,
        threshold: ArrayLike = 5.0,
        priors: ArrayLike = 0.5,
        processing: ArrayLike = 1.0,
        distributions: str | Sequence[str] = "fixed",
        positions: ArrayLike | None = None,
        speed: float = 1.0,
        travel: ArrayLike | None = None,
        edges: Sequence[tuple[int, int]] | None = None,
        names: Sequence[str] | None = None,
    ) -> "Site":
        """Build a site. Each of the first five arguments is one value for all regions, or one for each.

        Parameters
        ----------
        divergences : array_like
            Each region's Kullback-Leibler divergence of an anomalous look from a quiet one.
        threshold : array_like
            CUSUM's threshold.
        priors : array_like
            How likely an anomaly is.
        processing : array_like
            The mean time of a look.
        distributions : str or list of str
            How that time varies: "fixed", "uniform" from 0 to twice the mean, or "exponential".
        positions : array_like, optional
            Coordinates, which give the travel times.
        speed : float
            Distance in a unit of time.
        travel : (n, n) array_like, optional
            Travel times, in place of `positions`.
        edges : list of pairs, optional
            The indices of regions that are joined, both ways. The default is all.
        names : list of str, optional
            The default is "1", "2" and so on.

        Returns
        -------
        Site
            Its `looks` are Wald's, and at least 1.
        """
        count = np.size(divergences)
        given = {"divergences": divergences, "threshold": threshold, "priors": priors, "processing": processing}
        divergence, level, prior, time = (_positive(name, values, count) for name, values in given.items())
        kinds = np.broadcast_to(np.asarray(distributions), count)
        if not np.isin(kinds, DISTRIBUTIONS).all():
            raise SqdvisionError(f"A processing time's distribution must be one of {', '.join(DISTRIBUTIONS)}.")
        if travel is None:
            places = np.zeros((count, 1)) if positions is None else np.asarray(positions, float).reshape(count, -1)
            travel = np.linalg.norm(places[:, None] - places, axis=2) / _positive("speed", speed, 1)
        times = np.array(travel, float)
        if times.shape != (count, count) or not np.isfinite(times).all() or (times < 0).any() or times.trace():
            raise SqdvisionError(
                f"Travel times must be a {count}x{count} matrix of numbers from 0 up, with a zero diagonal."
            )
        allowed = None
        if edges is not None:
            allowed = np.eye(count, dtype=bool)
            for first, second in edges:
                allowed[first, second] = allowed[second, first] = True
        labels = tuple(names or (str(number + 1) for number in range(count)))
        looks = np.maximum(1, (np.expm1(-level) + level) / divergence)
        return cls(labels, prior, divergence, level, looks, time, kinds, times, allowed)

    def __len__(self) -> int:
        return len(self.names)

    @property
    def weights(self) -> np.ndarray:
        """The priors, scaled to sum to 1."""
        return np.asarray(self.priors / self.priors.sum())

    def part(self, regions: np.ndarray) -> "Site":
        """The site that these regions make on their own."""
        arrays = {each.name: getattr(self, each.name) for each in fields(self)[1:]}
        cut = {
            name: array[np.ix_(regions, regions)] if array.ndim == 2 else array[regions]
            for name, array in arrays.items()
            if array is not None
        }
        return replace(self, names=tuple(self.names[region] for region in regions), **cut)


def _positive(name: str, values: ArrayLike, count: int) -> np.ndarray:
    array = np.asarray(values, float)
    if not count or array.shape not in ((), (count,)) or not (np.isfinite(array) & (array > 0)).all():
        raise SqdvisionError(f"Give {name} as positive, finite numbers: one, or one for each region.")
    return np.broadcast_to(array, count).copy()
