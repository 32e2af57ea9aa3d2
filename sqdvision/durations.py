"""Durations and false-alarm intervals, as people type them."""

import math
import re

from sqdvision.errors import SqdvisionError

SHORTEST_INTERVAL, LONGEST_INTERVAL = 2, 1e12
_SECONDS = {"s": 1, "m": 60, "min": 60, "h": 3600, "d": 86400, "w": 7 * 86400, "y": 365.25 * 86400}


def seconds(text: str) -> float:
    """
    >>> seconds("1.5h")
    5400.0
    """
    match = re.fullmatch(r"([0-9]*\.?[0-9]+) *([a-z]+)", text.strip().lower())
    if not match or match[2] not in _SECONDS or not float(match[1]):
        raise SqdvisionError(f"{text!r} is no duration. Give a positive number with s, m, h, d, w or y, such as 30d.")
    return float(match[1]) * _SECONDS[match[2]]


def count_or_seconds(given: float | str) -> tuple[float, bool]:
    """A plain number, or a duration in seconds; and whether it was a duration."""
    try:
        return float(given), False
    except ValueError:
        return seconds(str(given)), True


def pictures_between(every: float | str, rate: float | None) -> float:
    """A false-alarm interval in pictures. A duration needs the `rate`, in pictures a second."""
    interval, timed = count_or_seconds(every)
    if timed:
        if rate is None or not 0 < rate < math.inf:
            raise SqdvisionError(
                f"The pictures' times do not say how many make {every}. State the rate in pictures a second "
                "(--rate), or give a number of pictures."
            )
        interval *= rate
    if not SHORTEST_INTERVAL <= interval <= LONGEST_INTERVAL:
        raise SqdvisionError(
            f"A false alarm every {interval:g} pictures is out of range. "
            f"Ask for {SHORTEST_INTERVAL} to {LONGEST_INTERVAL:g} pictures."
        )
    return interval
