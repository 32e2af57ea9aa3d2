"""A region's sensitivity in false alarms a week, and what other settings would have made of its stored past."""

from dataclasses import dataclass, field

import numpy as np

from sqdvision.detector.statistics.statistic import Choice, Detector
from sqdvision.detector.watching.judge import Judge
from sqdvision.errors import SqdvisionError
from sqdvision.site.operator import region_edits
from sqdvision.site.running.regions.region import RegionUnavailable, RunningRegion
from sqdvision.site.running.site import RunningSite
from sqdvision.site.storage.database import Record
from sqdvision.site.storage.tables.minutes import PastStretch, picture_rate, read_past
from sqdvision.site.storage.timeline import iso

WEEK = 7 * 86400
MOST_READ = 100_000  # stored pictures for one estimate
_LADDER = [float(f"{digit}e{power}") for power in range(-12, 3) for digit in (1, 3)][:-1]
_RUNGS = 9
_SHORTEST_INTERVAL = 10  # pictures
_FEWEST_TIMED = 5  # pictures from which a rate is taken
_PATIENCE = 6  # pictures without a thing, after which it is another when it comes back
_RESTART = -1e5  # evidence that brings any sum back to zero


def sensitivity(site: RunningSite, name: str) -> Record:
    running = _running(site, name)
    judge = running.judge
    table = running.table
    weekly = _pictures_a_week(site, running)
    ladder = _ladder(judge, weekly)
    choice = site.pipeline.choice_of(table) or Choice(judge.model.statistic)
    detectors = [judge.fit.detector(choice, interval, clip=table.clip) for interval in ladder.values()]
    thresholds = [each.threshold for each in detectors]
    with site.store.reading() as execute:
        past = read_past(execute, name, WEEK, MOST_READ)
    counts = _incidents_at(judge, past, list(ladder.values()), detectors)
    current = weekly / judge.interval
    if table.threshold:  # The file fixes the threshold, so name the setting that comes closest.
        current = min(zip(ladder, thresholds, strict=True), key=lambda rung: abs(rung[1] - judge.detector.threshold))[0]
    return {
        "false_alarms_a_week": _rounded(current),
        "default": "false_alarm_every" not in site.configuration.edits.of(name).keys,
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


def set_sensitivity(site: RunningSite, name: str, false_alarms_a_week: float | None) -> None:
    """None brings back the pipeline file's, or the default."""
    running = _running(site, name)
    weekly = _pictures_a_week(site, running)
    every: float | str | None = None
    if false_alarms_a_week is not None:
        ladder = _ladder(running.judge, weekly)
        least, most = min(ladder), max(ladder)
        if not least <= false_alarms_a_week <= most:
            raise SqdvisionError(
                f"{false_alarms_a_week:g} false alarms a week is out of range here. Give {least:g} to {most:g}."
            )
        # A duration stays true if the rate is changed later.
        every = f"{WEEK / false_alarms_a_week:f}s" if _stated_rate(running) else weekly / false_alarms_a_week
    region_edits.change_region(site, name, false_alarm_every=every)


def _running(site: RunningSite, name: str) -> RunningRegion:
    if not isinstance(member := site.roster.member(name), RunningRegion):
        raise RegionUnavailable(f"The region {name!r} has no model yet. Wait until it has learnt one.")
    return member


def _stated_rate(running: RunningRegion) -> float | None:
    return running.table.known_rate or running.judge.model.rate


def _pictures_a_week(site: RunningSite, running: RunningRegion) -> float:
    if rate := _stated_rate(running):
        return rate * WEEK
    with site.store.reading() as execute:
        count, seconds = picture_rate(execute, running.table.name, 4 * WEEK)
    if count < _FEWEST_TIMED or not seconds:
        raise SqdvisionError(
            f"It is not known how many pictures {running.table.name!r} gets in a week. Wait until it has had "
            f"{_FEWEST_TIMED}, or give it a rate in the pipeline file."
        )
    return min((count - 1) / seconds, 1000) * WEEK


def _ladder(judge: Judge, weekly: float) -> dict[float, float]:
    """Intervals in pictures, by false alarms a week in rising order. The present setting is among them."""
    rungs = [each for each in _LADDER if weekly / each >= _SHORTEST_INTERVAL][-_RUNGS:]
    intervals = {each: weekly / each for each in rungs} | {_rounded(weekly / judge.interval): judge.interval}
    return dict(sorted(intervals.items()))


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


@dataclass
class _Episode:
    """The suspect pictures that showed one thing, by their places in `past.suspect`."""

    pictures: list[int] = field(default_factory=list)
    incident: int | None = None


def _episodes(past: PastStretch) -> list[_Episode]:
    """One for each incident, with its lead-up, and one for each thing that never raised an alarm."""
    episodes: list[_Episode] = []
    followed: list[_Episode] = []
    of_incident: dict[int, _Episode] = {}

    def near(box: list[int]) -> _Episode:
        found = next((each for each in followed if _overlap(past.suspect[each.pictures[-1]][3], box)), None)
        if found:
            followed.remove(found)
            return found
        episodes.append(_Episode())
        return episodes[-1]

    for at, (index, _, _, box, incidents, _) in enumerate(past.suspect):
        followed[:] = [each for each in followed if 0 < index - past.suspect[each.pictures[-1]][0] <= _PATIENCE]
        for incident in incidents or ():
            if incident["id"] not in of_incident:
                of_incident[incident["id"]] = near(incident["box"])
                of_incident[incident["id"]].incident = incident["id"]
            of_incident[incident["id"]].pictures.append(at)
        if box and incidents is not None and not any(_overlap(each["box"], box) for each in incidents):
            followed.append(near(box))
            followed[-1].pictures.append(at)
    return [each for each in episodes if each.incident is None or each.incident in past.incidents]


def _overlap(first: list[int], second: list[int]) -> bool:
    return first[0] <= second[2] and second[0] <= first[2] and first[1] <= second[3] and second[1] <= first[3]


def _incidents_at(judge: Judge, past: PastStretch, intervals: list[float], detectors: list[Detector]) -> list[int]:
    """Replay each episode through CUSUM at each interval.

    What did happen anchors it: a keener setting loses no incident, and a stricter one gains none.
    """
    if not (episodes := _episodes(past)):
        return [len(past.incidents)] * len(intervals)
    order = np.concatenate([each.pictures for each in episodes])
    starts = np.cumsum([0, *(len(each.pictures) for each in episodes[:-1])])
    indices, scores, used = np.array([past.suspect[at][:3] for at in order], float).T
    restarts = np.append(True, np.diff(indices) != 1)
    restarts[starts] = True
    thresholds = [each.threshold for each in detectors]
    # A record does not name the interval under which it was scored, but its threshold tells.
    then = np.exp(np.interp(used, np.maximum.accumulate(thresholds[::-1]), np.log(intervals[::-1])))
    then[used == judge.detector.threshold] = judge.interval
    # A picture that lifted the statistic by more than a clipped one can showed a plain thing.
    rises = _rises(past)[order]
    plain = rises > np.maximum(used, _most_of_one(judge.detector) if judge.detector.name == "cusum" else 0)
    if judge.detector.name == "cusum":  # The score may be that of a stronger channel, which was clipped.
        scores = np.where(plain, np.minimum(scores, rises), scores)
    real = np.array([each.incident is not None for each in episodes])
    counts = []
    for interval, cusum in zip(intervals, detectors, strict=True):
        if cusum.name != "cusum":
            cusum = judge.fit.detector(Choice("cusum"), interval, clip=cusum.clip is not None)
        threshold = cusum.threshold
        evidence = np.where(plain, scores, np.minimum(scores, _most_of_one(cusum)))
        steps = np.column_stack([_RESTART * restarts, np.minimum(evidence, 2 * threshold)]).ravel()
        sums = np.cumsum(steps)
        alarms = np.maximum.reduceat((sums - np.minimum.accumulate(sums))[1::2], starts) > threshold
        gained = alarms & ~real & (interval < 0.99 * then[starts])
        lost = ~alarms & real & (interval > 1.01 * then[starts])
        counts.append(len(past.incidents) + int(gained.sum()) - int(lost.sum()))
    return counts


def _most_of_one(detector: Detector) -> float:
    """The log-likelihood ratio of a picture at the clip."""
    if detector.clip is None:
        return np.inf
    observations = np.array([[detector.clip, *each.mean[1:]] for each in detector.hypotheses.anomalous])
    return float(detector.hypotheses.log_ratio(observations).max()) + 1e-6


def _rises(past: PastStretch) -> np.ndarray:
    """How far each suspect picture lifted the statistic. That starts from zero after a calm picture or an alarm."""
    indices, thresholds, values = np.array([(each[0], each[2], each[5]) for each in past.suspect], float).T
    carried = values[:-1] * (np.diff(indices) == 1) * (values <= thresholds)[:-1]
    return np.asarray(values - np.append(0, carried))
