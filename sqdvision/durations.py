"""Durations and false-alarm intervals, as people type them."""

import math
import re
from dataclasses import dataclass

from sqdvision.errors import SqdvisionError

SHORTEST_INTERVAL, LONGEST_INTERVAL = 2, 1e12
DEFAULT_INTERVAL = 1000.0  # Pictures. Real cameras do not bear out a longer one.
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


@dataclass(frozen=True)
class Settling:
    """How long a thing must stand still to become part of the scene: so many pictures, and so many seconds too.

    Where the pictures carry no times of their own, `untimed` pictures are enough.
    """

    pictures: float
    seconds: float = 0.0
    untimed: float = math.inf

    def reached(self, pictures: int, seconds: float, *, timed: bool) -> bool:
        seconds = max(seconds, 0.0)  # A clock that was set back must not hold up a count of pictures.
        return (pictures >= self.pictures and seconds >= self.seconds) or (not timed and pictures >= self.untimed)


def settling(given: float | str) -> Settling:
    """From a number of pictures, a duration, "never" or "auto"."""
    if given == "auto":  # The seconds rule for video, and the pictures for an hourly webcam.
        return Settling(12, 1800, untimed=400)
    if given == "never":
        return Settling(math.inf)
    remedy = SqdvisionError(
        f"settle_after is {given!r}. Give 2 pictures or more, a duration such as 2h, auto or never."
    )
    try:
        amount, timed = count_or_seconds(given)
    except (SqdvisionError, TypeError):
        raise remedy from None
    if not timed and not amount >= 2:
        raise remedy
    return Settling(2, amount) if timed else Settling(amount)


def learning_length(given: float | str) -> tuple[float, bool]:
    """How long a region learns before it is judged: pictures or seconds, and whether it is seconds."""
    remedy = SqdvisionError(f"learn is {given!r}. Give 1 to 10,000,000 pictures, or a duration such as 10m or 1d.")
    try:
        amount, timed = count_or_seconds(given)
    except SqdvisionError:
        raise remedy from None
    if not timed and not (1 <= amount <= 1e7 and amount.is_integer()):
        raise remedy
    return amount, timed
