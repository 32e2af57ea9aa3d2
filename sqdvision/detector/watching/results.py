"""What the detector gives for one picture."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sqdvision.detector.methods.known_objects import KnownObject
from sqdvision.detector.tracking.tracks import IncidentUpdate
from sqdvision.detector.tracking.zones import foot_of
from sqdvision.detector.watching.findings import Evidence, Finding
from sqdvision.detector.watching.heat_map import with_heat
from sqdvision.detector.watching.observation import Observation
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.pictures.picture import Picture
from sqdvision.imaging.view import View


@dataclass(frozen=True)
class Result:
    observation: Observation
    picture: Picture | None = None
    heat: Callable[[], np.ndarray] | None = None  # the picture with its heat map
    sight: Callable[[int], KnownObject | None] | None = None  # an incident's thing, for accepting or dismissing it
    updates: tuple[IncidentUpdate, ...] = ()
    rising: bool = False  # evidence is building outside the open incidents
    evidence: Evidence | None = None
    why: Callable[[], str] | None = None  # the reason for its alarm


def result_of(
    observation: Observation, evidence: Evidence, finding: Finding, view: View, *, always_a_box: bool
) -> Result:
    """Of a picture that was judged. `observation` lacks only what the `finding` says."""
    reading, picture = evidence.reading, evidence.shot.picture
    assert picture

    def sight_of(number: int) -> KnownObject | None:
        if number not in finding.masks:
            return None
        change = reading.change(grown(finding.masks[number], 2))
        return KnownObject.of("dismissed", change, reading.patch_features) if change.any() else None

    def completed(update: IncidentUpdate) -> IncidentUpdate:
        if not update.seen:
            return update
        update = replace(update, foot=foot_of(update.box, view.to_fractions(evidence.aligned)))
        if update.new:
            return replace(update, why=finding.why(update.id))
        return replace(update, withheld=finding.withheld(update))

    box, incident = finding.strongest(always=always_a_box)
    observation = replace(
        observation,
        score=finding.score,
        statistic=finding.statistic,
        alarm=finding.alarm,
        box=box,
        incident=observation.incident if incident is None else incident,
        details=finding.details(),
        judged_by="blocks" if reading.by_blocks else "features",
    )
    return Result(
        observation,
        picture,
        lambda: with_heat(picture, evidence.aligned, evidence.heat),
        sight_of,
        tuple(map(completed, finding.updates)),
        finding.rising,
        evidence,
        finding.why if finding.alarm else None,
    )
