"""Which candidate continues which track: one matrix of costs, and the cheapest assignment."""

from collections.abc import Sequence

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.scene import Reading
from sqdvision.detector.tracking.candidates import Candidate
from sqdvision.detector.tracking.tracks import Track
from sqdvision.imaging.features.rectangles import areas, centres, common_areas

_NEVER = 1e6
_FADED = 0.02  # Of an incident's clearest evidence: a changed area with less is not that thing.
_TIE = 2.0
_TAILS = 4  # The degrees of freedom of a position's error. Things dart and turn, so it is no Gaussian.


def associate(tracks: Sequence[Track], candidates: Sequence[Candidate], config: Config) -> dict[int, int]:
    """The number of each track's candidate, by the track's number. The tracks' motion is predicted already."""
    if not (tracks and candidates):
        return {}
    from scipy.optimize import linear_sum_assignment

    costs = cost_matrix(tracks, candidates, config)
    # A pair over the limit costs as much as no pair, so it cannot push a good one aside.
    rows, columns = linear_sum_assignment(np.minimum(costs, config.most_cost))
    pairs = zip(rows.tolist(), columns.tolist(), strict=True)
    return {row: column for row, column in pairs if costs[row, column] < config.most_cost}


def stands(track: Track, reading: Reading, config: Config) -> bool:
    """Whether a named thing is still there by its patches, whatever the object detector says."""
    telling = reading.patches is not None and reading.by_blocks  # A small thing hardly changes a revisit's patches.
    return bool(track.label) and track.detected and telling and track.change < config.unchanged


def cost_matrix(tracks: Sequence[Track], candidates: Sequence[Candidate], config: Config) -> np.ndarray:
    """(tracks, candidates): about the negative log-likelihood that both are one thing, which stayed or moved."""
    looks = _costs_of_looks(tracks, candidates, config)
    # Over a long gap the light changes a thing's looks, so for one that stayed they only break ties.
    staying = _costs_of_staying(tracks, candidates, config) + np.minimum(looks, _TIE)
    costs = np.minimum(staying, _costs_of_moving(tracks, candidates, config) + looks)
    named = np.array([each.detection is not None for each in candidates])
    at_edge = np.array([each.depth < 2 * config.sliver for each in candidates])
    # Sure detections, and tracks that are present and have an incident, come first, as in ByteTrack's two passes.
    costs += [1 - each.detection.confidence if each.detection else 0.5 for each in candidates]
    for row, track in zip(costs, tracks, strict=True):
        row += config.lost_cost * ((track.missed > 0) + (track.id is None))
        if track.missed:  # What shows at the edge has more likely just come in.
            row += config.edge_cost * at_edge
        if track.kind == "removal":  # It must not take the label of what comes later.
            row[named] = _NEVER
        if stands(track, candidates[0].reading, config):  # A changed area is then something else, or a part of it.
            row[~named] = _NEVER
    return np.asarray(costs)


def _costs_of_staying(tracks: Sequence[Track], candidates: Sequence[Candidate], config: Config) -> np.ndarray:
    """It is in the same place, and that has hardly changed. The time between the pictures does not matter."""
    before, now = (np.array([each.rectangle for each in side], float) for side in (tracks, candidates))
    common = common_areas(before, now)
    overlaps = common / (areas(before)[:, None] + areas(now) - common)
    # The outline of a faint thing comes and goes, so it is enough that one lies within the other.
    nested = common / np.minimum(areas(before)[:, None], areas(now))
    named = np.array([each.detection is not None for each in candidates])
    overlaps = np.where(named, overlaps, np.maximum(overlaps, nested / 2))
    unchanged = np.array([each.change < config.unchanged for each in tracks])[:, None]
    return np.where(unchanged & (overlaps > 0.1), config.most_cost * np.maximum(0.8 - 1.25 * overlaps, 0), _NEVER)


def _costs_of_moving(tracks: Sequence[Track], candidates: Sequence[Candidate], config: Config) -> np.ndarray:
    """It is where its motion leads, and of the same size. The longer it went unseen, the more else it could be."""
    before, now = (np.array([each.rectangle for each in side], float) for side in (tracks, candidates))
    errors = np.maximum(areas(before)[:, None], areas(now)) * config.position_error**2
    variances = np.array([each.motion.covariance[0, 0] for each in tracks])[:, None] + errors
    expected = np.array([each.motion.mean[0] for each in tracks])
    distances = np.square(centres(now) - expected[:, None]).sum(axis=2)
    costs = (_TAILS + 2) / 2 * np.log1p(distances / variances / _TAILS) + config.doubt_cost * np.log(variances / errors)
    costs += config.size_cost * np.abs(np.log(areas(now) / areas(before)[:, None])) / 2
    # Or a speck of noise could keep an incident open, and lead it about the picture.
    evidence = np.array([np.inf if each.detection else each.reading.heat[each.mask].sum() for each in candidates])
    costs[evidence < _FADED * np.array([each.clearest for each in tracks])[:, None]] = _NEVER
    return np.asarray(costs)


def _costs_of_looks(tracks: Sequence[Track], candidates: Sequence[Candidate], config: Config) -> np.ndarray:
    costs = np.zeros((len(tracks), len(candidates)))
    colours = np.array([each.colours for each in candidates])
    labels = np.array([each.detection.label if each.detection else "" for each in candidates])
    for row, track in zip(costs, tracks, strict=True):
        row += config.label_cost * (labels != (track.label or ""))
        if track.colours.size:
            row += config.colour_cost * np.sqrt(np.maximum(1 - colours @ track.colours, 0))
    return np.asarray(costs)
