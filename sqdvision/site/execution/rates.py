"""The rate at which each live region is judged, against the one that was asked for."""

import threading
from collections import deque
from typing import Any

_WINDOW = 20  # seconds, or pictures if those take longer
_LEAST = 3  # likewise, before anything is said
_BEHIND = 0.9


class RateMeter:
    """Times are those of `time.monotonic`."""

    def __init__(self, asked: float) -> None:
        self.asked = asked
        self._unit = max(1.0, 1 / asked)
        self._first: float | None = None
        self._pictures: deque[tuple[float, float]] = deque()
        self._lock = threading.Lock()

    def count(self, now: float, took: float) -> None:
        """A picture was stored, `took` seconds after it was both there and due."""
        with self._lock:
            if self._first is None:
                self._first = now
                return
            self._pictures.append((now, took))
            while self._pictures[0][0] < now - _WINDOW * self._unit:
                self._pictures.popleft()

    def status(self, now: float) -> dict[str, Any]:
        """A region that is behind but mostly waits for frames has a slow camera, and is not overloaded."""
        span = 0.0 if self._first is None else min(now - self._first, _WINDOW * self._unit)
        if span < _LEAST * self._unit:
            return {"asked": self.asked, "achieved": None, "overloaded": False}
        with self._lock:
            took = [took for at, took in self._pictures if at > now - span]
            # One that has waited all through the window is still told by how long its last picture took.
            starved = not took and bool(self._pictures) and self._pictures[-1][1] > span / 2
        behind = len(took) + 1 < _BEHIND * self.asked * span
        overloaded = behind and (starved or sum(took) > span / 2)
        return {"asked": self.asked, "achieved": round(len(took) / span, 6), "overloaded": overloaded}


Meters = dict[str, RateMeter]
"""By region, while its feed is read."""
