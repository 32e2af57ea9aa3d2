"""The regions of a running site, and the layout that they run under."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np

from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.running.layout import Layout
from sqdvision.site.running.regions.region import Member, RegionUnavailable, RunningRegion


class Roster:
    """`lock` guards all of it, and every commit. Locks go in this order: a region's, the configuration's, this."""

    layout: Layout

    def __init__(self) -> None:
        self.lock = threading.RLock()
        self.members: dict[str, Member] = {}  # all that take pictures
        self.regions: dict[str, RunningRegion] = {}  # those of them that have a model
        self.values = np.zeros(0)  # each region's statistic, in the pipeline's order

    @property
    def pipeline(self) -> Pipeline:
        """The given one, with the page's settings and the learnt models."""
        return self.layout.pipeline

    @property
    def indices(self) -> dict[str, int]:
        return self.layout.indices

    def member(self, name: str) -> Member:
        if not (member := self.members.get(name)):
            raise RegionUnavailable(f"There is no region {name!r} that takes pictures. It may have been renamed.")
        return member

    @contextmanager
    def turn(self, name: str) -> Iterator[Member]:
        """Hold a region still. Its object is replaced when it gets its first model."""
        first = self.member(name)
        with first.held():
            if (member := self.member(name)).lock is not first.lock:
                raise RegionUnavailable(f"The region {name!r} has just been replaced. Try again.")
            yield member

    def set_members(self, members: dict[str, Member]) -> None:
        self.members = members
        self.regions = {name: each for name, each in members.items() if isinstance(each, RunningRegion)}
        self.values = np.zeros(len(self.indices))
        for name, member in members.items():
            member.table = self.pipeline.table_of(name)
        for name, running in self.regions.items():
            self.values[self.indices[name]] = running.checkpoint.memory.value

    def status(self) -> dict[str, Any]:
        with self.lock:
            routing, own = self.layout.dispatcher.routing(self.values)
            regions = {name: each.status() for name, each in self.members.items()}
        return {"regions": regions, "routing": routing, "vehicles": own}
