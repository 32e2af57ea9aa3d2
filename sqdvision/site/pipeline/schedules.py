"""Hours of the week: those in which a region is muted, or in which one of its alerts holds."""

from datetime import datetime

from sqdvision.imaging.pictures.times import zone_named
from sqdvision.site.pipeline.schema import DAYS, HoursTable, RegionTable


def is_muted(region: RegionTable, moment: datetime) -> bool:
    return bool(region.mute) and within(region.mute, moment, region.timezone)


def within(schedule: list[HoursTable], moment: datetime, timezone: str | None) -> bool:
    """By the wall clock of the time zone."""
    local = moment.astimezone(zone_named(timezone))
    clock = f"{local:%H:%M}"
    today = DAYS[local.weekday()]
    yesterday = DAYS[local.weekday() - 1]
    return any(
        today in hours.days and hours.start <= clock < hours.end
        if hours.start < hours.end
        else (today in hours.days and clock >= hours.start) or (yesterday in hours.days and clock < hours.end)
        for hours in schedule
    )
