"""When a file's picture was taken: by its metadata, else by its path, else by the file's own time."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, time, timedelta, timezone, tzinfo
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.pictures.dated_paths import day_in_path, time_in_path

_SOON = timedelta(minutes=10)  # A file written this near to a time bears it out.

Zone = tzinfo | None
"""What local times mean. None is this machine's zone."""


@dataclass(frozen=True)
class Stamp:
    """`later` is the second reading of a time in the hour that repeats in autumn, if the file cannot tell which.

    `digits` is the number in the name that gave the time, if that might be a counter.
    """

    time: datetime
    origin: Literal["metadata", "path", "file"]
    later: datetime | None = None
    digits: int | None = None

    @property
    def timed(self) -> bool:
        return self.origin != "file"


def zone_named(name: str | tzinfo | None) -> Zone:
    if name is None or isinstance(name, tzinfo):
        return name
    with suppress(ZoneInfoNotFoundError, ValueError, OSError, TypeError):
        if name in ("UTC", "Z") or re.fullmatch(r"[-+]\d\d:?[0-5]\d", name):
            return datetime.strptime(name.replace("UTC", "Z"), "%z").tzinfo
        return ZoneInfo(name)
    raise SqdvisionError(f"There is no time zone {name!r}. Give a name such as Europe/Berlin or UTC, or +02:00.")


def in_zone(moment: datetime, zone: Zone) -> datetime:
    """With a fixed offset, since Python compares and subtracts times of one named zone by the wall clock."""
    moment = moment.replace(tzinfo=zone) if zone and not moment.tzinfo else moment.astimezone(zone)
    return moment.replace(tzinfo=timezone(moment.utcoffset() or timedelta()), fold=0)


def stamp_of(path: Path, taken: datetime | None, zone: Zone) -> Stamp:
    """`taken` is the time in the file's metadata, naive if it is local."""
    written = _written(path, zone)
    if taken:
        with suppress(ValueError, OverflowError, OSError):  # The year 1, say.
            first, later = _readings(taken, zone, written)
            return Stamp(first, "metadata", later)
    if dated := time_in_path(path):
        first, later = _readings(dated.time, zone, written)
        first = in_zone(first, zone) if zone else first
        return Stamp(first, "path", later, None if abs(first - written) < _SOON else dated.digits)
    return file_stamp(path, zone)


def file_stamp(path: Path, zone: Zone) -> Stamp:
    """The file's time, unless its path gives another day."""
    written = _written(path, zone)
    day = day_in_path(path)
    return Stamp(in_zone(datetime.combine(day, time()), zone) if day and day < written.date() else written, "file")


def _written(path: Path, zone: Zone) -> datetime:
    try:
        return in_zone(datetime.fromtimestamp(path.stat().st_mtime).astimezone(), zone)
    except (OSError, ValueError, OverflowError):
        return in_zone(datetime.now().astimezone(), zone)


def _readings(moment: datetime, zone: Zone, written: datetime) -> tuple[datetime, datetime | None]:
    if moment.tzinfo:
        return moment, None
    first, second = (in_zone(moment.replace(fold=fold), zone) for fold in (0, 1))
    if second <= first or abs(first - written) < _SOON:
        return first, None
    return (second, None) if abs(second - written) < _SOON else (first, second)
