"""The times and the order of a recording's files, as far as only their neighbours can tell."""

import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

from sqdvision.imaging.feeds.recorded.entries import Entry
from sqdvision.imaging.pictures.times import Zone, file_stamp

_TIMED_SHARE = 0.9  # Of the files, which must carry a time for it to decide the order.
_HOUR, _YEAR = timedelta(hours=1), timedelta(days=365)


def with_settled_times(entries: Sequence[Entry], zone: Zone) -> list[Entry]:
    """Drop dates that are counters, tell the two autumn hours apart, and lay clips with no time end to end."""
    counters = _counters(entries)
    settled = list[Entry]()
    last: datetime | None = None
    for entry in entries:
        stamp = file_stamp(entry.path, zone) if entry.path in counters else entry.stamp
        if stamp.later and last and stamp.time < last <= stamp.later:
            stamp = replace(stamp, time=stamp.later)
        if stamp.timed:
            last = stamp.time
        elif entry.kind == "video" and settled and (before := settled[-1]).kind == "video":
            stamp = replace(stamp, time=max(stamp.time, before.stamp.time + timedelta(seconds=before.seconds)))
        settled.append(entry if stamp is entry.stamp else replace(entry, stamp=stamp))
    return settled


def in_order(entries: Sequence[Entry], source: Path) -> tuple[list[Entry], list[str]]:
    """Take entries in name order. Return them in the order to read, and the notices that this calls for.

    A file with no time of its own stays behind the one whose name comes before.
    """
    timed = [each for each in entries if each.stamp.timed]
    untimed = sum(not each.stamp.timed and each.kind not in ("video", "damaged") for each in entries)
    if not timed or len(timed) < _TIMED_SHARE * (len(timed) + untimed):
        return list(entries), []
    keys, notices = list[datetime](), list[str]()
    before = timed[0]
    key = timed[0].stamp.time
    for entry in entries:
        if entry.stamp.timed:
            if entry.stamp.time >= before.stamp.time:
                key = max(key, entry.stamp.time)
            elif not _clock_set_back(before, entry):
                key = entry.stamp.time
            elif not notices:
                notices.append(
                    f"The clock goes back at {str(entry.path)!r} while the counter runs on, so the names decide the "
                    "order there. If summer time ended, give --timezone, or timezone in the pipeline file."
                )
            before = entry
        keys.append(key)
    if any(later < earlier for earlier, later in pairwise(keys)):
        notices.append(f"The names in {str(source)!r} disagree with the pictures' times, so time decides the order.")
    return [entries[at] for at in sorted(range(len(keys)), key=keys.__getitem__)], notices


def _clock_set_back(before: Entry, after: Entry) -> bool:
    """Whether an earlier time under the next number is the clock's fault."""
    numbers = [re.findall(r"[0-9]+", each.path.stem)[-1:] for each in (before, after)]
    if after.stamp.origin != "metadata" or not all(numbers) or int(numbers[1][0]) != int(numbers[0][0]) + 1:
        return False
    time = after.stamp.time
    step = before.stamp.time - after.stamp.time
    reset = step > _YEAR or ((time.month, time.day) == (1, 1) and step > 24 * _HOUR)
    summer_ended = step <= _HOUR and time.hour in (23, 0, 1, 2, 3) and time.month in (3, 4, 9, 10, 11)
    # Many cameras write local time into a clip and call it UTC.
    other_clock = (before.kind == "video") != (after.kind == "video") and step < 15 * _HOUR
    return reset or summer_ended or other_clock


def _counters(entries: Sequence[Entry]) -> set[Path]:
    """The files whose names only look like times, judged with those of the same pattern in their folder."""
    if all(each.stamp.digits is None for each in entries):
        return set()
    groups = defaultdict(list)
    for entry in entries:
        if entry.stamp.origin != "metadata":
            groups[entry.path.parent, re.sub(r"[0-9]", "0", entry.path.name)].append(entry)
    counters: set[Path] = set()
    for group in groups.values():
        doubtful = [each for each in group if each.stamp.digits is not None]
        if doubtful and (_counts(doubtful) or not all(each.stamp.timed for each in group)):
            counters.update(each.path for each in doubtful)
    return counters


def _counts(group: list[Entry]) -> bool:
    numbers = [each.stamp.digits or 0 for each in group]
    by_ones = all(later - earlier == 1 for earlier, later in pairwise(numbers))
    if numbers[0] < 10**9:  # A time of day. Counters start at 1, and midnight is 0.
        return by_ones and numbers[0] == 1 and len({each.stamp.time.date() for each in group}) == 1
    if len(group) == 1:
        return not group[0].path.name.startswith(str(numbers[0]))
    return by_ones or len(set(numbers)) == 1
