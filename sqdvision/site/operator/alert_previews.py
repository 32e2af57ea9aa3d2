"""What a region's zones and alerts would have sent over its stored past."""

from collections.abc import Iterator
from datetime import datetime, timedelta

import numpy as np

from sqdvision.detector.tracking.zones import foot_of, zones_at
from sqdvision.site.pipeline.alerts import Facts, OutputNames, check_alerts, recipients
from sqdvision.site.pipeline.schedules import is_muted
from sqdvision.site.pipeline.schema import AlertTable, RegionTable, ZoneTable
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.database import Record
from sqdvision.site.storage.store import Store

MOST_TRIED, MOST_LISTED = 2000, 12
_STEP = timedelta(minutes=10)  # At which a long incident is tried against an alert's hours.
_LONGEST = timedelta(days=7)


def preview(roster: Roster, store: Store, name: str, zones: list[ZoneTable], alerts: list[AlertTable]) -> Record:
    """Each incident counts with its last label, and with every place where it stood. Nothing is changed."""
    region = roster.member(name).table.model_copy(update={"zone": zones, "alert": alerts})
    outputs = roster.layout.output_names
    check_alerts(region, outputs)
    running = roster.regions.get(name)
    width, height = running.detector.fit.view.given_size if running else (1, 1)
    past = store.incidents.courses(name, MOST_TRIED)
    sent = [each["id"] for each in past if _would_be_sent(each, region, outputs, np.diag([1 / width, 1 / height, 1]))]
    return {
        "since": past[-1]["opened"] if past else None,
        "tried": len(past),
        "sent": len(sent),
        "incidents": [each for each in map(store.incidents.find, sent[:MOST_LISTED]) if each],
    }


def _would_be_sent(incident: Record, region: RegionTable, outputs: OutputNames, to_fractions: np.ndarray) -> bool:
    # One from an earlier release has no path.
    feet = incident["path"] or [foot_of(incident[key], to_fractions) for key in ("box", "last_box")]
    zones = zones_at(region.zones, feet)
    opened, last = (datetime.fromisoformat(incident[key]) for key in ("opened", "last_seen"))
    return not is_muted(region, opened) and any(
        recipients(region, Facts(incident["label"], zones, opened, now), outputs) is not None
        for now in _moments(opened, last)
    )


def _moments(first: datetime, last: datetime) -> Iterator[datetime]:
    yield last
    yield from (first + step * _STEP for step in range(min(last - first, _LONGEST) // _STEP + 1))
