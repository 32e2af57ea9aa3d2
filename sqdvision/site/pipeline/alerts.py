"""Alert rules: which incidents of a region are worth a message, and to which outputs."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from datetime import datetime

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features.objects import NO_OBJECTS
from sqdvision.site.pipeline.schedules import within
from sqdvision.site.pipeline.schema import AlertTable, RegionTable

OutputNames = Mapping[str, Collection[str]]
"""By each output's key, the names that an alert may call it by."""


@dataclass(frozen=True)
class Facts:
    """What is known of an incident at a moment at which its thing is seen."""

    label: str | None
    zones: Collection[str]
    opened: datetime
    now: datetime


def holds(alert: AlertTable, facts: Facts, timezone: str | None) -> bool:
    return (
        (alert.labels is None or (facts.label or "other") in alert.labels)
        and (alert.zones is None or any(each in facts.zones for each in alert.zones))
        and (not alert.lasting or (facts.now - facts.opened).total_seconds() >= alert.lasting)
        and (alert.hours is None or within(alert.hours, facts.now, timezone))
    )


def recipients(region: RegionTable, facts: Facts, outputs: OutputNames) -> list[str] | None:
    """The keys of the outputs that are to hear of it. None if no alert holds; with no alerts, one always does."""
    holding = [each for each in region.alert or [AlertTable()] if holds(each, facts, region.timezone)]
    if not holding:
        return None
    named = {name for each in holding for name in each.outputs or ()}
    to_all = any(each.outputs is None for each in holding)
    return [key for key, names in outputs.items() if to_all or not named.isdisjoint(names)]


def check_alerts(region: RegionTable, outputs: OutputNames | None = None) -> None:
    """Refuse a rule that could never hold, or reach nobody. With no `outputs`, their names are not checked."""
    zones = [each.name for each in region.zone]
    if repeated := next((name for name in zones if zones.count(name) > 1), None):
        raise SqdvisionError(f"zone: {repeated!r} is used twice. Give each zone its own name.")
    known = sorted({name for names in (outputs or {}).values() for name in names})
    for number, alert in enumerate(region.alert, 1):
        _check_names(number, "zone", alert.zones, zones)
        _check_names(number, "output", None if outputs is None else alert.outputs, known)
        if region.objects == NO_OBJECTS and wants_labels(alert):
            raise SqdvisionError(
                f'alert {number} asks for labels, but with objects = "none" nothing gets one. '
                "Choose an object detector, or take the labels out."
            )


def wants_labels(alert: AlertTable) -> bool:
    return any(each != "other" for each in alert.labels or ())


def _check_names(number: int, kind: str, asked: list[str] | None, known: list[str]) -> None:
    if unknown := [name for name in asked or () if name not in known]:
        remedy = f"Choose from {', '.join(map(repr, known))}." if known else f"Add the {kind} first."
        raise SqdvisionError(
            f"alert {number} names the {kind} {unknown[0]!r}, and there is none of that name. {remedy}"
        )
