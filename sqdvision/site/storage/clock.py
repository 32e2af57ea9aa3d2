"""The clock by which stored things age. It keeps its pace when the machine's clock is set."""

import json
import threading
import time

JUMP = 30.0  # Seconds. A smaller correction is followed.
_DAY = 86400.0


def _ticks() -> float:
    """Time spent asleep is no jump, and only Linux's monotonic clock leaves it out."""
    return time.clock_gettime(time.CLOCK_BOOTTIME) if hasattr(time, "CLOCK_BOOTTIME") else time.monotonic()


class Clock:
    """The machine's time plus `offset`, which undoes every jump that was seen."""

    def __init__(self) -> None:
        self.offset = 0.0
        self._doubted = False
        self._lock = threading.Lock()
        self._lead = time.time() - _ticks()
        self._jumped = 0.0

    def now(self) -> float:
        with self._lock:
            wall = time.time()
            lead = wall - _ticks()
            if abs(jump := lead - self._lead) > JUMP:
                self.offset, self._jumped = self.offset - jump, self._jumped + jump
            self._lead = lead
            return wall + self.offset

    def take_jump(self) -> float:
        """By how many seconds the machine's clock was set forward since the last call."""
        self.now()
        with self._lock:
            jumped = self._jumped
            self._jumped = 0.0
        return jumped if abs(jumped) > JUMP else 0.0

    def resume(self, setting: str | None, newest: float | None) -> None:
        """Go on from what `setting` returned, and from no earlier than the `newest` stored row."""
        self.offset, self._doubted = json.loads(setting) if setting else (0.0, False)
        if newest is not None and (gap := self.now() - newest) < -JUMP:
            self.offset = self.offset - gap
            self._jumped = gap
            self._doubted = False

    def doubt(self, newest: float | None, age: float) -> float:
        """Leave out a pause between runs that would expire all history, and return its length.

        A wrong clock cannot be told from a long pause, so the second such pause in a row is believed.
        """
        gap = 0.0 if newest is None else self.now() - newest
        long = gap > max(age, _DAY)
        before = self._doubted
        self._doubted = long
        if not long or before:
            return 0.0
        self.offset -= gap
        return gap

    def setting(self) -> str:
        return json.dumps([self.offset, self._doubted])
