"""Grouping photographs of places that are not known yet, by position and view."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.flights.card import Photograph
from sqdvision.flights.places.place_index import Places, QueryPicture
from sqdvision.imaging.pictures.geotags import Geotag
from sqdvision.imaging.registration.aligner import ACCEPTED
from sqdvision.site.pipeline.schema import MOST_REGIONS

UNAIDED = 0.4  # The agreement that a match needs where no GPS supports it.
_SAME_SPOT = 15.0  # Metres.
_SAME_VIEW = 0.6  # The overlap.
_SAME_CARD = 40.0  # The patches' support. Places that only look alike can reach 38, and must not become one region.
BARE = "It shows too little to know the place by. Take it again, with more detail in view."


@dataclass(frozen=True)
class Group:
    photographs: list[Photograph]
    view: bytes  # the first, as a small JPEG
    name: str | None = None  # that of its folder, if that is to name the region

    @property
    def geotag(self) -> Geotag | None:
        """The median of each number."""
        tags = [each.geotag for each in self.photographs if each.geotag]
        if not tags:
            return None
        height = _median([each.height for each in tags])
        heading = _median([each.heading for each in tags], circular=True)
        return Geotag(
            float(np.median([each.latitude for each in tags])),
            ((_median([each.longitude for each in tags], circular=True) or 0) + 180) % 360 - 180,
            height,
            None if heading is None else heading % 360,
            _median([each.pitch for each in tags]),
        )


@dataclass(frozen=True)
class Grouping:
    groups: list[Group]
    unplaced: dict[Photograph, str]
    registrations: int


def grouped(photographs: list[Photograph], step: Callable[[], None] = lambda: None) -> Grouping:
    """Places that look alike stay apart if their positions do. Photographs with no position join by view alone."""
    places = Places()
    groups = list[Group]()
    unplaced = {}
    for photograph in sorted(photographs, key=lambda each: each.geotag is None):
        step()
        shot = photograph.read()
        if shot.picture is None:
            unplaced[photograph] = shot.problem or ""
            continue
        query = QueryPicture(shot.picture)
        tag = photograph.geotag
        among = places.distances(tag) <= _SAME_SPOT if tag else np.ones(len(groups), bool)
        if (place := _same_view(places, query, among, ACCEPTED if tag else UNAIDED)) is not None:
            groups[place].photographs.append(photograph)
        elif query.bare:
            unplaced[photograph] = BARE
        elif len(groups) == MOST_REGIONS:
            raise SqdvisionError(f"The card shows over the limit of {MOST_REGIONS:,} places. Give a part of it.")
        else:
            places.add(query.view, tag)
            groups.append(Group([photograph], query.jpeg))
    return Grouping(groups, unplaced, places.registrations)


def _same_view(places: Places, query: QueryPicture, among: np.ndarray, least_agreement: float) -> int | None:
    for match in places.matches(query, among, least_agreement):
        if match.overlap >= _SAME_VIEW:
            return match.place
    for each in places.recognised(query, among):
        if each.overlap >= _SAME_VIEW and each.support >= _SAME_CARD:
            return each.place
    return None


def _median(given: list[float | None], *, circular: bool = False) -> float | None:
    values = np.array([each for each in given if each is not None])
    if not len(values):
        return None
    return float(np.median(values[0] + (values - values[0] + 180) % 360 - 180 if circular else values))
