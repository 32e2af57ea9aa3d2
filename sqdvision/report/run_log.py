"""What a run has shown so far, in bounded memory."""

from collections import Counter
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sqdvision.report.text import Table, counted, label_text, with_labels

if TYPE_CHECKING:
    from sqdvision.detector.watching.outcomes import Outcome

MOST_INCIDENTS, MOST_ILLUSTRATED = 200, 40
_MOST_POINTS, _ROUTED = 2000, 10
_PARTLY = 0.8  # A camera that shakes loses its edges, which is not worth a line.
ENDINGS = {
    "gone": "has gone",
    "settled": "has settled, and is now part of the scene",
}

LEARNING = "went into learning the place or a new light, unjudged."


@dataclass
class LoggedIncident:
    """`first` is the record of its first alarm in this run, and `box` where it was then."""

    first: dict[str, Any]
    box: list[int] | None
    last_index: int
    kind: str = "thing"
    pictures: dict[str, bytes] = field(default_factory=dict)
    illustrated: bool = False
    alarms: int = 0
    ending: str | None = None
    label: str | None = None  # in words, with its name and confidence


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
        self.routing = Series()
        self.routed = list[str]()
        self.incidents: list[LoggedIncident] = []
        self.incident_count = 0
        self.learnt: Counter[str] = Counter()
        self.unjudged: Counter[tuple[str, str]] = Counter()
        self._examples: dict[tuple[str, str], dict[str, Any]] = {}
        self._open: dict[tuple[str, int], LoggedIncident] = {}
        self._partly: dict[str, tuple[int, float]] = {}

    @property
    def wants_pictures(self) -> bool:
        return self.incident_count < MOST_ILLUSTRATED

    def add(
        self, record: dict[str, Any], outcome: "Outcome | None" = None, pictures: dict[str, bytes] | None = None
    ) -> None:
        """With no `outcome` the picture stands alone: an alarm is an incident of its own, shown by `pictures`."""
        if record["type"] != "observation":
            return
        if record["status"] == "learning":
            self.learnt[record["region"]] += 1
            return
        name = record["region"]
        judged = record["status"] == "ok"
        point = record["index"], record["statistic"], record["threshold"], record["alarm"], not judged
        self.statistics.setdefault(name, Series()).add(*point)
        self.routed = self.routed or list(record["routing"])[:_ROUTED]
        self.routing.add(self.routing.count, *(record["routing"].get(each, 0.0) for each in self.routed))
        if not judged:
            key = name, record["fault"] or record["status"]
            self.unjudged[key] += 1
            self._examples.setdefault(key, record)
        elif record["coverage"] is not None and record["coverage"] < _PARTLY:
            count, least = self._partly.get(name, (0, 1.0))
            self._partly[name] = count + 1, min(least, record["coverage"])
        if outcome:
            self._follow(record, outcome)
        elif record["alarm"]:
            alone = self._begin(record, record["box"])
            alone.alarms = 1
            alone.pictures = pictures or {}

    def _begin(self, record: dict[str, Any], box: list[int] | None) -> LoggedIncident:
        incident = LoggedIncident(record, box, record["index"], illustrated=self.wants_pictures)
        self.incidents += [incident][: MOST_INCIDENTS - len(self.incidents)]
        self.incident_count += 1
        return incident

    def _follow(self, record: dict[str, Any], outcome: "Outcome") -> None:
        for update in outcome.updates:
            key = record["region"], update.id
            if key not in self._open and (update.new or update.alarm):
                self._open[key] = self._begin(record, list(update.box))
            if incident := self._open.get(key):
                incident.kind = update.kind
                incident.ending = update.ending
                incident.label = label_text(update.label, update.name, update.confidence) or incident.label
                incident.alarms += update.alarm
                if update.alarm:
                    incident.last_index = record["index"]
                if incident.illustrated:
                    incident.pictures |= outcome.pictures.get(update.id, {})
                if update.ending:
                    del self._open[key]
        if outcome.updates:  # An operator may have ended one between two pictures.
            live = {(record["region"], update.id) for update in outcome.updates}
            self._open = {key: each for key, each in self._open.items() if key in live or key[0] != record["region"]}

    def lines(self) -> list[str]:
        total = self.routing.count
        unjudged = self.unjudged.total()
        if total == unjudged:
            lines = [
                "Nothing was judged, so nothing is known." if total or self.learnt else "There were no new pictures."
            ]
        else:
            lines = [f"{counted(self.incident_count, 'incident')} in {counted(total - unjudged, 'judged picture')}."]
        for name, count in self.learnt.most_common(10):
            lines.append(f"{name}: {counted(count, 'picture')} {LEARNING}")
        for (name, why), count in self.unjudged.most_common(10):
            first = self._examples[name, why]
            lines.append(
                f"{name}: {counted(count, 'picture')} not judged ({why}), from {first['source']}. {first['reason']}"
            )
        for name, (count, least) in list(self._partly.items())[:10]:
            lines.append(
                f"{name}: {counted(count, 'picture')} judged only in part, down to {least:.0%} of the watched area."
            )
        return lines

    def table(self) -> Table:
        rows: Table = [
            [
                first["region"],
                first["time"][:19].replace("T", " "),
                f"{first['index']}-{each.last_index}",
                first["source"],
                each.box,
            ]
            for each in self.incidents
            for first in [each.first]
        ]
        head = ["Region", "Began", "Pictures", "First alarm", "Box"]
        return with_labels([head, *rows], [each.label for each in self.incidents]) if rows else []
