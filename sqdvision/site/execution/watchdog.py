"""Telling the outputs of the regions whose pictures are overdue, which no picture can do."""

import json
import threading
import time
from contextlib import suppress

from sqdvision.errors import SqdvisionError
from sqdvision.site.running.regions.freshness import Freshness
from sqdvision.site.running.regions.region import Member
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.database import Unwritable

STANDSTILL_SECONDS = 120.0
_SAVE_SECONDS = 60.0
_SETTING = "visits"


class Watchdog:
    """It keeps the gaps between each patrolled region's visits in the state, so that a restart need not learn them."""

    def __init__(self, site: RunningSite) -> None:
        self._site = site
        self._saved: dict[str, list[float]] = json.loads(site.store.setting(_SETTING) or "{}")
        for name, member in site.members.items():
            if name in self._saved and not member.freshness.gaps:
                member.freshness = Freshness(self._saved[name])

    def run(self, stop: threading.Event) -> None:
        lock = self._site.roster.lock
        saved_at = time.monotonic()
        while not stop.wait(0.25):
            # A routing policy runs under this lock. If it hangs no output can be told, but they notice the site's end.
            if not lock.acquire(timeout=STANDSTILL_SECONDS):
                raise SqdvisionError(
                    f"No region could be stored for {STANDSTILL_SECONDS:g} s, so the site has stopped. "
                    "Check the routing policy's plugin and the state's disk, and start it again."
                )
            try:
                for name, member in self._site.members.items():
                    self._check(name, member)
            finally:
                lock.release()
            if time.monotonic() - saved_at > _SAVE_SECONDS:
                saved_at = time.monotonic()
                self._save_gaps()
        self._save_gaps()

    def _check(self, name: str, member: Member) -> None:
        freshness = member.freshness
        # A site that is only opened to review a flight's incidents expects no visit.
        expected = member.table.has_camera or member.table.offline_after or freshness.gaps
        if not expected or member.heard is not None or member.resting or member.offline:
            freshness.awaited = None
        elif freshness.awaited is None:
            freshness.awaited = time.monotonic()
        if reason := member.overdue:
            self._site.notifier.notice(name, "offline", reason)

    def _save_gaps(self) -> None:
        with self._site.roster.lock, suppress(Unwritable):
            gaps = {
                name: [round(gap, 1) for gap in member.freshness.gaps]
                for name, member in self._site.members.items()
                if member.freshness.gaps and not member.table.source
            }
            if gaps != self._saved:
                with self._site.store.transaction():
                    self._site.store.set_setting(_SETTING, json.dumps(gaps))
                self._saved = gaps
