"""The record of one picture."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Observation:
    """What one picture said. If `status` is not "ok" it was not judged, and `reason` says why.

    `score` is the picture's own evidence, as a log-likelihood ratio. `statistic` is the region's value after
    it. `box` is [x0, y0, x1, y1] of the strongest anomaly, in the picture as given. `incidents` lists those that
    are open after this picture, each with its `id`, the index at which it `opened`, and its last `box`. `incident` is
    the `opened` of the strongest anomaly's, or else of the newest. `coverage` is the share of the watched area that
    could be judged.
    """

    region: str
    source: str
    index: int
    time: datetime
    status: str
    score: float | None = None
    statistic: float
    threshold: float
    alarm: bool = False
    box: list[int] | None = None
    routing: dict[str, float] = field(default_factory=dict)
    incident: int | None = None
    fault: str | None = None
    reason: str | None = None
    details: dict[str, Any] | None = None
    incidents: list[dict[str, Any]] = field(default_factory=list)
    coverage: float | None = None

    def record(self) -> dict[str, Any]:
        """As the command line writes it."""
        return {"type": "observation", **vars(self), "time": self.time.isoformat()}
