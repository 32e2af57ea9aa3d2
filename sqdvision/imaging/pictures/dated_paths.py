"""Dates in paths, as cameras, recorders and phones spell them. Only year-first dates, as 02-06 may be either month."""

import os
import re
import time
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

_YEAR = r"(?<!\d)(?P<year>199\d|20\d\d)"
_DATE = _YEAR + r"(?P<gap>[-_./])?(?P<month>\d\d)(?(gap)[-_./])(?P<day>\d\d)"
_TIME = (
    r"(?P<hour>\d\d|\d(?=[.:]\d\d[.:]))(?P<mark>[-_.:/h])?(?P<minute>\d\d)"
    r"(?:(?(mark)[-_.:/m]?)(?P<second>\d\d)(?:[.,](?P<fraction>\d{1,9})|(?P<milli>\d{3}|\d{6}))?)?(?!\d)"
    r"(?:\s?(?P<half>[AP]M)(?![a-z]))?"
    r"(?P<offset>Z(?![a-z])|(?:\+|(?(iso)-|\+))(?:0\d|1[0-4]):?(?:00|30|45)(?!\d))?"
)
_JOINT = r"(?:(?P<iso>T)|\s[^\W\d]{1,3}\s(?:las\s)?|[-_ .@/]{0,3})"
_FRIGATE = re.compile(_DATE + r"/(?P<hour>\d\d)/[^/]+/(?P<minute>\d\d)\.(?P<second>\d\d)$")
_SPELLINGS = (
    re.compile(_DATE + r"/\d{3}/jpg/(?P<hour>\d\d)/(?P<minute>\d\d)/(?P<second>\d\d)(?!\d)"),  # Dahua
    _FRIGATE,
    re.compile(_DATE + _JOINT + _TIME, re.IGNORECASE),
    # A day's folder, perhaps folders of channels or hours, and a name that spells out the time.
    re.compile(
        _DATE + r"/(?:[^/]+/){0,3}(?:[^/]*?[^\d/])??"
        r"(?P<hour>\d\d)(?P<mark>[-_.:])(?P<minute>\d\d)(?P=mark)(?P<second>\d\d)(?!\d)"
    ),
)
_UNIX = re.compile(
    r"(?<![^-_ .])(?P<seconds>1\d{9}|2[01]\d{8})(?:\.(?P<fraction>\d{1,9})|(?P<milli>\d{3}))?(?![^-_ .])"
)
_EARLIEST_UNIX = 1262304000  # 2010. Below it lie the round numbers that counters start from.
_DAY = 86400


@dataclass(frozen=True)
class Dated:
    """`time` is naive if it is local. `digits` is the number it was read from, if a counter could look the same."""

    time: datetime
    digits: int | None = None


def time_in_path(path: Path) -> Dated | None:
    """The time must reach into the file's name: a folder's alone would give all its files the same."""
    text = "/".join((*Path(os.path.abspath(path)).parent.parts[-6:], path.stem))
    name_at = len(text) - len(path.stem)
    found = [(spelling, match) for spelling in _SPELLINGS for match in _all(spelling, text) if match.end() > name_at]
    for spelling, match in sorted(found, key=lambda each: each[1].start() < name_at):
        with suppress(ValueError):
            return _dated(match.groupdict(""), utc=spelling is _FRIGATE or path.name.startswith("PXL_"))
    for match in _UNIX.finditer(path.stem):
        if _EARLIEST_UNIX <= (seconds := int(match["seconds"])) <= time.time() + _DAY:
            digits = None if match["fraction"] else int(match[0])
            return Dated(datetime.fromtimestamp(seconds, UTC) + _fraction(match.groupdict("")), digits)
    return None


def day_in_path(path: Path) -> date | None:
    """A date with no time: in the name, as in IMG-20250602-WA0001, or as the folders 2025/06/02."""
    tree = "/".join(Path(os.path.abspath(path)).parent.parts[-3:])
    matches = [*re.finditer(_DATE + r"(?!\d)", path.stem), re.fullmatch(_DATE, tree) if tree.count("/") == 2 else None]
    for match in filter(None, matches):
        # Eight digits that end a name, or are all of it, may as well be a counter.
        if match["gap"] or match.end() < len(path.stem):
            with suppress(ValueError):
                return date(int(match["year"]), int(match["month"]), int(match["day"]))
    return None


def _all(spelling: re.Pattern[str], text: str) -> Iterator[re.Match[str]]:
    """Overlapping matches too, since a folder's date may run on into the name's."""
    at = 0
    while match := spelling.search(text, at):
        yield match
        at = match.start() + 1


def _dated(parts: dict[str, str], *, utc: bool) -> Dated:
    year, month, day, hour, minute, second = (
        int(parts[key] or 0) for key in ("year", "month", "day", "hour", "minute", "second")
    )
    if half := parts.get("half"):
        hour = hour % 12 + 12 * (half.upper() == "PM")
    found = datetime(year, month, day, hour, minute, second) + _fraction(parts)
    if offset := parts.get("offset", "").upper() or "Z" * utc:
        found = datetime.fromisoformat(found.isoformat() + offset)
    bare = parts.get("mark") == "" and not (parts["iso"] or parts["milli"] or parts["fraction"])
    return Dated(found, int(parts["hour"] + parts["minute"] + parts["second"]) if bare else None)


def _fraction(parts: dict[str, str]) -> timedelta:
    return timedelta(seconds=float(f"0.{parts.get('fraction') or parts.get('milli') or 0}"))
