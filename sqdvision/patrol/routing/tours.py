"""Shortest paths and short tours."""

from itertools import pairwise

import numpy as np

from sqdvision.patrol.routing.site import Site


class Paths:
    """The quickest way between regions. On a graph each region passed costs a look."""

    def __init__(self, site: Site) -> None:
        self.times = site.travel
        self.onward = np.tile(np.arange(len(site)), (len(site), 1))
        if site.edges is not None:
            from scipy.sparse.csgraph import shortest_path

            hops = np.where(site.edges & ~np.eye(len(site), dtype=bool), site.travel + site.processing, 0)
            backwards, before = shortest_path(hops.T.copy(), return_predecessors=True)
            self.times = np.maximum(backwards.T - site.processing, 0)
            self.onward = np.where(before.T < 0, self.onward, before.T)

    def walk(self, stops: list[int]) -> list[int]:
        """Every region entered on the way through `stops`, from the first."""
        walked = []
        for here, goal in pairwise(stops):
            while here != goal:
                walked.append(here := int(self.onward[here, goal]))
        return walked


def short_tour(times: np.ndarray) -> list[int]:
    """Nearest neighbour, then 2-opt. `times` may be asymmetric."""
    left = np.ones(len(times), bool)
    order = [0]
    for _ in range(len(times) - 1):
        left[order[-1]] = False
        order.append(int(np.where(left, times[order[-1]], np.inf).argmin()))
    tour = np.array([*order, 0])
    for _ in range(20):
        improved = False
        for first in range(1, len(times) - 1):
            forth = times[tour[:-1], tour[1:]]
            back = times[tour[1:], tour[:-1]]
            turning = np.cumsum(back[first:-1] - forth[first:-1])
            joins = times[tour[first - 1], tour[first + 1 : -1]] + times[tour[first], tour[first + 2 :]]
            changes = joins + turning - forth[first - 1] - forth[first + 1 :]
            if changes.min() < -1e-9 * forth.sum():
                last = first + 1 + int(changes.argmin())
                tour[first : last + 1] = tour[first : last + 1][::-1].copy()
                improved = True
        if not improved:
            break
    return list(tour[:-1].tolist())
