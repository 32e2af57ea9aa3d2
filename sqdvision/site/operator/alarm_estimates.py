"""How many incidents a region's stored past would have held at other intervals between false alarms."""

from dataclasses import dataclass, field

import numpy as np

from sqdvision.detector.statistics.statistic import Choice, StoppingRule
from sqdvision.detector.watching.detector import Detector
from sqdvision.site.storage.tables.minutes import PastStretch

_PATIENCE = 6  # pictures without a thing, after which it is another when it comes back
_RESTART = -1e5  # evidence that brings any sum back to zero
_ONE_CELL = 0.99  # A picture's score is its best cell's, so no one cell gathers quite the sum of the scores.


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
        scored = [each for each in incidents or () if not box or _overlap(each["box"], box)]
        for incident in incidents or ():
            if incident["id"] not in of_incident:
                of_incident[incident["id"]] = near(incident["box"])
                of_incident[incident["id"]].incident = incident["id"]
            elif incident not in scored and all(each["opened"] > incident["opened"] for each in scored):
                continue  # The score is that of a thing which came later.
            of_incident[incident["id"]].pictures.append(at)
        if box and incidents is not None and not scored:
            followed.append(near(box))
            followed[-1].pictures.append(at)
    return [each for each in episodes if each.incident is None or each.incident in past.incidents]


def _overlap(first: list[int], second: list[int]) -> bool:
    return first[0] <= second[2] and second[0] <= first[2] and first[1] <= second[3] and second[1] <= first[3]


def incidents_at(detector: Detector, past: PastStretch, intervals: list[float], rules: list[StoppingRule]) -> list[int]:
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
    thresholds = [each.threshold for each in rules]
    # A record does not name the interval under which it was scored, but its threshold tells.
    then = np.exp(np.interp(used, np.maximum.accumulate(thresholds[::-1]), np.log(intervals[::-1])))
    then[used == detector.rule.threshold] = detector.interval
    # A picture that lifted the statistic by more than a clipped one can showed a plain thing.
    rises = _rises(past)[order]
    plain = rises > np.maximum(used, _most_of_one(detector.rule) if detector.rule.name == "cusum" else 0)
    if detector.rule.name == "cusum":  # The score may be that of a stronger channel, which was clipped.
        scores = np.where(plain, np.minimum(scores, rises), scores)
    real = np.array([each.incident is not None for each in episodes])
    withheld = np.array([0.0 if each.incident is None else past.incidents[each.incident] for each in episodes])
    counts = []
    for interval, cusum in zip(intervals, rules, strict=True):
        if cusum.name != "cusum":
            cusum = detector.fit.rule(Choice("cusum"), interval, clip=cusum.clip is not None)
        threshold = cusum.threshold
        evidence = np.where(plain, scores, np.minimum(scores, _most_of_one(cusum)))
        steps = np.column_stack([_RESTART * restarts, np.minimum(evidence, 2 * threshold)]).ravel()
        sums = np.cumsum(steps)
        peaks = np.maximum.reduceat((sums - np.minimum.accumulate(sums))[1::2], starts) + withheld
        alarms = _ONE_CELL * peaks > threshold
        gained = alarms & ~real & (interval < 0.99 * then[starts])
        lost = ~alarms & real & (interval > 1.01 * then[starts])
        counts.append(len(past.incidents) + int(gained.sum()) - int(lost.sum()))
    return counts


def _most_of_one(rule: StoppingRule) -> float:
    """The log-likelihood ratio of a picture at the clip."""
    if rule.clip is None:
        return np.inf
    observations = np.array([[rule.clip, *each.mean[1:]] for each in rule.hypotheses.anomalous])
    return float(rule.hypotheses.log_ratio(observations).max()) + 1e-6


def _rises(past: PastStretch) -> np.ndarray:
    """How far each suspect picture lifted the statistic. That starts from zero after a calm picture or an alarm."""
    indices, thresholds, values = np.array([(each[0], each[2], each[5]) for each in past.suspect], float).T
    carried = values[:-1] * (np.diff(indices) == 1) * (values <= thresholds)[:-1]
    return np.asarray(values - np.append(0, carried))
