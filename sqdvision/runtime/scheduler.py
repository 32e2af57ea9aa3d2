"""The scheduler of a live run: a thread for each feed and each pan-tilt head, until it is told to stop."""

import threading
import time
from collections.abc import Callable
from contextlib import closing
from functools import partial

from sqdvision.feeds.addresses import is_address
from sqdvision.feeds.following import following
from sqdvision.feeds.live import LiveFeed, paced
from sqdvision.feeds.opening import open_live
from sqdvision.pipeline.schema import CameraTable, RegionTable
from sqdvision.runtime.site import RunningSite
from sqdvision.vehicles.pan_tilt import Head, HeadError


class Scheduler:
    """A failing feed takes only its own region offline. A failing store or plugin stops all, and `wait` raises it."""

    def __init__(self, site: RunningSite, stop: threading.Event) -> None:
        self.site, self.stop = site, stop
        self._failure: BaseException | None = None
        self._threads: list[threading.Thread] = []
        self._posted = [each for each in site.pipeline.table.region if each.model and not (each.source or each.camera)]

    def __enter__(self) -> "Scheduler":
        pipeline, jobs = self.site.pipeline, []
        for region in pipeline.table.region:
            if region.source and is_address(region.source):
                with pipeline.about(region.name):
                    report = partial(self.site.notice, region.name)
                    feed = open_live(region.source, 1 / region.rate, report, region.feed, region.offline_after)
                jobs.append(partial(self._live, region, feed))
            elif region.source:
                jobs.append(partial(self._recorded, region))
        for camera in pipeline.table.camera:
            with pipeline.about(None):
                jobs.append(partial(self._steer, camera, Head(camera, partial(self._report_camera, camera), self.stop)))
        self._threads = [threading.Thread(target=self._guarded, args=(job,), daemon=True) for job in jobs]
        self._housekeeper = threading.Thread(target=self._guarded, args=(self._housekeep,), daemon=True)
        for thread in (*self._threads, self._housekeeper):
            thread.start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.stop.set()
        deadline = time.monotonic() + 8
        for thread in (*self._threads, self._housekeeper):
            thread.join(max(0.0, deadline - time.monotonic()))
        if self._failure and kind is None:
            raise self._failure

    def wait(self, duration: float | None = None) -> None:
        """Return when stopped, when the time is up, or when every feed has ended."""
        end = time.monotonic() + (duration or float("inf"))
        while not self.stop.wait(0.1) and time.monotonic() < end and any(each.is_alive() for each in self._threads):
            pass

    def _guarded(self, job: Callable[[], None]) -> None:
        try:
            job()
        except BaseException as error:
            self._failure = self._failure or error
            self.stop.set()

    def _housekeep(self) -> None:
        began = time.monotonic()
        while not self.stop.wait(0.5):
            self.site.apply_retention()
            for region in self._posted:
                age = time.monotonic() - (self.site.regions[region.name].heard or began)
                if region.offline_after and age > region.offline_after:
                    self.site.notice(region.name, "offline", f"No picture was posted for {region.offline_after:g} s.")

    def _live(self, region: RegionTable, feed: LiveFeed) -> None:
        running = self.site.regions[region.name]
        with closing(feed):
            for shot in paced(feed, 1 / region.rate, self.stop.wait, running.judge.longest_side):
                running.dropped = feed.dropped
                self.site.judge(region.name, shot)

    def _recorded(self, region: RegionTable) -> None:
        site, name = self.site, region.name

        forget = partial(site.store.regions.forget_marks, name)
        source, side = site.pipeline.resolve(region.source or ""), site.regions[name].judge.longest_side
        report = partial(site.notice, name)
        for shot, item in following(
            source,
            site.store.regions.marks(name),
            side,
            self.stop,
            report,
            silence=region.offline_after,
            forget=forget,
            recursive=region.recursive,
            timezone=region.timezone,
        ):
            site.judge(name, shot, item=item)

    def _report_camera(self, camera: CameraTable, kind: str, reason: str) -> None:
        """A preset is online again only once it has been seen."""
        for region in self.site.pipeline.table.region:
            if region.camera == camera.name and kind != "online":
                self.site.notice(region.name, kind, reason)

    def _steer(self, camera: CameraTable, head: Head) -> None:
        site, pause = self.site, 0.0
        with closing(head.feed):
            while not self.stop.wait(pause):
                began = time.monotonic()
                region = site.pipeline.table.region[site.dispatcher.next(camera.name, site.values)]
                try:
                    sight = head.look(region, site.regions[region.name].judge.fit.view)
                except HeadError as error:
                    if not self.stop.is_set():
                        site.notice(region.name, "offline", str(error))
                    head.feed.check()
                    pause = min(2 * pause + 0.5, 5)
                    continue
                site.judge(region.name, sight.shot, aligned=sight.aligned)
                pause = max(0.0, began + 1 / camera.rate - time.monotonic())
