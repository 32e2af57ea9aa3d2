"""A pan-tilt head's patrol of its presets."""

import time
from contextlib import closing, suppress

from sqdvision.pipeline.schema import RegionTable
from sqdvision.runtime.region import LearningRegion, RegionUnavailable, RunningRegion
from sqdvision.runtime.site import RunningSite
from sqdvision.vehicles.pan_tilt import Head, HeadError
from sqdvision.vision.view import Aligned, View


def steer(site: RunningSite, head: Head) -> None:
    """Until the head is stopped. Presets that are still learning are visited in turn, on every other look."""
    views: dict[str, View] = {}  # of the presets that have no model yet
    pause, looks = 0.0, 0
    with closing(head.feed):
        while not head.stop.wait(pause):
            began, looks = time.monotonic(), looks + 1
            if not (region := _next_preset(site, head, looks)):
                pause = 0.25
                continue
            try:
                with suppress(RegionUnavailable):
                    _look(site, head, region, views)
                pause = max(0.0, began + 1 / head.table.rate - time.monotonic())
            except HeadError as error:
                if not head.stop.is_set():
                    site.notice(region.name, "offline", str(error))
                head.feed.check()
                pause = min(2 * pause + 0.5, 5)


def _next_preset(site: RunningSite, head: Head, looks: int) -> RegionTable | None:
    with site.lock:
        own = [each for each in site.members.values() if each.table.camera == head.table.name]
        active = [each for each in own if not each.table.paused]
        learning = [each.table for each in active if isinstance(each, LearningRegion)]
        if learning and len(learning) == len(active):
            return learning[looks % len(learning)]
        if learning and looks % 2:
            return learning[looks // 2 % len(learning)]
        goals = (site.next_region(head.table.name) for _ in range(10 * len(own) if active else 0))
        return next((each for each in goals if not each.paused), None)


def _look(site: RunningSite, head: Head, region: RegionTable, views: dict[str, View]) -> None:
    member = site.member(region.name)
    if isinstance(member, RunningRegion):
        view = member.judge.fit.view
        sight = head.look(region, view)
        with site.turn(region.name):  # A new model may have come meanwhile.
            site.judge(region.name, sight.shot, aligned=sight.aligned if member.judge.fit.view is view else None)
        return
    if region.name not in views:
        views[region.name] = head.discover(region, must_move=head.at is not None and head.at[0] != region.name)
    try:
        sight = head.look(region, views[region.name], full_size=bool(region.smallest))
    except HeadError:
        del views[region.name]  # Night may have fallen, or the first view was taken before the head had moved.
        head.at = None
        raise
    if isinstance(sight.aligned, Aligned):
        site.judge(region.name, sight.shot)
