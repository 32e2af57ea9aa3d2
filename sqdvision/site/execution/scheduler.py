"""The scheduler of a live run: a thread for each feed and each pan-tilt head, until it is told to stop."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, suppress
from dataclasses import dataclass
from functools import partial

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features import objects
from sqdvision.imaging.feeds.addresses import is_address
from sqdvision.imaging.feeds.live.live_feed import LiveFeed, Pace
from sqdvision.imaging.feeds.recorded.backlog import Item
from sqdvision.imaging.feeds.recorded.follower import following
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.site.execution.cluster import Cluster
from sqdvision.site.execution.core_slots import Account, slots
from sqdvision.site.execution.head_patrol import steer
from sqdvision.site.execution.live_worker import open_feed
from sqdvision.site.execution.placement import Placement, RemoteRegion, WorkerLost
from sqdvision.site.execution.rates import Meters, RateMeter
from sqdvision.site.execution.watchdog import Watchdog
from sqdvision.site.pipeline.loader import Pipeline
from sqdvision.site.pipeline.schema import CameraTable, RegionTable
from sqdvision.site.running.regions.region import LearningRegion, RegionFailed, RegionUnavailable, plugins_of
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.database import Unwritable
from sqdvision.site.vehicles.pan_tilt import Head

_FEED_KEYS = {"name", "source", "feed", "rate", "offline_after", "recursive", "timezone"}
_FAILED_SECONDS = 2.0  # before a region whose judging failed is tried again


@dataclass(frozen=True)
class _FeedThread:
    settings: object  # those with which it was started
    stop: threading.Event
    thread: threading.Thread


class Scheduler:
    """A failing feed or plugin takes only its own region offline. A broken store stops all, and leaving raises it.

    It follows the site's settings as they change. With a `cluster`, its workers read and judge the live addresses.
    """

    def __init__(
        self, site: RunningSite, stop: threading.Event, *, cluster: Cluster | None = None, meters: Meters | None = None
    ) -> None:
        self.site = site
        self.stop = stop
        self.meters = {} if meters is None else meters
        live = [each for each in site.regions.values() if is_address(each.table.source or "")]
        if cluster:
            cluster.check([plugin for each in live for plugin in plugins_of(each.detector)], [])
        else:
            for name in {each.detector.objects for each in live}:
                objects.prepare(name)
        self._placement = Placement(cluster) if cluster else None
        self._failure: BaseException | None = None
        self._jobs: dict[tuple[str, str], _FeedThread] = {}
        self._followed: Pipeline | None = None  # None while some job is yet to be replaced
        self._housekeeper = threading.Thread(target=self._guarded, args=(self._housekeep,), daemon=True)
        watching = partial(Watchdog(site).run, stop)
        self._watchdog = threading.Thread(target=self._guarded, args=(watching,), daemon=True)

    def __enter__(self) -> "Scheduler":
        try:
            self._follow_settings(first=True)
        except BaseException:
            self._stop_jobs()
            raise
        self._housekeeper.start()
        self._watchdog.start()
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        self.stop.set()
        self.site.configuration.closing.set()
        self._housekeeper.join(8)
        self._watchdog.join(2)
        self._stop_jobs()
        if self._failure and kind is None:
            raise self._failure

    def wait(self, duration: float | None = None) -> None:
        """Return when stopped, when the time is up, or when every feed has ended."""
        end = time.monotonic() + (duration or float("inf"))
        while not self.stop.wait(0.1) and time.monotonic() < end:
            if not any(each.thread.is_alive() for each in list(self._jobs.values())):
                return

    def _stop_jobs(self) -> None:
        deadline = time.monotonic() + 8
        jobs = dict(self._jobs)
        for job in jobs.values():
            job.stop.set()
        hung = {("region", name) for name, member in self.site.members.items() if member.freshness.hang}
        for key in jobs.keys() - hung:
            jobs[key].thread.join(max(0.0, deadline - time.monotonic()))

    def _follow_settings(self, *, first: bool = False) -> None:
        self._followed = pipeline = self.site.pipeline
        tables: dict[tuple[str, str], RegionTable | CameraTable] = {
            **{("region", each.name): each for each in pipeline.table.region if each.source and not each.paused},
            **{("camera", each.name): each for each in pipeline.table.camera},
        }
        wanted = {key: each.model_dump(include=_FEED_KEYS) for key, each in tables.items()}
        for key, job in list(self._jobs.items()):
            if wanted.get(key) != job.settings or job.stop.is_set():
                job.stop.set()
                job.thread.join(0.2)
                if job.thread.is_alive():  # Two readers of one folder would judge a picture twice, so try later.
                    self._followed = None
                else:
                    del self._jobs[key]
        for key, table in tables.items():
            if key not in self._jobs:
                self._start(key, table, wanted[key], first=first)

    def _start(self, key: tuple[str, str], table: RegionTable | CameraTable, settings: object, *, first: bool) -> None:
        site = self.site
        stop = threading.Event()
        added = self.site.configuration.edits.of(table.name).added
        work: Callable[[], None]
        try:
            with site.pipeline.about(table.name if isinstance(table, RegionTable) else None):
                if isinstance(table, CameraTable):
                    work = partial(steer, site, Head(table, partial(self._report_camera, table), stop))
                elif is_address(table.source or ""):
                    work = self._opened(table, stop, checked=added)
                else:
                    work = partial(self._recorded, table, stop)
        except SqdvisionError as error:
            if first and not added:  # What came from the page can be mended only if the server starts.
                raise
            return site.notifier.notice(table.name, "offline", str(error.__cause__ or error))
        self._jobs[key] = _FeedThread(
            settings, stop, threading.Thread(target=self._guarded, args=(work, stop), daemon=True)
        )
        self._jobs[key].thread.start()

    def _opened(self, region: RegionTable, stop: threading.Event, *, checked: bool) -> Callable[[], None]:
        if not self._placement:
            feed = open_feed(region, partial(self.site.notifier.notice, region.name), checked=checked)
            return partial(
                self._live,
                region,
                feed,
                partial(self._step, region.name, Pace(feed, 1 / region.rate), Account(), stop),
                stop,
            )
        remote = RemoteRegion(self.site, self._placement, region, stop, checked=checked)
        with suppress(WorkerLost):  # Its first step tries again, and reports.
            remote.open()
        return partial(self._live, region, remote, remote.step, stop)

    def _guarded(self, work: Callable[[], None], own_stop: threading.Event | None = None) -> None:
        try:
            work()
        except RegionUnavailable:  # It may be back before the housekeeper has seen it go.
            if own_stop:
                own_stop.set()
            self._followed = None
        except BaseException as error:
            self._failure = self._failure or error
            self.stop.set()

    def _housekeep(self) -> None:
        site = self.site
        while not self.stop.wait(0.25):
            with suppress(Unwritable):
                if site.pipeline is not self._followed:
                    self._follow_settings()
                site.retention.apply()

    def _live(
        self,
        region: RegionTable,
        source: LiveFeed | RemoteRegion,
        step: Callable[[], float | None],
        stop: threading.Event,
    ) -> None:
        """`step` returns the seconds that a picture took, if it stored one."""
        meter = self.meters[region.name] = RateMeter(region.rate)
        try:
            while not stop.is_set():
                try:
                    if (took := step()) is not None:
                        meter.count(time.monotonic(), took)
                except Unwritable:  # The site has reported it, and the disk may be cleared.
                    stop.wait(1)
                except RegionFailed:
                    stop.wait(_FAILED_SECONDS)
        finally:
            del self.meters[region.name]
            source.close()

    def _step(self, name: str, pace: Pace, account: Account, stop: threading.Event) -> float | None:
        if not pace.ready(stop.wait):
            return None
        began = time.monotonic()
        with self._slot(name, account):
            member = self.site.roster.member(name)
            if stop.is_set() or not (shot := pace.take(member.longest_side)):
                return None
            member.dropped = pace.feed.dropped
            self.site.judge(name, shot)
        return time.monotonic() - began

    def _slot(self, name: str, account: Account) -> AbstractContextManager[None]:
        """Making its first model is not held against a region."""
        return slots().turn(account, free=isinstance(self.site.roster.member(name), LearningRegion))

    def _recorded(self, region: RegionTable, stop: threading.Event) -> None:
        site, name = self.site, region.name

        def shots(side: int | None) -> Iterator[tuple[Shot, Item]]:
            marks = site.store.regions.marks(name) if site.store.lasting else read
            return following(
                site.pipeline.resolve(region.source or ""),
                marks,
                side,
                stop,
                partial(site.notifier.notice, name),
                silence=region.offline_after,
                forget=partial(site.store.regions.forget_marks, name),
                recursive=region.recursive,
                timezone=region.timezone,
            )

        read: dict[str, str] = {}
        self._judge_all(name, shots, stop)

    def _judge_all(
        self, name: str, shots: Callable[[int | None], Iterator[tuple[Shot, Item | None]]], stop: threading.Event
    ) -> None:
        """`shots` is called anew when a new model needs its pictures decoded at another size."""
        account = Account()
        while True:
            side = self.site.roster.member(name).longest_side
            for shot, item in shots(side):
                while not self._judged(name, shot, item, account):  # A recorded picture is never passed over.
                    if stop.wait(_FAILED_SECONDS):
                        return
                if self.site.roster.member(name).longest_side != side:
                    break
            else:
                return

    def _judged(self, name: str, shot: Shot, item: Item | None, account: Account) -> bool:
        try:
            with self._slot(name, account):
                self.site.judge(name, shot, item=item)
        except RegionFailed:
            return False
        return True

    def _report_camera(self, camera: CameraTable, kind: str, reason: str) -> None:
        """A preset is online again only once it has been seen."""
        for region in self.site.pipeline.table.region:
            if region.camera == camera.name and kind != "online":
                self.site.notifier.notice(region.name, kind, reason)
