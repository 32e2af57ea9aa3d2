"""One region of a running site: its judge, its memory, and how it stands."""

import threading
import time
from dataclasses import dataclass, field
from typing import Any

from sqdvision.storage.database import Record
from sqdvision.watching.judge import Judge, Verdict
from sqdvision.watching.outcomes import Checkpoint

UNJUDGED_RUN = 3  # So many unjudged pictures in a row are worth telling people of.


@dataclass
class RunningRegion:
    """Hold `lock` from reading `checkpoint` until the outcome is stored, so that pictures apply one at a time."""

    judge: Judge
    checkpoint: Checkpoint
    last: Record | None
    lock: threading.RLock = field(default_factory=threading.RLock)
    verdict: Verdict | None = None
    heard: float | None = None  # when this process last stored a picture
    offline: str | None = None
    unjudged: int = 0
    dropped: int = 0

    @property
    def state(self) -> str:
        if self.offline:
            return "offline"
        if self.unjudged:
            return "unjudged"
        if self.checkpoint.memory.incident is not None:
            return "alarming"
        if self.heard is None or self.last is None:  # What was stored before a restart says nothing of now.
            return "waiting"
        return "rising" if (self.last["score"] or 0) > 0 else "quiet"

    def status(self) -> dict[str, Any]:
        last = self.last or {}
        return {
            "state": self.state,
            "reason": self.offline or (last.get("reason") if self.unjudged else None),
            "statistic": last.get("statistic", 0.0),
            "threshold": self.judge.detector.threshold,
            "time": last.get("time"),
            "index": last.get("index"),
            "age": None if self.heard is None else time.monotonic() - self.heard,
            "dropped": self.dropped,
        }
