"""A region's sensitivity in false alarms a week, and what other settings would have made of its stored past."""

from sqdvision.detector.statistics.statistic import Choice
from sqdvision.detector.watching.detector import Detector
from sqdvision.durations import DEFAULT_INTERVAL
from sqdvision.errors import SqdvisionError
from sqdvision.site.operator.alarm_estimates import incidents_at
from sqdvision.site.operator.region_edits import RegionEditor
from sqdvision.site.running.regions.region import RegionUnavailable, RunningRegion
from sqdvision.site.running.roster import Roster
from sqdvision.site.storage.database import Record
from sqdvision.site.storage.store import Store
from sqdvision.site.storage.tables.minutes import picture_rate, read_past
from sqdvision.site.storage.timeline import iso

WEEK = 7 * 86400
MOST_READ = 100_000  # stored pictures for one estimate
_LADDER = [float(f"{digit}e{power}") for power in range(-12, 3) for digit in (1, 3)][:-1]
_RUNGS = 9
_SHORTEST_INTERVAL = 10  # pictures
_FEWEST_TIMED = 5  # pictures from which a rate is taken


class SensitivityDial:
    def __init__(self, roster: Roster, store: Store, editor: RegionEditor) -> None:
        self._roster = roster
        self._store = store
        self._editor = editor

    def report(self, name: str) -> Record:
        running = self._running(name)
        detector = running.detector
        table = running.table
        weekly = self._pictures_a_week(running)
        ladder = _ladder(detector, weekly)
        choice = self._roster.pipeline.choice_of(table) or Choice(detector.model.statistic)
        rules = [detector.fit.rule(choice, interval, clip=table.clip) for interval in ladder.values()]
        thresholds = [each.threshold for each in rules]
        with self._store.reading() as execute:
            past = read_past(execute, name, WEEK, MOST_READ)
        counts = incidents_at(detector, past, list(ladder.values()), rules)
        current = weekly / detector.interval
        if table.threshold:  # The file fixes the threshold, so name the setting that comes closest.
            current = min(
                zip(ladder, thresholds, strict=True), key=lambda rung: abs(rung[1] - detector.rule.threshold)
            )[0]
        return {
            "false_alarms_a_week": _rounded(current),
            "default": "false_alarm_every" not in self._roster.layout.edits.of(name).keys,
            "default_setting": _rounded(weekly / DEFAULT_INTERVAL),
            "range": [min(ladder), max(ladder)],
            "past": {
                "since": None if past.since is None else iso(past.since),
                "until": None if past.until is None else iso(past.until),
                "pictures": past.pictures,
                "incidents": len(past.incidents),
            },
            "would": [
                {"false_alarms_a_week": rung, "threshold": threshold, "incidents": count}
                for rung, threshold, count in zip(ladder, thresholds, counts, strict=True)
            ],
        }

    def choose(self, name: str, false_alarms_a_week: float | None) -> None:
        """None brings back the pipeline file's, or the default."""
        running = self._running(name)
        weekly = self._pictures_a_week(running)
        every: float | str | None = None
        if false_alarms_a_week is not None:
            ladder = _ladder(running.detector, weekly)
            least, most = min(ladder), max(ladder)
            if not least <= false_alarms_a_week <= most:
                raise SqdvisionError(
                    f"{false_alarms_a_week:g} false alarms a week is out of range here. Give {least:g} to {most:g}."
                )
            # A duration stays true if the rate is changed later.
            every = f"{WEEK / false_alarms_a_week:f}s" if _stated_rate(running) else weekly / false_alarms_a_week
        self._editor.change_region(name, false_alarm_every=every)

    def _running(self, name: str) -> RunningRegion:
        if not isinstance(member := self._roster.member(name), RunningRegion):
            raise RegionUnavailable(f"The region {name!r} has no model yet. Wait until it has learnt one.")
        return member

    def _pictures_a_week(self, running: RunningRegion) -> float:
        if rate := _stated_rate(running):
            return rate * WEEK
        with self._store.reading() as execute:
            count, seconds = picture_rate(execute, running.table.name, 4 * WEEK)
        if count < _FEWEST_TIMED or not seconds:
            raise SqdvisionError(
                f"It is not known how many pictures {running.table.name!r} gets in a week. Wait until it has had "
                f"{_FEWEST_TIMED}, or give it a rate in the pipeline file."
            )
        return min((count - 1) / seconds, 1000) * WEEK


def _stated_rate(running: RunningRegion) -> float | None:
    return running.table.known_rate or running.detector.model.rate


def _ladder(detector: Detector, weekly: float) -> dict[float, float]:
    """Intervals in pictures, by false alarms a week in rising order. The present setting is among them."""
    rungs = [each for each in _LADDER if weekly / each >= _SHORTEST_INTERVAL][-_RUNGS:]
    intervals = {each: weekly / each for each in rungs} | {_rounded(weekly / detector.interval): detector.interval}
    return dict(sorted(intervals.items()))


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
