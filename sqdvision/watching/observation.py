"""The record of one picture."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Observation:
    """What one picture said. If `status` is not "ok" it was not judged, and `reason` says why.

    `score` is the picture's own evidence, as a log-likelihood ratio. `statistic` is the region's value after
    it. `box` is [x0, y0, x1, y1] in the picture as given. `incident` is the `index` of the alarm that opened
    the incident now going on, if there is one.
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

    def record(self) -> dict[str, Any]:
        """As the command line writes it."""
        return {"type": "observation", **vars(self), "time": self.time.isoformat()}
