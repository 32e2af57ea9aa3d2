"""Each track's channel of the statistic, and the incidents of the tracks that cross the threshold."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.scene import Reading
from sqdvision.detector.statistics.statistic import StoppingRule
from sqdvision.detector.tracking.tracker import TrackMatch
from sqdvision.detector.tracking.tracks import MOST_OPEN, IncidentUpdate, Track, Tracks
from sqdvision.durations import Settling
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.features.rectangles import area, share_within

_INDEPENDENT = 0.5  # The novelty from which a look adds to the one before.
_RESTLESS_RATE = 0.03  # A picture's share in the running mean. It outlasts a lull in the snow.
_CLEARER = 1.2  # Times the evidence of the clearest picture so far, so that few pictures are kept in turn.
_REMOVAL_LASTS = 3  # Pictures. There is nothing to follow, but whoever reads a region's state should see it.


@dataclass(frozen=True)
class TrackStep:
    """A track after its statistic's step. `share` is the value over the threshold, from before any restart."""

    match: TrackMatch
    log_ratio: float = -np.inf
    share: float = 0.0
    rule: StoppingRule | None = None
    reached: np.ndarray | None = None
    cells_alarm: bool = False

    @property
    def alarm(self) -> bool:
        return self.share > 1 or self.cells_alarm


def step_track(
    match: TrackMatch,
    rules: Sequence[StoppingRule],
    alarming: np.ndarray,
    gap: float,
    config: Config,
    *,
    restless: bool = False,
) -> TrackStep:
    """`rules` has one for each kind of candidate. `alarming` marks the blocks whose cells have alarmed."""
    at_edge = match.candidate is not None and match.candidate.depth < config.sliver
    coming_in = at_edge and not match.track.state.size and match.track.age < 3
    if gap < config.edge_patience and (coming_in or (restless and match.track.run < 2)):
        return TrackStep(match)  # The next pictures come soon. They will show more of it, or that it was a snowflake.
    cells_alarm = match.extent is not None and bool(alarming.any() and (grown(match.extent, 1) & alarming).any())
    if match.candidate is None or (observation := match.candidate.observation) is None:
        return TrackStep(match, cells_alarm=cells_alarm)
    track = match.track
    rule = rules[match.candidate.kind]
    if not track.state.size:
        track = replace(track, earlier_state=rule.start(1), novelty=0.0)
    elif track.novelty >= _INDEPENDENT:
        track = replace(track, earlier_state=track.state, novelty=0.0)
    reached, values = rule.step(track.earlier_state, observation[None])
    share = float(values[0] / rule.threshold)
    if share > 1:
        track = replace(track, state=rule.start(1), earlier_state=rule.start(1))
    else:
        track = replace(track, state=reached)
    log_ratio = float(rule.hypotheses.log_ratio(observation[None])[0])
    return TrackStep(replace(match, track=track), log_ratio, share, rule, reached, cells_alarm)


def restlessness_after(
    before: float, matches: Sequence[TrackMatch], rules: Sequence[StoppingRule], config: Config
) -> float:
    """A running mean of what the strongest changed area gives at one look, as a share of the threshold."""
    seen = (each.candidate for each in matches if each.candidate and not (each.candidate.detection or each.track.still))
    looks = np.array([each.observation for each in seen if each.observation is not None])
    shares = rules[0].step(rules[0].start(len(looks)), looks)[1] / rules[0].threshold if len(looks) else np.zeros(0)
    strongest = float(shares[shares < 1].max(initial=0))  # What is stronger may be a thing.
    return before + _RESTLESS_RATE * (strongest - before)


def update_incidents(
    results: Sequence[TrackStep], last_id: int, reading: Reading, index: int, settled: "SettlingTest", config: Config
) -> tuple[Tracks, dict[int, tuple[IncidentUpdate, TrackStep]]]:
    """Open, follow and end the incidents. Return the tracks that go on, and by id what became of each incident."""
    count = sum(each.match.track.id is not None and not each.match.gone for each in results)
    wholes = [each.match.track for each in results if each.match.track.id is not None and each.match.extent is not None]
    tracks = []
    updates = {}
    for result in sorted(results, key=lambda each: -area(each.match.track.rectangle)):
        match, track = result.match, result.match.track
        may_open = result.alarm and track.id is None and count < MOST_OPEN
        if may_open and not any(_is_part(track, each, config) for each in wholes):
            count += 1
            last_id += 1
            track = replace(
                track, id=last_id, opened=index, kind="many" if count == MOST_OPEN else _kind(match, reading)
            )
            wholes.append(track)
        if track.id is None:
            tracks += [] if match.gone else [track]
            continue
        track, update = _followed(track, result, reading, index, settled)
        updates[update.id] = update, result
        if update.ending is None:
            tracks.append(track)
        elif update.ending == "settled" and track.label:  # The object detector will go on finding it.
            tracks.append(replace(track, id=None, clearest=0.0))
    return Tracks(tuple(tracks), last_id), dict(sorted(updates.items()))


def _followed(
    track: Track, result: TrackStep, reading: Reading, index: int, settled: "SettlingTest"
) -> tuple[Track, IncidentUpdate]:
    assert track.id is not None
    extent = result.match.extent
    new = track.opened == index
    evidence = 0.0 if extent is None else float(reading.heat[extent].sum())
    clearest = new or evidence > _CLEARER * track.clearest
    ending = None
    if result.match.gone or (track.kind == "removal" and index - track.opened >= _REMOVAL_LASTS):
        ending = "gone"
    elif extent is not None and not new and settled(track):
        ending = "settled"
    update = IncidentUpdate(
        track.id,
        track.opened,
        track.box,
        track.kind,
        new=new,
        seen=extent is not None,
        alarm=result.alarm,
        clearest=clearest,
        ending=ending,
        label=track.label,
        name=track.name,
        confidence=track.confidence,
    )
    return replace(track, clearest=evidence) if clearest else track, update


@dataclass(frozen=True)
class SettlingTest:
    """Whether a track has stood still for long enough, by this picture's time."""

    settling: Settling
    time: float
    timed: bool

    def __call__(self, track: Track) -> bool:
        return self.settling.reached(track.still, self.time - track.rest_time, timed=self.timed)


def _is_part(track: Track, whole: Track, config: Config) -> bool:
    """A second box on one thing is a part of it. So is the driver of a moving car, but not of a parked one."""
    inside = share_within(track.rectangle, whole.rectangle)
    if track.label == whole.label or (whole.label and not track.label and whole.still < 2):
        return inside > config.inside
    return bool(whole.label) and whole.still < 2 and inside > 0.95


def _kind(match: TrackMatch, reading: Reading) -> str:
    track = match.track
    if track.label:
        return "thing"
    return "removal" if reading.shows_removal(track.mask) else track.kind
