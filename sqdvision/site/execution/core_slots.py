"""Sharing a process's cores among its regions, by the processor time that each has used."""

import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache

LONG = 0.25  # seconds for one picture
HUNG = 20.0  # seconds for one picture, after which it may never end


@dataclass(eq=False)
class Account:
    """One region's use of the slots. Only one thread at a time may wait with it."""

    used: float = 0.0  # processor seconds, on the slots' clock
    costly: bool = False  # its last picture was a long one
    admitted: threading.Event = field(default_factory=threading.Event)


class Slots:
    """Start-time fair queueing: of those that wait, the one that has used least goes next, and idling earns no credit.

    A picture cannot be interrupted, so a long one stops counting against the slots. Costly regions have a limit of
    their own, or they could pile up that way. One that hangs counts against neither.
    """

    def __init__(self, cores: int) -> None:
        self._cores = cores
        self._clock = 0.0
        self._lock = threading.Lock()
        self._waiting: list[Account] = []
        self._running: dict[Account, float] = {}  # since when

    @property
    def waiting(self) -> int:
        return len(self._waiting)

    @contextmanager
    def turn(self, account: Account, *, free: bool = False) -> Iterator[None]:
        """Wait for a slot. Unless it is `free`, the account is charged with this thread's processor time."""
        with self._lock:
            account.used = max(account.used, self._clock)
            account.admitted.clear()
            self._waiting.append(account)
            self._admit()
        while not account.admitted.wait(LONG):
            with self._lock:
                self._admit()
        began = time.thread_time()
        try:
            yield
        finally:
            cost = 0.0 if free else time.thread_time() - began
            with self._lock:
                del self._running[account]
                account.used = account.used + cost
                account.costly = cost > LONG
                self._admit()

    def _admit(self) -> None:
        now = time.monotonic()
        # One slot more than cores, since a picture also waits for the disk.
        while self._waiting and sum(now - since < LONG for since in self._running.values()) <= self._cores:
            full = sum(each.costly and now - since < HUNG for each, since in self._running.items()) >= self._cores
            allowed = [each for each in self._waiting if not (full and each.costly)]
            if not allowed:
                return
            account = min(allowed, key=lambda each: each.used)
            self._waiting.remove(account)
            self._running[account], self._clock = now, max(self._clock, account.used)
            account.admitted.set()


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


_making = threading.Lock()


def slots() -> Slots:
    """Those of this process."""
    with _making:
        return _slots()


@cache
def _slots() -> Slots:
    return Slots(cores())
