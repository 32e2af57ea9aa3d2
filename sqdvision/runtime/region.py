"""One region of a running site: its judge, its memory, and how it stands."""

import threading
import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from sqdvision.density.local import LocalScene
from sqdvision.density.novelty import NO_EXTRACTOR
from sqdvision.runtime.standing import Standing
from sqdvision.storage.database import Record
from sqdvision.watching.judge import Judge, Verdict
from sqdvision.watching.outcomes import Checkpoint


@dataclass
class RunningRegion:
    """Hold `lock` from reading `checkpoint` until the outcome is stored, so that pictures apply one at a time."""

    judge: Judge
    checkpoint: Checkpoint
    last: Record | None
    standing: Standing
    lock: threading.RLock = field(default_factory=threading.RLock)
    verdict: Verdict | None = None
    # What accepting each incident would change, by its id in the memory, as the last picture showed it.
    changes: dict[int, Callable[[], np.ndarray | None]] = field(default_factory=dict)
    heard: float | None = None  # when this process last stored a picture
    offline: str | None = None
    dropped: int = 0

    @property
    def state(self) -> str:
        if self.offline:
            return "offline"
        state = self.standing.state(bool(self.checkpoint.memory.things.open))
        # A calm that was stored before a restart says nothing of now.
        return "waiting" if self.heard is None and state in ("quiet", "rising") else state

    def status(self) -> dict[str, Any]:
        last, state = self.last or {}, self.state
        return {
            "state": state,
            "reason": self.offline or (self.standing.reason if state == "unjudged" else None),
            "incidents": last.get("incidents", []),
            "coverage": last.get("coverage"),
            "statistic": last.get("statistic", 0.0),
            "threshold": self.judge.detector.threshold,
            "time": last.get("time"),
            "index": last.get("index"),
            "age": None if self.heard is None else time.monotonic() - self.heard,
            "dropped": self.dropped,
        }


def plugins_of(judge: Judge) -> list[tuple[str, str]]:
    """The kind and name of each plugin that judging needs."""
    scene = judge.fit.scene
    return needed_plugins(
        judge.detector.name, scene.place.encoder.name if isinstance(scene, LocalScene) else NO_EXTRACTOR
    )


def needed_plugins(statistic: str, extractor: str) -> list[tuple[str, str]]:
    return [("statistic", statistic), *([] if extractor == NO_EXTRACTOR else [("extractor", extractor)])]
