"""When a running site trims its history."""

import math
import time
from collections.abc import Callable
from contextlib import suppress

from sqdvision.site.running.clock_jumps import ClockJumps
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.database import Record, Unwritable
from sqdvision.site.storage.store import Store

_TRIM_SECONDS = (60, 3600)  # Within these, a hundredth of the age that is kept.
_TRIM_PICTURES = 200
_PASSING_MEGABYTES = 50  # For a run with no state directory.


class Retention:
    def __init__(self, roster: Roster, store: Store, clock: ClockJumps) -> None:
        self._roster = roster
        self._store = store
        self._clock = clock
        self._trimmed = -math.inf
        self._added = 0
        self.listeners: list[Callable[[Record], None]] = []  # They hear each stored notice of deleted incidents.

    def apply(self, *, added: int = 0, now: bool = False) -> None:
        """Hear of `added` pictures, and trim if it is time. Unless that is wanted `now`, a full disk puts it off."""
        self._clock.follow()
        self._added += added
        limits = self._roster.pipeline.table.retention
        seconds = min(max(limits.age / 100, _TRIM_SECONDS[0]), _TRIM_SECONDS[1])
        if now or self._added >= _TRIM_PICTURES or time.monotonic() - self._trimmed > seconds:
            self._trimmed = time.monotonic()
            self._added = 0
            with suppress(*(() if now else (Unwritable,))):
                self._trim(limits.age, limits.megabytes)

    def _trim(self, age: float, megabytes: float) -> None:
        if not self._store.lasting:  # Nothing was to be kept, so there is no loss to tell of.
            self._store.trim(age, _PASSING_MEGABYTES)
            return
        for notice in self._store.trim(age, megabytes):
            with self._roster.lock:
                for listener in self.listeners:
                    listener(notice)
