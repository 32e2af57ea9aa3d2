"""The hours in which a region's incidents are recorded but not sent."""

from datetime import datetime

from sqdvision.imaging.pictures.times import zone_named
from sqdvision.site.pipeline.schema import DAYS, RegionTable


def is_muted(region: RegionTable, moment: datetime) -> bool:
    """By the wall clock of the region's time zone."""
    if not region.mute:
        return False
    local = moment.astimezone(zone_named(region.timezone))
    clock = f"{local:%H:%M}"
    today = DAYS[local.weekday()]
    yesterday = DAYS[local.weekday() - 1]
    return any(
        today in hours.days and hours.start <= clock < hours.end
        if hours.start < hours.end
        else (today in hours.days and clock >= hours.start) or (yesterday in hours.days and clock < hours.end)
        for hours in region.mute
    )
