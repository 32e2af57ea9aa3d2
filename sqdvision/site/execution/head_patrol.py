"""A pan-tilt head's patrol of its presets."""

import time
from contextlib import closing, suppress
from dataclasses import replace

from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.view import View
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.running.regions.region import LearningRegion, Member, RegionUnavailable, RunningRegion
from sqdvision.site.running.site import RunningSite
from sqdvision.site.vehicles.pan_tilt import Head, HeadError, shows


def steer(site: RunningSite, head: Head) -> None:
    """Until the head is stopped. Presets that are still learning are visited in turn, on every other look."""
    views: dict[str, View] = {}  # of the presets that have no full model yet
    pause, looks = 0.0, 0
    with closing(head.feed):
        while not head.stop.wait(pause):
            began = time.monotonic()
            looks = looks + 1
            if not (region := _next_preset(site, head, looks)):
                pause = 0.25
                continue
            try:
                with suppress(RegionUnavailable):
                    _look(site, head, region, views)
                pause = max(0.0, began + 1 / head.table.rate - time.monotonic())
            except HeadError as error:
                if not head.stop.is_set():
                    site.notifier.notice(region.name, "offline", str(error))
                head.feed.check()
                pause = min(2 * pause + 0.5, 5)


def _next_preset(site: RunningSite, head: Head, looks: int) -> RegionTable | None:
    with site.roster.lock:
        own = [each for each in site.members.values() if each.table.camera == head.table.name]
        active = [each for each in own if not each.table.paused]
        learning = [each.table for each in active if _gathers(each)]
        if learning and len(learning) == len(active):
            return learning[looks % len(learning)]
        if learning and looks % 2:
            return learning[looks // 2 % len(learning)]
        goals = (site.router.next_region(head.table.name) for _ in range(10 * len(own) if active else 0))
        # A policy may insist on a paused preset, whose statistic stays as high as it was.
        in_turn = active[looks % len(active)].table if active else None
        return next((each for each in goals if not each.paused), in_turn)


def _gathers(member: Member) -> bool:
    return isinstance(member, LearningRegion) or member.provisional


def _look(site: RunningSite, head: Head, region: RegionTable, views: dict[str, View]) -> None:
    member = site.roster.member(region.name)
    if not region.preset:  # Its name in the file stands for the preset, also once it is renamed.
        region = region.model_copy(update={"preset": site.configuration.edits.of(region.name).was})
    # A revisit is judged at a larger size than that of the view which a head is aimed by.
    full_size = member.longest_side is None or _gathers(member)
    if isinstance(member, RunningRegion) and not _gathers(member):
        views.pop(region.name, None)
        detector = member.detector
        view = detector.lighting.view(member.checkpoint.memory.lights)
        sight = head.look(region, _to_aim_by(view), full_size=full_size)
        with site.roster.turn(region.name):  # A new model may have come meanwhile.
            serves = member.detector is detector and not view.rough
            site.judge(region.name, sight.shot, aligned=sight.aligned if serves else None)
        return
    if new := region.name not in views:
        views[region.name] = head.discover(region, must_move=head.is_elsewhere(region))
    try:
        sight = head.look(region, views[region.name], full_size=full_size)
        if not isinstance(sight.aligned, Aligned):
            raise HeadError("Its view cannot be made out, so it learns nothing. Check the camera and the light.")
        if new and (other := _watched_preset_in(site, head, sight.shot)):
            raise HeadError(f"The head did not move: it shows {other!r}. Check the head and its presets.")
    except HeadError:
        del views[region.name]  # Night may have fallen, or the first view was taken before the head had moved.
        if not head.is_elsewhere(region):  # Else a head that is stuck there would next pass for having arrived.
            head.at = None
        raise
    site.judge(region.name, sight.shot)


def _watched_preset_in(site: RunningSite, head: Head, shot: Shot) -> str | None:
    """Where a head starts is unknown, so only the other presets' models can tell that it is stuck at one of them."""
    own = [each for each in site.regions.values() if each.table.camera == head.table.name and not each.table.paused]
    views = {each.table.name: _to_aim_by(each.detector.fit.view) for each in own if not each.provisional}
    return next((name for name, view in views.items() if shows(view, shot)), None)


def _to_aim_by(view: View) -> View:
    """Patch features are too slow and too coarse to tell when a head has come to rest, so corners do that."""
    return replace(view, rough=False) if view.rough else view
