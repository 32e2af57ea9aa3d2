"""What a run has shown so far, in bounded memory."""

from collections import Counter
from dataclasses import dataclass, field
from typing import Any

from sqdvision.report.text import Table, counted

MOST_INCIDENTS, MOST_ILLUSTRATED = 200, 40
_MOST_POINTS, _ROUTED = 2000, 10


@dataclass
class Incident:
    first: dict[str, Any]
    pictures: dict[str, bytes]
    last_index: int
    alarms: int = 0


@dataclass
class Series:
    """Points of (index, value, threshold, alarm, unjudged, ...). When full, neighbours merge and keep their peaks."""

    points: list[list[float]] = field(default_factory=list)
    stride: int = 1
    count: int = 0

    def add(self, *point: float) -> None:
        if self.count % self.stride:
            self.points[-1] = list(map(max, self.points[-1], point))
        else:
            if len(self.points) == _MOST_POINTS:
                self.points = [list(map(max, *self.points[at : at + 2])) for at in range(0, _MOST_POINTS, 2)]
                self.stride *= 2
            self.points.append(list(point))
        self.count += 1


class RunLog:
    def __init__(self) -> None:
        self.statistics: dict[str, Series] = {}
        self.routing, self.routed = Series(), list[str]()
        self.incidents: list[Incident] = []
        self.incident_count = 0
        self.unjudged: Counter[tuple[str, str]] = Counter()
        self._examples: dict[tuple[str, str], dict[str, Any]] = {}
        self._open: dict[str, Incident] = {}

    @property
    def wants_pictures(self) -> bool:
        return self.incident_count < MOST_ILLUSTRATED

    def add(self, record: dict[str, Any], pictures: dict[str, bytes]) -> None:
        if record["type"] != "observation":
            return
        name, judged = record["region"], record["status"] == "ok"
        point = record["index"], record["statistic"], record["threshold"], record["alarm"], not judged
        self.statistics.setdefault(name, Series()).add(*point)
        self.routed = self.routed or list(record["routing"])[:_ROUTED]
        self.routing.add(self.routing.count, *(record["routing"][each] for each in self.routed))
        if not judged:
            key = name, record["fault"] or record["status"]
            self.unjudged[key] += 1
            self._examples.setdefault(key, record)
        if record["alarm"]:
            if name not in self._open or self._open[name].first["incident"] != record["incident"]:
                self._open[name] = Incident(record, pictures if self.wants_pictures else {}, record["index"])
                self.incidents += [self._open[name]][: MOST_INCIDENTS - len(self.incidents)]
                self.incident_count += 1
            self._open[name].alarms += 1
            self._open[name].last_index = record["index"]

    def lines(self) -> list[str]:
        total, unjudged = self.routing.count, self.unjudged.total()
        if total == unjudged:
            lines = ["Nothing was judged, so nothing is known." if total else "There were no new pictures."]
        else:
            lines = [f"{counted(self.incident_count, 'incident')} in {counted(total - unjudged, 'judged picture')}."]
        for (name, why), count in self.unjudged.most_common(10):
            first = self._examples[name, why]
            lines.append(
                f"{name}: {counted(count, 'picture')} not judged ({why}), from {first['source']}. {first['reason']}"
            )
        return lines

    def table(self) -> Table:
        rows: Table = [
            [
                first["region"],
                first["time"][:19].replace("T", " "),
                f"{first['index']}-{each.last_index}",
                first["source"],
                first["box"],
            ]
            for each in self.incidents
            for first in [each.first]
        ]
        return [["Region", "Began", "Pictures", "First alarm", "Box"], *rows] if rows else []
