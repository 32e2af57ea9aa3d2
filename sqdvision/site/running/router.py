"""Telling the vehicles of a running site where to look."""

from collections.abc import Callable

from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.running.roster import Roster

_DRAWS_A_REGION = 20


class Router:
    def __init__(self, roster: Roster) -> None:
        self._roster = roster

    @property
    def mobile(self) -> list[str]:
        """The vehicles that are no pan-tilt heads."""
        return self._roster.layout.dispatcher.mobile

    def routing(self) -> tuple[dict[str, float], dict[str, dict[str, float]]]:
        """Each region's probability of the next look: over all vehicles, and for each."""
        with self._roster.lock:
            return self._roster.layout.dispatcher.routing(self._roster.values)

    def next_region(self, vehicle: str, at: str | None = None) -> RegionTable:
        roster = self._roster
        with roster.lock:
            goal = roster.layout.dispatcher.next(vehicle, roster.values, None if at is None else roster.indices[at])
            return roster.pipeline.table.region[goal]

    def next_wanted(self, vehicle: str, at: str | None, wanted: Callable[[RegionTable], bool]) -> RegionTable:
        """With no edges nothing lies on the way, so the regions that are not `wanted` are passed over."""
        region = self.next_region(vehicle, at)
        if wanted(region) or self._roster.pipeline.table.routing.edges is not None:
            return region
        onward = (self.next_region(vehicle) for _ in range(_DRAWS_A_REGION * len(self._roster.indices)))
        return next(filter(wanted, onward), region)
