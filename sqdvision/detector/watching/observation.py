"""The record of one picture."""

from dataclasses import dataclass, field
from datetime import datetime
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Observation:
    """What one picture said.

    Attributes
    ----------
    region, source, index, time
        The region, where the picture came from, its number from 0, and when it was taken.
    status, fault, reason
        If `status` is not "ok" the picture was not judged, and `reason` says why.
    score
        The picture's own evidence, as a log-likelihood ratio.
    statistic, threshold, alarm
        The region's evidence after it, the level at which that alarms, and whether it did.
    box
        [x0, y0, x1, y1] of the strongest anomaly, in the picture as given.
    incidents
        Those that are open after it, each with its `id`, the index at which it `opened`, its last `box`, and
        its `label`, `name` and `confidence`. In a site, `zones` names those that it has been in.
    incident
        The `opened` of the strongest anomaly's incident, or else of the newest.
    coverage, overlap
        The share of the watched area that could be judged, and the share that lay within the picture.
    judged_by
        "blocks", or "features" for a revisit, which patch features judge alone.
    routing, details
        Each region's probability of the next look, and what the statistic adds.

    Examples
    --------
    >>> import sqdvision
    >>> from skimage import data, util
    >>> quiet = [util.random_noise(data.camera(), var=1e-4, rng=seed) for seed in range(14)]
    >>> seen = sqdvision.Watcher(sqdvision.calibrate(quiet[:10])).observe(0 * quiet[10])
    >>> seen.status, seen.fault, seen.record()["alarm"]
    ('unregistered', 'covered', False)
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
    overlap: float | None = None
    judged_by: str | None = None

    def record(self) -> dict[str, Any]:
        """As the command line writes it."""
        return {"type": "observation", **vars(self), "time": self.time.isoformat()}
