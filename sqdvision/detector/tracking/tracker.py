"""Following each thing from picture to picture, whether or not it has raised an alarm."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.scene import Reading
from sqdvision.detector.tracking.association import associate, stands
from sqdvision.detector.tracking.candidates import MOST_CANDIDATES, Candidate
from sqdvision.detector.tracking.motion import Motion
from sqdvision.detector.tracking.tracks import Track
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.features.rectangles import centre, longer_side, overlap, share_within, size

_BLUR = 6  # Blocks around a thing in which the largest cells still see it.
_LONGEST_GAP = 1e6  # Seconds. It keeps the filter's numbers finite.


@dataclass(frozen=True)
class TrackMatch:
    """A track after one picture, and the candidate that continued or began it."""

    track: Track
    candidate: Candidate | None = None
    extent: np.ndarray | None = None  # the blocks that it accounts for, if it is there
    gone: bool = False


def update_tracks(
    tracks: tuple[Track, ...],
    candidates: list[Candidate],
    reading: Reading,
    gap: float,
    time: float,
    config: Config,
    *,
    detected: bool,
) -> list[TrackMatch]:
    """`gap` is the seconds since the last picture, and `time` is this one's. `detected` says that the detector ran."""
    predicted = [_predicted(each, reading, min(gap, _LONGEST_GAP), config) for each in tracks]
    pairs = associate(predicted, candidates, config)
    matches = []
    others: list[tuple[Candidate, Track | None]] = []  # Each of these may prove to be a part of something else.
    for number, track in enumerate(predicted):
        if number in pairs:
            candidate = candidates[pairs[number]]
            track = _continued(track, candidate, time, config)
            if track.id is None and candidate.detection is None and not track.label:
                others.append((candidate, track))
            else:
                matches.append(TrackMatch(track, candidate, candidate.extent))
        elif reading.resting and track.id is not None and not track.missed:
            matches.append(TrackMatch(track, None, track.mask))
        elif stands(track, reading, config) and (not detected or _shows(track, reading, config)):
            matches.append(TrackMatch(_held(track, config), None, track.mask))
        else:
            matches.append(_missed(track, reading, config))

    others += [(each, None) for number, each in enumerate(candidates) if number not in pairs.values()]
    for candidate, own in sorted(others, key=lambda each: each[0].detection is None):
        if (at := _whole_of(candidate, matches, config)) is not None:
            matches[at] = _joined(matches[at], candidate)
        elif own:
            matches.append(TrackMatch(own, candidate, candidate.extent))
        elif _may_begin(candidate, matches, config) and len(matches) < 2 * MOST_CANDIDATES:
            matches.append(TrackMatch(_begun(candidate, matches, time, config), candidate, candidate.extent))
    return matches


def _predicted(track: Track, reading: Reading, gap: float, config: Config) -> Track:
    return replace(
        track,
        motion=track.motion.predicted(gap, size(track.rectangle), config),
        age=track.age + 1,
        lost_for=track.lost_for + gap,
        change=max(track.change, reading.change_within(track.mask)),
    )


def _shows(track: Track, reading: Reading, config: Config) -> bool:
    """Whether its place is unlike the background. If not, a detector that no longer finds it was mistaken before."""
    return reading.patches is not None and reading.patches.from_background[track.mask].mean() > config.unchanged


def _held(track: Track, config: Config) -> Track:
    motion = track.motion.corrected(centre(track.rectangle), size(track.rectangle), config)
    return replace(track, motion=motion, still=track.still + 1, lost_for=0.0, stood=track.rectangle)


def _may_begin(candidate: Candidate, others: list[TrackMatch], config: Config) -> bool:
    """A doubtful detection beside another is mostly a second box round the same things."""
    if candidate.detection is None or candidate.detection.confidence >= config.sure_confidence:
        return True
    crowded = any(
        each.candidate and each.candidate.detection and overlap(each.track.rectangle, candidate.rectangle) > 0
        for each in others
    )
    return candidate.detection.confidence >= config.doubtful_confidence and not crowded


def _begun(candidate: Candidate, others: list[TrackMatch], time: float, config: Config) -> Track:
    rectangle = candidate.rectangle
    motion = Motion.start(centre(rectangle), size(rectangle), config)
    track = Track(candidate.box, rectangle, candidate.mask, motion, rest=rectangle, rest_time=time)
    if candidate.detection is None and any(_has_left(each, candidate) for each in others):
        track = replace(track, kind="removal")
    return _as_seen(track, candidate, config)


def _has_left(match: TrackMatch, candidate: Candidate) -> bool:
    """Whether a changed area is the bare spot where a named thing stood."""
    track = match.track
    if not (track.label and track.stood) or (match.extent is not None and overlap(track.rectangle, track.stood) > 0.3):
        return False
    return share_within(candidate.rectangle, track.stood) > 0.5


def _continued(track: Track, candidate: Candidate, time: float, config: Config) -> Track:
    rectangle = candidate.rectangle
    now = candidate.reading.difference[..., 0][track.mask]
    novelty = 1.0
    if track.pattern.size:  # One less the correlation of the two looks, with an allowance for noise.
        unlike = max(np.square(now - track.pattern).sum() - now.size, 0)
        novelty = float(unlike / (np.square(now).sum() + np.square(track.pattern).sum() + 1e-6))
    track = replace(
        track,
        motion=track.motion.corrected(centre(rectangle), size(rectangle), config),
        novelty=track.novelty + novelty,
        run=track.run + 1 if not track.missed and overlap(track.rectangle, rectangle) > 0 else 0,
    )
    if np.abs(np.subtract(rectangle, track.rest)).max() > max(2, config.moved * longer_side(track.rest)):
        track = replace(track, rest=rectangle, rest_time=time, still=0)
    elif track.label or novelty < config.steady:  # Smoke keeps its place, but not its look.
        track = replace(track, still=track.still + 1)
    return _as_seen(track, candidate, config)


def _as_seen(track: Track, candidate: Candidate, config: Config) -> Track:
    track = replace(
        track,
        box=candidate.box,
        rectangle=candidate.rectangle,
        mask=candidate.mask,
        detected=candidate.detection is not None,
        colours=_blended(track.colours, candidate.colours),
        pattern=candidate.reading.difference[..., 0][candidate.mask],
        missed=0,
        lost_for=0.0,
        change=0.0,
    )
    if track.still >= 2 or candidate.reading.unchanged(candidate.mask, config):
        track = replace(track, stood=candidate.rectangle)
    found = candidate.detection
    if found and found.confidence >= max(config.doubtful_confidence, track.confidence or 0):
        track = replace(track, label=found.label, name=found.name, confidence=found.confidence)
    return track


def _blended(earlier: np.ndarray, now: np.ndarray) -> np.ndarray:
    """Of two unit vectors, so that a picture in which it is half hidden does not make it forget how it looks."""
    return np.asarray((earlier + now) / np.linalg.norm(earlier + now)) if earlier.size else now


def _missed(track: Track, reading: Reading, config: Config) -> TrackMatch:
    may_stay = track.id is not None and track.label in (None, "vehicle")  # People and animals move on.
    if may_stay and reading.watched[track.mask].mean() < 0.1:  # Its place is out of sight.
        return TrackMatch(replace(track, lost_for=0.0))
    track = replace(track, missed=track.missed + 1)
    shift = np.tile(track.motion.mean[0] - centre(track.rectangle), 2)
    room = min(_room(track.rectangle, track.mask.shape), _room(shift + track.rectangle, track.mask.shape))
    patience = config.edge_patience if room <= 2 else config.patience  # It has left, or was about to.
    # A thing with a label would have been found again. A faint one may only not show in this light.
    pictures = 1 if track.label or not reading.by_blocks else config.least_patience
    return TrackMatch(track, gone=track.lost_for > patience and track.missed >= pictures)


def _room(rectangle: Sequence[float], shape: tuple[int, ...]) -> float:
    """The blocks between it and the nearest edge of the frame."""
    left, top, right, bottom = rectangle
    return min(left, top, shape[1] - right, shape[0] - bottom)


def _whole_of(candidate: Candidate, matches: list[TrackMatch], config: Config) -> int | None:
    """The number of the match that a nameless candidate is a part of, as an arm or a shadow is."""
    if candidate.detection:
        return None
    for at, match in enumerate(matches):
        if match.extent is None:
            continue
        track = match.track
        at_rest = track.still >= 2 or (track.label and track.id is None and track.stood == track.rectangle)
        blur = _is_blur(candidate, match.extent)
        if at_rest and not blur and (track.id is None or _has_arrived(candidate, match.extent, config)):
            continue
        reach = max(2, round(longer_side(track.rectangle) * config.reach))
        if blur:
            reach = max(reach, _BLUR)
        if (grown(match.extent, reach) & candidate.mask).any():
            return at
    return None


def _has_arrived(candidate: Candidate, beside: np.ndarray, config: Config) -> bool:
    reading = candidate.reading
    if reading.patches is not None:
        return not reading.unchanged(candidate.mask, config)
    return not _is_blur(candidate, beside)


def _is_blur(candidate: Candidate, beside: np.ndarray) -> bool:
    """With no patches to tell, what is far fainter than the thing beside it is that thing's blur."""
    reading = candidate.reading
    return reading.patches is None and bool(reading.heat[candidate.mask].max() <= reading.heat[beside].max() / 2)


def _joined(match: TrackMatch, part: Candidate) -> TrackMatch:
    assert match.extent is not None
    return replace(match, extent=match.extent | part.mask)
