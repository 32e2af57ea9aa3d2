"""A picture that is aligned too roughly for block means, read from the novelty of its patches alone."""

from dataclasses import replace

import numpy as np

from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.observations import patch_channels
from sqdvision.detector.methods.local.patches import settings
from sqdvision.detector.methods.local.patches.change import groups_over
from sqdvision.detector.methods.local.patches.evidence import Suspect
from sqdvision.detector.methods.local.state import LocalState
from sqdvision.detector.methods.object_names import Named
from sqdvision.detector.methods.scene import Reading, Stages
from sqdvision.detector.statistics.gaussian import Hypotheses
from sqdvision.imaging.features.block_means import colours
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.features.rectangles import bounds, covered, share_within

_CANDIDATE = 0.6  # The novelty from which the object detector is asked, and a sure name makes a thing plain.
_KNOWN = 0.3  # The share of a candidate at a known thing, from which it is that thing from another spot.
_MOST_CROPS = 3
_STEEPNESS = 4  # So that what is a fifth short of plain, as leaves may be in each picture, adds up to nothing.


class RoughReading(Reading):
    """`novelty` is a map of blocks on which 1 is a plain thing. The block means' channels see nothing."""

    state: LocalState

    def __init__(self, picture: BlockPicture, novelty: np.ndarray, state: LocalState, hypotheses: Hypotheses) -> None:
        place = picture.place
        self._picture = picture
        self._novelty = np.maximum(novelty, 0) * picture.visible
        self.state = self._without_departed(state)
        self.features = picture.features
        excused = self._excused()
        groups = [each for each in groups_over(self._novelty, _CANDIDATE) if excused[each].mean() < _KNOWN]
        self.named = self._names(groups)
        self._suspects = sorted(map(self._suspect, groups), key=lambda each: each.evidence)

        own = patch_channels(self._suspects, picture, hypotheses)
        cells = len(place.channel_places)
        self.observations = self.lasting = np.pad(own.observations, ((cells, 0), (0, 0)))
        self.seen = np.pad(picture.visible.ravel()[own.places], (cells, 0))
        self.places = np.concatenate([place.channel_places, own.places])
        self.plain = cells + np.flatnonzero(own.plain)

    def heat(self) -> np.ndarray:
        heat = np.zeros_like(self._novelty)
        for each in self._suspects:
            heat[each.mask] = each.evidence * self._novelty[each.mask] / self._novelty[each.mask].max()
        return heat

    def difference(self) -> np.ndarray:
        return settings.ONE_PICTURE * self._novelty[..., None]

    def change(self, mask: np.ndarray) -> np.ndarray:
        return np.asarray((self._picture.filled - self._picture.place.mean) * mask[..., None])

    def settled(self, state: LocalState, mask: np.ndarray, *, parked: bool = False) -> LocalState:
        return replace(state, patches=state.patches.parking(bounds(mask)))

    def stages(self) -> Stages:
        return Stages(colours(self._picture.place.mean), np.zeros_like(self._novelty), self.difference()[..., 0])

    def reason(self, mask: np.ndarray) -> str:
        return "By its patch features alone, it is unlike anything that calibration saw near there"

    def _without_departed(self, state: LocalState) -> LocalState:
        """A settled thing is forgotten once its place is seen with nothing new in it."""
        visible = self._picture.visible
        areas = [covered(each, visible.shape) for each in state.patches.parked]
        staying = [not visible[each].any() or self._novelty[each].max() > _CANDIDATE for each in areas]
        return replace(state, patches=replace(state.patches, parked=state.patches.parked[np.array(staying, bool)]))

    def _excused(self) -> np.ndarray:
        """Where things have settled or were accepted, with room for the next visit's pose."""
        excused = np.asarray(self._picture.place.accepted.any(axis=2))
        for rectangle in self.state.patches.parked:
            excused |= covered(rectangle, excused.shape)
        return grown(excused, 2)

    def _names(self, groups: list[np.ndarray]) -> list[Named]:
        namer = self._picture.frame.namer
        if namer is None or not namer.able:
            return []
        for group in groups[:_MOST_CROPS]:
            namer.look_at(bounds(group))
        return namer.found

    def _suspect(self, group: np.ndarray) -> Suspect:
        """Where a sight was dismissed only a thing with a name counts, since it cannot be recognised."""
        peak = float(self._novelty[group].max())
        core = group & (self._novelty >= settings.RIM * peak)
        sure = [each for each in self.named if each.confidence >= settings.SURE]
        named = next((each for each in sure if share_within(bounds(core), each.rectangle) > 0.3), None)
        dismissed = any(each.within(core)[each.patterns[0].any(axis=2)].any() for each in self._picture.place.dismissed)
        strength = peak / _CANDIDATE if named else 0.0 if dismissed else peak
        return Suspect(core, settings.ONE_PICTURE * min(strength**_STEEPNESS, settings.MOST_EVIDENCE), True, named)
