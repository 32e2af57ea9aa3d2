"""A summary of each region's observations for each minute, so that a long span is read without its records."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime
from itertools import takewhile
from typing import Any

from sqdvision.detector.watching.observation import Observation
from sqdvision.site.storage.database import Database, Execute

# The observations of the row `minutes`. Their ids lead to them with no index on their times.
OBSERVATIONS_OF_MINUTE = (
    "observations INDEXED BY observations_by_region ON observations.region = minutes.region "
    "AND observations.id BETWEEN first_id AND last_id AND CAST(time / 60 AS INTEGER) = minute"
)


def minute_of(time: float) -> int:
    return int(time / 60)


def count_observation(database: Database, observation: Observation, number: int) -> None:
    time = observation.time.timestamp()
    judged = observation.status == "ok"
    database.execute(
        "INSERT INTO minutes VALUES (?1, ?2, ?3, ?3, ?4, ?4, 1, ?5, ?6, ?7, ?8, ?9, ?10, 0) ON CONFLICT DO UPDATE "
        "SET last_id = ?3, first_time = min(first_time, ?4), last_time = max(last_time, ?4), pictures = pictures + 1, "
        "judged = judged + ?5, learning = learning + ?6, alarms = alarms + ?7, "
        "statistic = coalesce(max(statistic, ?8), statistic, ?8), "
        "threshold = coalesce(max(threshold, ?9), threshold, ?9)",
        *(observation.region, minute_of(time), number, time, judged, observation.status == "learning"),
        *(observation.alarm, *((observation.statistic, observation.threshold) if judged else (None, None))),
        database.clock.now(),
    )


def mark_thinned(database: Database, deleted: Iterable[tuple[str, float]]) -> None:
    """Note that the observations of these regions and times are gone, so only their summaries can be trusted."""
    for region, minute in {(region, minute_of(time)) for region, time in deleted}:
        database.execute(
            "UPDATE minutes SET thinned = 1 WHERE region = ? AND minute = ? AND NOT thinned", region, minute
        )


def newest_time(execute: Execute, region: str) -> float | None:
    """A time that lies ahead of both the clock and the last picture was taken under a wrong clock, and is left out."""
    last = execute("SELECT time FROM observations WHERE region = ? ORDER BY id DESC LIMIT 1", region)
    rows = execute(
        "SELECT last_time FROM minutes WHERE region = ? AND minute <= ? ORDER BY minute DESC LIMIT 1",
        *(region, minute_of(max([datetime.now().timestamp(), *(row[0] for row in last)]))),
    )
    return rows[0][0] if rows else None


def _last_minutes(execute: Execute, region: str, seconds: float) -> tuple[int, int]:
    newest = newest_time(execute, region) or 0
    return minute_of(newest - seconds), minute_of(newest)


@dataclass(frozen=True)
class PastStretch:
    """A region's last stretch of judged pictures, and the incidents that opened in it."""

    since: float | None
    until: float | None
    pictures: int
    incidents: dict[int, float]  # by id, the evidence of each that the scores left out while it was open
    suspect: list[list[Any]]  # index, score, threshold, box, incidents and statistic of each that spoke for an anomaly


def picture_rate(execute: Execute, region: str, seconds: float) -> tuple[int, float]:
    """How many pictures came in the `seconds` up to the newest, and how long they took to come."""
    ((count, span),) = execute(
        "SELECT total(pictures), max(last_time) - min(first_time) FROM minutes "
        "WHERE region = ? AND minute BETWEEN ? AND ?",
        *(region, *_last_minutes(execute, region, seconds)),
    )
    return int(count), span or 0.0


def read_past(execute: Execute, region: str, seconds: float, most_read: int) -> PastStretch:
    """Only minutes in which the statistic rose are read.

    The stretch is cut short once they hold `most_read`, and before one whose observations are gone.
    """
    rose = "statistic > 0.05 * threshold"
    minutes = execute(
        f"SELECT minute, first_time, last_time, judged, pictures * ({rose}), thinned AND {rose} FROM minutes "
        "WHERE region = ? AND minute BETWEEN ? AND ? AND judged ORDER BY minute DESC",
        *(region, *_last_minutes(execute, region, seconds)),
    )
    minutes = [row[:-1] for row in takewhile(lambda row: not row[-1], minutes)]
    if not minutes:
        return PastStretch(None, None, 0, {}, [])
    pictures = read = 0
    for minute, since, _, judged, to_read in minutes:  # noqa: B007
        pictures, read = pictures + judged, read + to_read
        if read >= most_read:
            break
    rows = execute(
        "SELECT json_extract(record, '$.index', '$.score', '$.threshold', '$.box', '$.incidents', '$.statistic') "
        f"FROM minutes CROSS JOIN {OBSERVATIONS_OF_MINUTE} WHERE minutes.region = ? AND minute BETWEEN ? AND ? "
        f"AND {rose} AND json_extract(record, '$.score') > 0 ORDER BY observations.id",
        *(region, minute, minutes[0][0]),
    )
    opened = execute("SELECT id, withheld FROM incidents WHERE region = ? AND opened_at >= ?", region, since)
    withheld = {row[0]: row[1] for row in opened}
    return PastStretch(since, minutes[0][2], pictures, withheld, [json.loads(row[0]) for row in rows])
