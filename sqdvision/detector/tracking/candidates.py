"""The parts of one picture that may be things: the object detector's boxes, and changed areas that it left out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import cv2
import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.scene import Reading
from sqdvision.detector.methods.track_densities import kind_of, track_observation
from sqdvision.detector.tracking.detections import PlacedDetection
from sqdvision.detector.tracking.shapes import body, shapes
from sqdvision.detector.tracking.tracks import Track, union
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.features.colour_histograms import colour_histogram
from sqdvision.imaging.features.extractors import PATCHES
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.features.rectangles import Rectangle, bounds, covered, overlap
from sqdvision.imaging.registration.aligned import Aligned

MOST_CANDIDATES = 150


@dataclass(frozen=True)
class Candidate:
    """`box` is in the picture as given, and the rest is in the frame's blocks."""

    reading: Reading
    pixels: np.ndarray  # of the whole frame
    box: list[int]
    rectangle: Rectangle
    mask: np.ndarray
    detection: PlacedDetection | None = None
    fringe: np.ndarray | None = None  # the changed areas that a detection explains, such as its shadow

    @property
    def extent(self) -> np.ndarray:
        return self.mask if self.fringe is None else self.mask | self.fringe

    @property
    def kind(self) -> int:
        return kind_of(self.detection.label if self.detection else None)

    @property
    def depth(self) -> float:
        """How far it reaches in from the nearest edge of the frame, in patches."""
        left, top, right, bottom = self.rectangle
        rows, columns = self.mask.shape
        return float(min(right, bottom, columns - left, rows - top) / np.sqrt(self.mask.size / PATCHES))

    @cached_property
    def observation(self) -> np.ndarray | None:
        """What its track's statistic takes. There is none unless the picture's patches were described."""
        if not self.reading.described:
            return None
        return track_observation(self.reading, self.mask, self.detection.confidence if self.detection else 0)

    @cached_property
    def colours(self) -> np.ndarray:
        left, top, right, bottom = (BLOCK * edge for edge in bounds(covered(self.rectangle, self.mask.shape)))
        return colour_histogram(self.pixels[top:bottom, left:right])


def find_candidates(
    reading: Reading,
    aligned: Aligned,
    detections: Sequence[PlacedDetection],
    suspect: np.ndarray,
    tracks: Sequence[Track],
    config: Config,
) -> list[Candidate]:
    """`suspect` marks the blocks whose cells speak for an anomaly."""
    areas = changed_areas(reading, suspect, tracks, config)
    changed = union(areas, suspect.shape)
    named = []
    for each in detections:
        mask = covered(each.rectangle, changed.shape)
        dismissed = any(overlap(each.rectangle, known.rectangle) > 0.4 for known in reading.dismissed)
        if reading.watched[mask].mean() >= 0.5 and not dismissed:
            named.append(Candidate(reading, aligned.pixels, each.box, each.rectangle, mask, each))

    # The box of a parked van explains no parcel in front of it, and a doubtful one explains nothing.
    explaining = [
        at
        for at, each in enumerate(named)
        if each.detection
        and each.detection.confidence >= config.doubtful_confidence
        and changed[each.mask].mean() > 0.2
    ]
    boxes = grown(union([named[at].mask for at in explaining], changed.shape), 1)
    nameless = []
    for area in areas:
        if boxes[area].mean() >= config.explained:
            at = max(explaining, key=lambda at: np.count_nonzero(named[at].mask & area))
            named[at] = replace(named[at], fringe=named[at].extent | area)
        else:
            rectangle = bounds(body(area, reading.difference))
            nameless.append(
                Candidate(reading, aligned.pixels, aligned.box(*(BLOCK * edge for edge in rectangle)), rectangle, area)
            )
    return [*named, *nameless][:MOST_CANDIDATES]


def changed_areas(reading: Reading, suspect: np.ndarray, tracks: Sequence[Track], config: Config) -> list[np.ndarray]:
    """The connected parts, largest first. A thing that stands keeps its own, so that one beside it is another."""
    changed = shapes(reading.heat, suspect) if suspect.any() else suspect
    if reading.patches is not None and not reading.resting:
        changed = changed | (reading.patches.deviations > config.foreground)
    if not changed.any():
        return []
    areas = []
    for track in tracks:
        if track.id is not None and track.still >= 2 and not track.label:
            own = changed & grown(track.mask, 1)
            if own.any():
                areas.append(own)
                changed = changed & ~own
    _, labels, sizes, _ = cv2.connectedComponentsWithStats(grown(changed, 1).view(np.uint8))
    largest = 1 + np.argsort(-sizes[1:, cv2.CC_STAT_AREA], kind="stable")[:MOST_CANDIDATES]
    return areas + [changed & (labels == label) for label in largest]
