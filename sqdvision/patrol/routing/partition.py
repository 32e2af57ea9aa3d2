"""Sharing the regions out among vehicles. On a graph each part is connected."""

from collections.abc import Callable, Iterator, Sequence
from math import ceil

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.patrol.routing.chains import components
from sqdvision.patrol.routing.site import Site

_SEARCH_STEPS = 100_000
_IMPROVING_WORK = 2e8  # Matrix entries read, so that a large site ends in seconds and always alike.


def paper_partition(site: Site, vehicles: int) -> list[np.ndarray]:
    """Parts of at most ceil(regions / vehicles), in the regions' order where the graph allows."""
    _check(site, vehicles)
    parts = np.array_split(np.arange(len(site)), vehicles)
    if site.edges is None or all(is_connected(site, part) for part in parts):
        return parts
    most = ceil(len(site) / vehicles)
    balanced = balanced_partition(site, vehicles)
    if max(map(len, balanced)) <= most:
        return balanced
    return _search(site.edges, vehicles, most)


def balanced_partition(site: Site, vehicles: int) -> list[np.ndarray]:
    """Parts with a small average delay, given the travel within each and how hard its regions are."""
    _check(site, vehicles)
    if vehicles == 1:
        return [np.arange(len(site))]
    needs = np.sqrt(site.weights * site.looks)
    distances = (site.travel + site.travel.T) / 2

    def cost(part: np.ndarray) -> float:
        """This part's share of the average delay under the efficient policy."""
        need = needs[part]
        return float(need.sum() * need @ site.processing[part] + need @ distances[np.ix_(part, part)] @ need)

    firsts = np.unique(np.linspace(0, len(site) - 1, 4 if len(site) <= 200 else 1).astype(int))
    starts = [_grown(site, [[seed] for seed in _seeds(site, distances, vehicles, first)]) for first in firsts]
    in_order = np.array_split(np.arange(len(site)), vehicles)
    if all(is_connected(site, part) for part in in_order):
        starts.append(np.repeat(np.arange(vehicles), [len(part) for part in in_order]))
    owners = [_improved(site, distances, needs, start) for start in starts]
    candidates = [[np.flatnonzero(owner == vehicle) for vehicle in range(vehicles)] for owner in owners]
    return sorted(min(candidates, key=lambda parts: sum(map(cost, parts))), key=lambda part: part[0])


def shared_out(site: Site, parts: Sequence[Sequence[int]]) -> list[np.ndarray]:
    """Each part with its share of the regions that have no vehicle, as far as the graph lets it reach them."""
    owner = _grown(site, parts)
    return [np.flatnonzero(owner == vehicle) for vehicle in range(len(parts))]


def is_connected(site: Site, part: np.ndarray) -> bool:
    return site.edges is None or not components(site.edges[np.ix_(part, part)]).any()


def _check(site: Site, vehicles: int) -> None:
    if not 1 <= vehicles <= len(site):
        raise SqdvisionError(f"{vehicles} vehicles cannot share {len(site)} regions. Use from 1 to {len(site)}.")
    if site.edges is not None and (pieces := components(site.edges)).max() >= vehicles:
        apart = [site.names[int(np.argmax(pieces == piece))] for piece in (0, 1)]
        raise SqdvisionError(
            f"The graph is split into {pieces.max() + 1} pieces, more than {vehicles} vehicle(s) can cover: no "
            f"path leads from {apart[0]!r} to {apart[1]!r}. Add an edge or a vehicle."
        )


def _seeds(site: Site, distances: np.ndarray, vehicles: int, first: int) -> list[int]:
    """Regions far from each other, with one in every piece of the graph."""
    if site.edges is not None:
        from scipy.sparse.csgraph import shortest_path

        distances = shortest_path(np.where(site.edges, distances + 1e-6, 0))
    seeds = [int(first)]
    while len(seeds) < vehicles:
        nearest = distances[seeds].min(axis=0)
        nearest[seeds] = -1
        seeds.append(int(nearest.argmax()))
    return seeds


def _grown(site: Site, parts: Sequence[Sequence[int]]) -> np.ndarray:
    """Give out the other regions one at a time, where each adds the least delay. One out of reach keeps -1."""
    needs = np.sqrt(site.weights * site.looks)
    round_trips = site.travel + site.travel.T
    owner = np.full(len(site), -1)
    added = np.zeros((len(parts), len(site)))
    reach = np.full((len(parts), len(site)), site.edges is None)
    given = [(vehicle, region) for vehicle, part in enumerate(parts) for region in part]
    while given or (reach & (owner < 0)).any():
        if given:
            vehicle, region = given.pop()
        else:
            vehicle, region = divmod(int(np.where(reach & (owner < 0), added, np.inf).argmin()), len(site))
        owner[region] = vehicle
        added[vehicle] += needs[region] * (site.processing[region] + site.processing + round_trips[region])
        if site.edges is not None:
            reach[vehicle] |= site.edges[region]
    return owner


def _improved(site: Site, distances: np.ndarray, needs: np.ndarray, owner: np.ndarray) -> np.ndarray:
    """Move single regions while that helps. The cost is a sum over the pairs that share a part."""
    pairs = np.outer(needs, needs) * (site.processing[:, None] + site.processing + 2 * distances)
    np.fill_diagonal(pairs, 0)
    owner = owner.copy()
    everywhere = np.arange(len(site))
    members = np.eye(owner.max() + 1)[owner]
    burden = pairs @ members
    for _ in range(int(_IMPROVING_WORK / burden.size / 100)):
        gains = burden[everywhere, owner, None] - burden
        gains[members.sum(axis=0)[owner] == 1] = 0
        if site.edges is not None:
            gains[site.edges @ members == 0] = 0
        helpful = np.flatnonzero(gains > 1e-12 * burden.max())
        moves = (divmod(int(move), gains.shape[1]) for move in helpful[np.argsort(-gains.ravel()[helpful])])
        allowed = (
            move for move in moves if is_connected(site, np.setdiff1d(np.flatnonzero(owner == owner[move[0]]), move[0]))
        )
        if (best := next(allowed, None)) is None:
            break
        region, vehicle = best
        change = np.eye(burden.shape[1])[vehicle] - members[region]
        burden += np.outer(pairs[region], change)
        members[region] += change
        owner[region] = vehicle
    return owner


def _search(edges: np.ndarray, vehicles: int, most: int) -> list[np.ndarray]:
    """Try every way to cut the graph into connected parts of at most `most` regions."""
    neighbours = [frozenset(np.flatnonzero(row).tolist()) for row in edges]
    steps = iter(range(_SEARCH_STEPS))

    def spend() -> None:
        if next(steps, None) is None:
            raise TimeoutError

    def cut(left: frozenset[int], parts: int) -> list[frozenset[int]] | None:
        if not left or not parts:
            return None if left or parts else []
        corner = min(left, key=lambda region: (len(neighbours[region] & left), region))
        for part in _connected_sets(frozenset([corner]), left, neighbours, most, spend):
            rest = left - part
            if parts - 1 <= len(rest) <= (parts - 1) * most and (others := cut(rest, parts - 1)) is not None:
                return [part, *others]
        return None

    try:
        found = cut(frozenset(range(len(edges))), vehicles)
        verdict = "cannot be cut"
    except (TimeoutError, RecursionError):
        found, verdict = None, "is too large to find a way to cut it"
    if found is None:
        raise SqdvisionError(
            f"The graph {verdict} into {vehicles} connected parts of at most {most} regions. "
            'Set partition = "balanced", or add edges.'
        )
    return sorted((np.array(sorted(part)) for part in found), key=lambda part: part[0])


def _connected_sets(
    part: frozenset[int], free: frozenset[int], neighbours: list[frozenset[int]], most: int, spend: Callable[[], None]
) -> Iterator[frozenset[int]]:
    """Each connected set that holds `part` and lies in `free`, once, and larger ones first."""
    spend()
    if len(part) < most:
        for region in sorted(frozenset().union(*(neighbours[each] for each in part)) & free - part):
            yield from _connected_sets(part | {region}, free, neighbours, most, spend)
            free -= {region}
    yield part
