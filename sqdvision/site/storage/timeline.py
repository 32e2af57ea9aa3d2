"""A region's stored past over a span of time: its pictures in buckets, its incidents and its gaps."""

import time
from datetime import UTC, datetime

import numpy as np

from sqdvision.site.storage.database import Execute, Record, to_json
from sqdvision.site.storage.tables.minutes import OBSERVATIONS_OF_MINUTE, minute_of

MOST_INCIDENTS = MOST_GAPS = 500
_MOST_READ = 30_000  # records, to share out the minutes that lie across two buckets
_SILENT_SECONDS, _SILENT_SPACINGS = 60, 5  # A wait for a picture is a gap once it is longer than both.
_COUNTS = ("pictures", "judged", "learning", "alarms")
_INCIDENT = ("id", "opened", "ended", "review", "label", "name", "confidence")
_PIECE_FIELDS = ("minute", "first", "last", *_COUNTS, "statistic", "threshold", "thinned")
_PIECE = np.dtype([(name, float) for name in _PIECE_FIELDS])

Gap = tuple[float, float, str]


def timeline(execute: Execute, region: str, since: float, until: float, buckets: int) -> Record:
    """Both ends are included."""
    edges = np.linspace(since, until, buckets + 1)
    pieces = _pieces(execute, region, edges)
    overlapping = "FROM incidents WHERE region = ? AND opened_at <= ? AND coalesce(ended_at >= ?, 1)"
    values = region, until, since
    newest = execute(
        f"SELECT {', '.join(_INCIDENT)} FROM incidents WHERE id IN (SELECT id {overlapping} ORDER BY id DESC "
        f"LIMIT {MOST_INCIDENTS}) ORDER BY id",
        *values,
    )
    gaps = sorted(_gaps(execute, region, pieces, since, until), key=lambda gap: gap[0] - gap[1])
    return {
        "since": iso(since),
        "until": iso(until),
        "buckets": _buckets(pieces, edges),
        "incidents": [dict(zip(_INCIDENT, row, strict=True)) for row in newest],
        "more": execute(f"SELECT count(*) {overlapping}", *values)[0][0] - len(newest),
        "gaps": [{"start": iso(start), "end": iso(end), "reason": why} for start, end, why in sorted(gaps[:MOST_GAPS])],
    }


def unwatched(execute: Execute, region: str, since: float, until: float) -> list[Gap]:
    """The stretches in which it was not watched, for whatever reason, learning included. They do not overlap."""
    pieces = _pieces(execute, region, np.array([since, until]))
    pieces["learning"] = 0
    first = execute("SELECT min(first_time) FROM minutes WHERE region = ?", region)[0][0]
    gaps = [(since, min(first or until, until), "no pictures"), *_gaps(execute, region, pieces, since, until)]
    apart: list[Gap] = []
    for start, end, why in sorted(gaps):
        start = max(start, apart[-1][1]) if apart else start
        apart += [(start, end, why)] if end > start else []
    return apart


def iso(seconds: float) -> str:
    return datetime.fromtimestamp(seconds, UTC).isoformat()


def _pieces(execute: Execute, region: str, edges: np.ndarray) -> np.ndarray:
    """Whole minutes, and single pictures in place of a minute that an edge cuts; in the order of their times.

    A minute whose pictures retention has taken stays whole.
    """
    since = float(edges[0])
    until = float(edges[-1])
    minutes = _array(
        execute(
            "SELECT minute, first_time, last_time, pictures, judged, learning, alarms, statistic, threshold, thinned "
            "FROM minutes WHERE region = ? AND minute BETWEEN ? AND ? AND last_time >= ? AND first_time <= ?",
            *(region, minute_of(since), minute_of(until), since, until),
        )
    )
    outer = (minutes["first"] < since) | (minutes["last"] > until)
    cut = outer | (_bucket_of(minutes["first"], edges) != _bucket_of(minutes["last"], edges))
    readable = minutes["thinned"] == 0
    cut &= readable
    if minutes["pictures"][cut].sum() > _MOST_READ and edges[1] - since >= 60:
        cut = outer & readable
    singles = _array(
        execute(
            "SELECT minute, time, time, 1, json_extract(record, '$.status') = 'ok', "
            "json_extract(record, '$.status') = 'learning', alarm, json_extract(record, '$.statistic'), "
            f"json_extract(record, '$.threshold'), 0 FROM minutes CROSS JOIN {OBSERVATIONS_OF_MINUTE} "
            "WHERE minutes.region = ? AND minute IN (SELECT value FROM json_each(?)) AND time BETWEEN ? AND ?",
            *(region, to_json(minutes["minute"][cut].astype(int).tolist()), since, until),
        )
    )
    pieces = np.concatenate([minutes[~cut], singles])
    return pieces[np.argsort(pieces["first"], kind="stable")]


def _array(rows: object) -> np.ndarray:
    return np.array(rows, _PIECE)


def _bucket_of(times: np.ndarray, edges: np.ndarray) -> np.ndarray:
    return np.searchsorted(edges[1:-1], times, side="right")


def _buckets(pieces: np.ndarray, edges: np.ndarray) -> list[Record]:
    size = len(edges) - 1
    at = _bucket_of(pieces["first"], edges)
    judged = pieces["judged"] > 0
    columns = {name: np.bincount(at, pieces[name], size).astype(int).tolist() for name in _COUNTS}
    for name in ("statistic", "threshold"):
        peaks = np.full(size, -np.inf)
        np.maximum.at(peaks, at[judged], pieces[name][judged])
        columns[name] = [peak if np.isfinite(peak) else None for peak in peaks.tolist()]
    return [{"start": iso(edges[n]), **{name: each[n] for name, each in columns.items()}} for n in range(size)]


def _gaps(execute: Execute, region: str, pieces: np.ndarray, since: float, until: float) -> list[Gap]:
    end = min(until, time.time())
    told = _told_gaps(execute, region, since, end)
    patience = max(_SILENT_SECONDS, _SILENT_SPACINGS * _usual_spacing(execute, region, until))
    earlier = execute(
        "SELECT last_time FROM minutes WHERE region = ? AND minute <= ? AND first_time < ? "
        "ORDER BY minute DESC LIMIT 1",
        *(region, minute_of(since), since),
    )
    # Before its first stored picture a region has no past, and so no gap.
    starts = np.append(min(earlier[0][0], since) if earlier else np.inf, pieces["last"])
    ends = np.append(pieces["first"], max(until, _next_picture(execute, region, until) or 0))
    ends[-1] = ends[-1] if ends[-1] > until else end
    silent = ends - starts > patience
    gaps = list(told)
    told_ends = np.array([gap[1] for gap in told])
    for start, stop in zip(starts[silent].tolist(), ends[silent].tolist(), strict=True):
        for first, last, _ in told[np.searchsorted(told_ends, start) : np.searchsorted(told_ends, stop) + 1]:
            if first < stop:
                gaps += [(start, first, "no pictures")] if first - start > patience else []
                start = last
        gaps += [(start, stop, "no pictures")] if stop - start > patience else []
    lost = pieces["judged"] + pieces["learning"] == 0
    joined = np.append(False, lost) & np.append(lost, False) & ~silent
    for low, high in zip(np.flatnonzero(lost & ~joined[:-1]), np.flatnonzero(lost & ~joined[1:]), strict=True):
        gaps.append((pieces["first"][low], pieces["last"][high] if silent[high + 1] else ends[high + 1], "unjudged"))
    within = [(max(start, since), min(stop, until), why) for start, stop, why in gaps]
    return [gap for gap in within if gap[0] < gap[1] or (gap[0] == gap[1] and gap[2] == "unjudged")]


def _told_gaps(execute: Execute, region: str, since: float, end: float) -> list[Gap]:
    """Those that notices tell of, in order."""
    query = (
        "SELECT time, json_extract(record, '$.notice') AS kind FROM notices WHERE region = ? "
        "AND kind IN ('offline', 'online', 'paused', 'resumed') AND time"
    )
    notices = [
        *execute(f"{query} < ? ORDER BY time DESC LIMIT 1", region, since),
        *execute(f"{query} BETWEEN ? AND ? ORDER BY time", region, since, end),
    ]
    # A picture ends one too, since no notice does if the cause went away while the server was down.
    return [
        (start, min(stop, _next_picture(execute, region, start) or stop), kind)
        for (start, kind), (stop, _) in zip(notices, [*notices[1:], (end, "")], strict=False)
        if kind in ("offline", "paused")
    ]


def _next_picture(execute: Execute, region: str, after: float) -> float | None:
    """Its time, or that of one less than a minute later."""
    rows = execute(
        "SELECT CASE WHEN first_time > ?3 THEN first_time ELSE last_time END FROM minutes "
        "WHERE region = ?1 AND minute >= ?2 AND last_time > ?3 ORDER BY minute LIMIT 1",
        *(region, minute_of(after), after),
    )
    return rows[0][0] if rows else None


def _usual_spacing(execute: Execute, region: str, until: float) -> float:
    """Seconds between pictures."""
    rows = execute(
        "SELECT first_time, last_time, pictures FROM minutes WHERE region = ? AND minute <= ? "
        "ORDER BY minute DESC LIMIT 200",
        *(region, minute_of(until)),
    )
    if len(rows) < 2:
        return 0.0
    first, last, pictures = np.array(rows[::-1]).T
    spacings = np.append(
        first[1:] - last[:-1], np.repeat((last - first) / pictures, np.minimum(pictures - 1, 9).astype(int))
    )
    return float(np.median(spacings))
