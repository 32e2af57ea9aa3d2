"""Recognising a place by its deep patch features, which bear another viewpoint and season where corners do not."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from sqdvision.imaging.features.deep_patches import deep_patches, directions, positions
from sqdvision.imaging.registration.patch_matches import PatchMatch, match_patches

_SHORTLIST = 6  # The most places whose patches are matched, in one search.
_RIVAL = 0.75  # A place with this share of the best one's support cannot be ruled out.


@dataclass(frozen=True)
class Recognition:
    place: int
    support: float
    overlap: float  # the share of each view that the other shows, whichever is less


class PatchedPicture:
    """The network runs only once the features are asked for."""

    def __init__(self, pixels: np.ndarray) -> None:
        self._pixels = pixels

    @cached_property
    def patches(self) -> np.ndarray:
        return deep_patches(self._pixels)

    @cached_property
    def gist(self) -> np.ndarray:
        """The mean direction of its patches. One dot product then ranks a place."""
        return np.asarray(directions(directions(self.patches).mean(axis=0))[0])


def recognise(picture: PatchedPicture, places: dict[int, PatchedPicture]) -> list[Recognition]:
    """The place that the picture shows, and after it any rivals. Nothing if it shows none of them."""
    found = []
    for place in sorted(places, key=lambda each: -float(places[each].gist @ picture.gist))[:_SHORTLIST]:
        known = places[place].patches
        if match := match_patches(known, picture.patches):
            overlap = min(_in_sight(picture.patches, known, match), _in_sight(known, picture.patches, match.backwards))
            found.append(Recognition(place, match.support, overlap))
    found.sort(key=lambda each: -each.support)
    return [each for each in found if each.support >= _RIVAL * found[0].support]


def _in_sight(own: np.ndarray, other: np.ndarray, match: PatchMatch) -> float:
    there = match.moved(positions(own)) + 0.5
    return float(((there >= 0) & (there <= other.shape[1::-1])).all(axis=1).mean())
