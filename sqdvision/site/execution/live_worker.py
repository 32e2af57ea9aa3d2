"""A live region on a Dask worker: its feed, its detector and its last checkpoint, kept between calls.

These are calls and not tasks: a task may be moved or repeated, and would hold a thread while it waits for a frame.
"""

import asyncio
import logging
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import cv2

from sqdvision.detector.model.model import Model
from sqdvision.detector.watching.detector import Detector
from sqdvision.detector.watching.outcomes import Checkpoint, judge_shot
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import redact
from sqdvision.imaging.feeds.live.address_check import check_fetched
from sqdvision.imaging.feeds.live.feed_plugins import open_live
from sqdvision.imaging.feeds.live.live_feed import LiveFeed, Pace
from sqdvision.imaging.feeds.notices import Report
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.site.execution.core_slots import Account, slots
from sqdvision.site.execution.parcels import large_parts, pack, unpack
from sqdvision.site.pipeline.loader import Region
from sqdvision.site.pipeline.schema import RegionTable

ANSWER_SECONDS = 3.0
_LOOK_SECONDS = 2.0
_LEASE_SECONDS = 60.0  # after which a region that nobody asks about is closed
_SCENE_EVERY = 10  # pictures

_residents: dict[str, "Resident"] = {}


def open_feed(table: RegionTable, report: Report, *, checked: bool) -> LiveFeed:
    """An address from the page is `checked` wherever it is fetched."""
    check = check_fetched if checked else None
    return open_live(table.source or "", 1 / table.rate, report, table.feed, table.offline_after, check=check)


@dataclass
class WorkerReply:
    """What came of waiting for one picture. `judged` is a parcel of a checkpoint, an outcome and the sights."""

    notices: list[tuple[str, str]] = field(default_factory=list)
    dropped: int = 0
    took: float = 0.0
    shot: Shot | None = None
    judged: bytes | None = None


class Resident:
    """Its methods run one at a time, on a thread of its own."""

    pace: Pace
    detector: Detector
    checkpoint: Checkpoint

    def __init__(self) -> None:
        self.thread = ThreadPoolExecutor(1)
        self.account = Account()
        self.pending: asyncio.Future[Any] | None = None
        self.lease: asyncio.TimerHandle | None = None
        self._notices: list[tuple[str, str]] = []
        self._dropped = 0

    def open(self, table: RegionTable, checked: bool) -> None:
        cv2.setNumThreads(1)
        self.pace = Pace(
            open_feed(table, lambda *notice: self._notices.append(notice), checked=checked), 1 / table.rate
        )

    def close(self) -> None:
        if hasattr(self, "pace"):
            self.pace.feed.close()

    def set_detector(self, region: Region, model: bytes) -> str | None:
        """Return what it must do without for lack of weights here, once it has tried to fetch them."""
        with TemporaryDirectory(prefix="sqdvision-") as folder:
            (path := Path(folder, "model.sqd")).write_bytes(model)
            self.detector = region.detector(Model.load(path))
        return self.detector.limitation

    def set_checkpoint(self, parcel: bytes) -> None:
        self.checkpoint = unpack(parcel)

    def look(self, side: int | None, judging: bool) -> WorkerReply:
        look = WorkerReply()
        end = time.monotonic() + _LOOK_SECONDS
        while not (ready := self.pace.ready(time.sleep)) and not self._notices and time.monotonic() < end:
            pass
        if ready:
            began = time.monotonic()
            with slots().turn(self.account):
                shot = self.pace.take(side)
                look.shot, look.judged = (None, self._judged(shot)) if shot and judging else (shot, None)
            look.took = time.monotonic() - began
        look.notices = self._notices
        self._notices = []
        dropped = self.pace.feed.dropped
        look.dropped = dropped - self._dropped
        self._dropped = dropped
        return look

    def _judged(self, shot: Shot) -> bytes:
        before = self.checkpoint
        after, outcome, result = judge_shot(self.detector, before, shot)
        self.checkpoint = after
        sights = {each.id: result.sight(each.id) for each in result.updates} if result.sight else {}
        # The running means are most of a memory, and of a calm scene a slightly older copy serves as well.
        calm = not (outcome.updates or after.memory.tracks.open)
        if calm and before.memory.scene and before.memory.index % _SCENE_EVERY:
            after = replace(after, memory=replace(after.memory, scene=before.memory.scene))
        return pack((after, outcome, sights), large_parts(before))


class Request:
    """With no `method` it asks again for the last one's result. No dataclass, since Dask may log its `repr`."""

    def __init__(self, key: str, method: Callable[..., Any] | None = None, *arguments: Any) -> None:
        self.key = key
        self.method = method
        self.arguments = arguments


async def answer(request: Request) -> tuple[str, Any]:
    """On the worker's event loop. It replies soon even if the work goes on, so that silence means a lost worker."""
    loop = asyncio.get_running_loop()
    key = request.key
    if request.method is Resident.open:
        logging.getLogger("distributed.worker").addFilter(_is_news)
        _residents[key] = Resident()
    if not (resident := _residents.get(key)):
        return "unknown", None
    if resident.lease:
        resident.lease.cancel()
    if request.method is Resident.close:
        _evict(key)
        return "done", None
    resident.lease = loop.call_later(_LEASE_SECONDS, _evict, key)
    if request.method:
        resident.pending = loop.run_in_executor(resident.thread, request.method, resident, *request.arguments)
    assert resident.pending
    if not (await asyncio.wait([resident.pending], timeout=ANSWER_SECONDS))[0]:
        return "busy", None
    if error := resident.pending.exception():
        return "failed", redact(str(error) if isinstance(error, SqdvisionError) else f"{type(error).__name__}: {error}")
    return "done", resident.pending.result()


def _evict(key: str) -> None:
    resident = _residents.pop(key)
    resident.thread.submit(resident.close)
    resident.thread.shutdown(wait=False)


def _is_news(record: logging.LogRecord) -> bool:
    """Dask would log a line for each picture."""
    return not str(record.msg).startswith("Run out-of-band function")
