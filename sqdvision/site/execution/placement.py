"""Placing live regions on Dask workers. They read and judge; this process stores."""

import asyncio
import logging
import math
import secrets
import threading
import time
from collections.abc import Callable
from concurrent.futures import Future, wait
from contextlib import suppress
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sqdvision.detector.watching.detector import Detector, Result
from sqdvision.detector.watching.outcomes import Checkpoint
from sqdvision.errors import SqdvisionError
from sqdvision.site.execution.cluster import Cluster
from sqdvision.site.execution.live_worker import ANSWER_SECONDS, Request, Resident, WorkerReply, answer
from sqdvision.site.execution.parcels import large_parts, pack, unpack
from sqdvision.site.pipeline.schema import RegionTable
from sqdvision.site.running.regions.region import RegionFailed, RunningRegion
from sqdvision.site.running.site import RunningSite

_SILENCE = ANSWER_SECONDS + 12
_SHUNNED_SECONDS = 60
_LISTED_SECONDS = 2
_SETTLED_SECONDS = 10  # before a region moves to even the load
_log = logging.getLogger(__name__)


class WorkerLost(Exception):
    """It died or hangs, or there is none."""


class Placement:
    """Which worker has which region. A worker's load is the sum of its regions' rates."""

    def __init__(self, cluster: Cluster) -> None:
        self.client = cluster.client
        self.sending = threading.BoundedSemaphore(2)  # Each model on its way is in memory several times.
        self._homes: dict[str, tuple[str, float]] = {}
        self._shunned: dict[str, float] = {}
        self._workers: list[str] = []
        self._listed = -math.inf
        self._lock = threading.Lock()

    def place(self, key: str, rate: float) -> str:
        with self._lock:
            if not (loads := self._loads()):
                raise WorkerLost
            self._homes[key] = min(loads, key=loads.__getitem__), rate
            return self._homes[key][0]

    def better(self, key: str) -> str | None:
        """Give a region another worker, if that evens the load."""
        with self._lock:
            (home, rate) = self._homes[key]
            loads = self._loads()
            best = min(loads, key=loads.__getitem__, default=home)
            if home not in loads or loads[best] + 1.001 * rate > loads[home]:
                return None
            self._homes[key] = best, rate
            return best

    def release(self, key: str, *, lost: bool = False) -> None:
        with self._lock:
            if (home := self._homes.pop(key, None)) and lost:
                self._shunned[home[0]] = time.monotonic()
                self._listed = -math.inf

    def ask(self, worker: str, request: Request) -> "Future[Any]":
        return self._soon(lambda: self.client.run(answer, request, workers=[worker]), _SILENCE)

    def _soon(self, call: Callable[[], Any], seconds: float) -> "Future[Any]":
        """The client's blocking calls cannot be given up, so they are made on its own event loop."""

        async def limited() -> Any:
            return await asyncio.wait_for(call(), seconds)

        if self.client.status == "closed":
            raise SqdvisionError("The Dask scheduler was lost. Start it, and run the command again.")
        return asyncio.run_coroutine_threadsafe(limited(), self.client.loop.asyncio_loop)

    def _loads(self) -> dict[str, float]:
        if time.monotonic() - self._listed > _LISTED_SECONDS:
            listing = self._soon(self.client.nthreads, ANSWER_SECONDS)
            with suppress(Exception):  # The last list serves until the scheduler answers or the client closes.
                self._workers = sorted(listing.result(_SILENCE))
            self._listed = time.monotonic()
        self._shunned = {each: at for each, at in self._shunned.items() if self._listed - at < _SHUNNED_SECONDS}
        loads = dict.fromkeys([each for each in self._workers if each not in self._shunned] or self._workers, 0.0)
        for worker, rate in self._homes.values():
            if worker in loads:
                loads[worker] += rate
        return loads


class RemoteRegion:
    """An outcome is stored only if the region's judge and checkpoint are still those that the worker began from."""

    def __init__(
        self, site: RunningSite, placement: Placement, table: RegionTable, stop: threading.Event, *, checked: bool
    ) -> None:
        self.site = site
        self.placement = placement
        self.table = table
        self.stop = stop
        self.checked = checked
        self._key = secrets.token_hex(8)
        self._arrived = 0.0
        self._home: str | None = None
        # What the worker holds.
        self._detector: Detector | None = None
        self._checkpoint: Checkpoint | None = None

    def open(self, worker: str | None = None) -> None:
        self._home = worker or self.placement.place(self._key, self.table.rate)
        self._detector = None
        self._checkpoint = None
        self._arrived = time.monotonic()
        try:
            self._call(Resident.open, self.table, self.checked)
        except (SqdvisionError, WorkerLost) as error:
            self.close(lost=isinstance(error, WorkerLost))
            raise

    def close(self, *, lost: bool = False) -> None:
        self._leave()
        self.placement.release(self._key, lost=lost)

    def step(self) -> float | None:
        """Wait a little for a picture. If one was stored, return the seconds that it took."""
        try:
            return self._look() if self._is_placed() else None
        except WorkerLost:
            self.close(lost=not self.stop.is_set())
            if not self.stop.wait(0.2):  # Ctrl-C reaches local workers too.
                reason = "Its worker was lost. It moves to another; start one if none is left."
                self.site.notifier.notice(self.table.name, "offline", reason)
            return None
        except RegionFailed as error:
            self.site.notifier.notice(self.table.name, "offline", str(error))
            raise

    def _is_placed(self) -> bool:
        worker = None
        if self._home and time.monotonic() - self._arrived > _SETTLED_SECONDS:
            self._arrived = time.monotonic()
            if worker := self.placement.better(self._key):
                self._leave()
        if not self._home:
            try:
                self.open(worker)
            except SqdvisionError as error:
                if self.placement.client.status == "closed":
                    raise
                self.site.notifier.notice(self.table.name, "offline", str(error))
                self.stop.wait(_SETTLED_SECONDS)
        return self._home is not None

    def _leave(self) -> None:
        if self._home:
            with suppress(SqdvisionError):
                wait([self.placement.ask(self._home, Request(self._key, Resident.close))], 0.5)
        self._home = None

    def _look(self) -> float | None:
        site = self.site
        name = self.table.name
        with site.roster.turn(name) as member:
            side = member.longest_side
            region = site.pipeline.regions.get(name)
            # Pictures to learn from are kept here, so they are sent here whole.
            judged = isinstance(member, RunningRegion) and not member.learning
            sent = (member.detector, member.checkpoint) if judged and isinstance(member, RunningRegion) else None
        if sent and sent[0] is not self._detector:
            with self.placement.sending, TemporaryDirectory(prefix="sqdvision-") as folder:
                if self.stop.is_set():
                    return None
                sent[0].model.save(path := Path(folder, "model.sqd"))
                limitation = self._call(Resident.set_detector, region, path.read_bytes())
            self._detector = sent[0]
            member.worker_limitation = limitation and f"On the worker {self._home}: {limitation}"
            if limitation and not sent[0].limitation:  # This process's own lack is told elsewhere.
                _log.warning("%s: %s", name, member.worker_limitation)
        if sent and sent[1] is not self._checkpoint:
            self._call(Resident.set_checkpoint, pack(sent[1]))
        self._checkpoint = None  # Until it is known what came of the look.
        look: WorkerReply = self._call(Resident.look, side, judged)
        began = time.monotonic()
        member.dropped += look.dropped
        for notice in look.notices:
            site.notifier.notice(name, *notice)
        if look.shot:
            site.judge(name, look.shot)
        elif not (sent and look.judged):
            self._checkpoint = sent[1] if sent else None
            return None
        elif not self._commit(*sent, look.judged):
            return None
        return look.took + time.monotonic() - began

    def _commit(self, detector: Detector, before: Checkpoint, parcel: bytes) -> bool:
        after, outcome, sights = unpack(parcel, large_parts(before))
        with self.site.roster.turn(self.table.name) as running:
            if not isinstance(running, RunningRegion) or running.table.paused:
                return False
            self.site.clock_jumps.allow_for(running, outcome.observation.time)
            if running.detector is not detector or running.checkpoint is not before:
                return False
            if after.recent.lead_up and outcome.observation.status != "unreadable":
                running.result = Result(outcome.observation, after.recent.lead_up[-1].picture)
            self.site.recorder.commit([outcome], {self.table.name: after})
            running.sights = {number: partial(sights.get, number) for number in sights}
            self._checkpoint = after
        return True

    def _call(self, method: Callable[..., Any], *arguments: Any) -> Any:
        assert self._home
        request = Request(self._key, method, *arguments)
        while True:
            future = self.placement.ask(self._home, request)
            while not wait([future], 0.25).done:
                if self.stop.is_set():
                    raise WorkerLost
            try:
                state, result = future.result()[self._home]
            except Exception as error:  # The worker's own errors come as replies, so this is the way to it.
                raise WorkerLost from error
            if state == "done":
                return result
            if state == "failed":
                raise RegionFailed(f"On the worker {self._home}: {result}")
            if state == "unknown":
                raise WorkerLost
            request = Request(self._key)
