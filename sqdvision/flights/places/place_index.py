"""Which of many known places a photograph shows. Corners tell most surely, and patch features where those fail."""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import cv2
import numpy as np

from sqdvision.flights.places.patch_index import PatchedPicture, Recognition, recognise
from sqdvision.flights.places.visual_words import WordIndex, words_of
from sqdvision.imaging.features.weights import DINOV2, available
from sqdvision.imaging.pictures.geotags import Geotag
from sqdvision.imaging.pictures.picture import FULL_RANGE, Picture, shrink, to_8bit, to_grey, to_jpeg
from sqdvision.imaging.registration.aligned import LEAST_OVERLAP
from sqdvision.imaging.registration.aligner import CONVINCING, Aligner, scaling
from sqdvision.imaging.registration.landmarks import structure
from sqdvision.imaging.view import View, working_size
from sqdvision.site.pipeline.earth import earth_centred

SHORTLIST = 4  # The most places that are tried in full, in one search.
_KEPT_ALIGNERS = 16


@dataclass(frozen=True)
class Match:
    place: int
    agreement: float  # the share of the view's corners in sight that look alike
    overlap: float  # the share of the view that is in sight
    pose: np.ndarray  # from the picture to the view, both at the size of its looks

    @property
    def quality(self) -> float:
        return self.agreement * self.overlap


class QueryPicture:
    """A picture, with what is worked out from it once for all places."""

    def __init__(self, picture: Picture) -> None:
        self.picture = picture

    @cached_property
    def view(self) -> View:
        pixels = to_8bit(shrink(self.picture.pixels, working_size(self.picture.size)))
        return View(pixels, self.picture.size, FULL_RANGE, structure(to_grey(pixels))[None])

    @cached_property
    def words(self) -> np.ndarray:
        return words_of(self.view.looks[0])

    @cached_property
    def patched(self) -> PatchedPicture:
        return PatchedPicture(self.view.reference)

    @property
    def jpeg(self) -> bytes:
        return to_jpeg(self.view.reference, 95)

    @property
    def bare(self) -> bool:
        """Whether it could not be recognised again, as a lens cap or a clear sky. Noise is gone at half the size."""
        half = cv2.pyrDown(to_grey(self.view.reference))
        return any(Aligner(each).landmarks.bare for each in (self.view.looks[0], structure(half)))


class Places:
    """Numbered as they are added. One may lack a view, a geotag or both."""

    def __init__(self) -> None:
        self.views: list[View | None] = []
        self.geotags: list[Geotag | None] = []
        self.registrations = 0  # pairs of a picture and a place that were tried in full
        self._grounds = np.zeros((0, 3))
        self._heights = np.zeros(0)
        self._index = WordIndex()
        self._patched: dict[int, PatchedPicture] = {}
        self._aligners = lru_cache(_KEPT_ALIGNERS)(self._new_aligners)

    def add(self, view: View | None, geotag: Geotag | None) -> int:
        self.views.append(view)
        self.geotags.append(geotag)
        self._grounds = np.vstack([self._grounds, _ground(geotag)])
        self._heights = np.append(self._heights, _height(geotag))
        return len(self.views) - 1

    def distances(self, geotag: Geotag | None) -> np.ndarray:
        """In metres, and NaN where either side has no geotag. Heights count where both have one."""
        along = np.linalg.norm(self._grounds - _ground(geotag), axis=1)
        return np.asarray(np.hypot(along, np.nan_to_num(self._heights - _height(geotag))))

    def matches(self, query: QueryPicture, among: np.ndarray, least: float) -> list[Match]:
        """Those with the `least` agreement or more, best first. `among` is true for the places to consider."""
        places = [int(at) for at in np.flatnonzero(among) if self.views[at]]
        likeness = np.ones(len(places))
        if len(places) > 1:
            for at in places:
                if at not in self._index and (view := self.views[at]):
                    self._index.add(at, np.unique(np.concatenate([words_of(look) for look in view.looks])))
            likeness = self._index.likeness(query.words, places)
        found: list[Match] = []
        for at in np.argsort(-likeness, kind="stable")[:SHORTLIST]:
            if any(each.quality >= CONVINCING for each in found) and likeness[at] < likeness.max() / 2:
                break
            match = self.register(query, places[at])
            found += [match] if match.agreement >= least and match.overlap >= LEAST_OVERLAP else []
        return sorted(found, key=lambda each: -each.quality)

    def recognised(self, query: QueryPicture, among: np.ndarray) -> list[Recognition]:
        """By patch features, best first. With no weights there are none."""
        views = {int(at): view for at in np.flatnonzero(among) if (view := self.views[at])}
        if not (views and available(DINOV2)):
            return []
        for at in views.keys() - self._patched.keys():
            self._patched[at] = PatchedPicture(views[at].reference)
        return recognise(query.patched, {at: self._patched[at] for at in views})

    def register(self, query: QueryPicture, place: int) -> Match:
        """Only corners count. What a fixed camera is forgiven, such as fog or a bare wall, tells no place."""
        self.registrations += 1
        view = self.views[place]
        assert view
        grey = to_grey(view.coarse.prepare(query.picture))
        image = structure(grey)
        size = view.coarse.size
        best = (np.eye(3), 0.0)
        for aligner in self._aligners(place):
            best = max(best, aligner.track(image, np.eye(3)), key=lambda each: each[1])
            if best[1] < CONVINCING:
                best = max(best, aligner.find(grey), key=lambda each: each[1])
            if best[1] >= CONVINCING:
                break
        covered = cv2.warpPerspective(np.ones_like(grey), best[0], size, flags=cv2.INTER_NEAREST)
        return Match(place, best[1], float(covered.mean()), best[0])

    def _new_aligners(self, place: int) -> list[Aligner]:
        view = self.views[place]
        return [Aligner(look) for look in view.looks] if view else []


def working_pose(view: View, picture: Picture, pose: np.ndarray) -> np.ndarray:
    """A match's pose, as `View.align` takes it."""
    if view.coarse.size == view.size:
        return pose
    fine, coarse = (each.prepare(picture).shape[1::-1] for each in (view, view.coarse))
    return np.asarray(scaling(view.coarse.size, view.size) @ pose @ scaling(fine, coarse))


def _ground(geotag: Geotag | None) -> np.ndarray:
    return earth_centred([geotag.latitude, geotag.longitude, 0]) if geotag else np.full(3, np.nan)


def _height(geotag: Geotag | None) -> float:
    return np.nan if geotag is None or geotag.height is None else geotag.height
