"""What the routes share: the site, and the threads that judge."""

import asyncio
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Any, TypeVar

from fastapi import Depends, HTTPException, Request
from starlette.requests import ClientDisconnect

from sqdvision.imaging.feeds.live.http_client import MAX_PICTURE_BYTES
from sqdvision.site.execution.core_slots import Account, slots
from sqdvision.site.execution.daemon_threads import DaemonThreads
from sqdvision.site.execution.rates import Meters
from sqdvision.site.operator.controls import Controls
from sqdvision.site.running.regions.region import Member, RunningRegion
from sqdvision.site.running.site import RunningSite
from sqdvision.web.access import Tokens, too_large

MOST_WAITING, MOST_WAITING_A_REGION = 64, 32
MOST_WAITING_BYTES = 256_000_000
MOST_TRIED = 4  # cameras at once
UPLOAD_SECONDS = 30
_POLL_SECONDS, _STOP_SECONDS = 0.5, 3.0
RETRY = {"Retry-After": "1"}

Result = TypeVar("Result")


class Service:
    """Its counts are touched on the event loop only."""

    def __init__(self, site: RunningSite, tokens: Tokens, stop: threading.Event) -> None:
        self.site = site
        self.controls = Controls(site)
        self.tokens = tokens
        self.stop = stop
        self.judges = DaemonThreads()  # MOST_WAITING bounds their number, and the slots how many work at once.
        self.meters: Meters = {}
        self.waiting: Counter[str] = Counter()
        self.held_bytes = self.streams = 0
        self.exporting = asyncio.Lock()  # One refit at a time bounds the memory.
        self.trying = threading.BoundedSemaphore(MOST_TRIED)
        self._turns: defaultdict[str, asyncio.Lock] = defaultdict(asyncio.Lock)
        self._used: dict[str, Account] = {}

    def rate(self, name: str) -> dict[str, Any] | None:
        """None unless the region's live feed is being read."""
        meter = self.meters.get(name)
        return meter.status(time.monotonic()) if meter else None

    def region(self, name: str) -> RunningRegion:
        if isinstance(member := self.member(name), RunningRegion):
            return member
        raise HTTPException(404, f"The region {name!r} has no model yet. Wait until it has learnt one.")

    def member(self, name: str) -> Member:
        if not (member := self.site.members.get(name)):
            raise HTTPException(
                404, f"There is no region {name!r} with a model. GET /api/v1/routing lists the regions."
            )
        return member

    async def with_picture(self, request: Request, name: str, job: Callable[[bytes], Result]) -> Result:
        """Read the body, and do the job in the region's turn, off the event loop."""
        self.member(name)
        body = bytearray()
        with self._place(name, body):
            try:
                async with asyncio.timeout(UPLOAD_SECONDS):
                    async for chunk in request.stream():
                        body += chunk
                        self.held_bytes += len(chunk)
                        if len(body) > MAX_PICTURE_BYTES:
                            raise HTTPException(413, too_large(MAX_PICTURE_BYTES))
                        if self.held_bytes > MOST_WAITING_BYTES:
                            raise HTTPException(
                                503, "Too many bytes are waiting. Send the picture again shortly.", RETRY
                            )
            except (TimeoutError, ClientDisconnect):
                raise HTTPException(408, f"The picture did not arrive in {UPLOAD_SECONDS} s. Send it again.") from None
            async with self._turns[name]:
                return await self._done(self.member(name), partial(self._in_slot, name, job, bytes(body)))

    async def _done(self, member: Member, job: Callable[[], Result]) -> Result:
        """A region that hangs gives up its requests, or they would fill the queue that all regions share."""
        member.refuse_if_hung()
        result = asyncio.get_running_loop().run_in_executor(self.judges, job)
        try:
            stopping = 0.0
            while not (await asyncio.wait([result], timeout=_POLL_SECONDS))[0]:
                member.refuse_if_hung()
                stopping += _POLL_SECONDS if self.stop.is_set() else 0.0
                if stopping > _STOP_SECONDS:
                    raise HTTPException(503, "The site is stopping. Send the picture again, with the same key.", RETRY)
            return result.result()
        finally:
            result.cancel()

    def _in_slot(self, name: str, job: Callable[[bytes], Result], body: bytes) -> Result:
        # A request that was given up leaves its job running, so the next must not share its account.
        account = self._used.pop(name, None) or Account()
        try:
            with slots().turn(account, free=name not in self.site.regions):
                return job(body)
        finally:
            self._used[name] = account

    @contextmanager
    def _place(self, name: str, body: bytearray) -> Iterator[None]:
        if self.waiting.total() >= MOST_WAITING or self.waiting[name] >= MOST_WAITING_A_REGION:
            raise HTTPException(
                429, "Too many pictures are waiting. Send this one again shortly, with the same key.", RETRY
            )
        self.waiting[name] += 1
        try:
            yield
        finally:
            self.waiting[name] -= 1
            self.held_bytes -= len(body)


async def _service(request: Request) -> Service:
    return request.app.state.service


Served = Annotated[Service, Depends(_service)]
