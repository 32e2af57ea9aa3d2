"""A picture from another spot or season, where blocks cannot be aligned. Its patches alone give the differences."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property

import cv2
import numpy as np

from sqdvision.detector.methods.exemplars import Exemplar, Learnt
from sqdvision.detector.methods.known_objects import KnownObject
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.state import LocalState
from sqdvision.detector.methods.local.visits import MOST_VISITS, visit_changes
from sqdvision.detector.methods.scene import PatchChange, Reading, Stages
from sqdvision.detector.statistics.gaussian import Hypotheses
from sqdvision.imaging.features.block_means import BLOCK, colours
from sqdvision.imaging.features.deep_patches import directions, positions
from sqdvision.imaging.features.extractors import patch_grid
from sqdvision.imaging.features.pyramid import grown
from sqdvision.imaging.registration.aligned import Revisit
from sqdvision.imaging.registration.landmarks import project
from sqdvision.imaging.registration.patch_matches import patches_to_pixels

_KNOWN_REACH = 3  # Blocks around a known object, within which it may lie when seen from elsewhere.
_KNOWN_PLAY = 0.2  # The distance of its patches from themselves, seen from elsewhere.
_LACKING = 0.35  # Their distance from which it is not there.


class RevisitReading(Reading):
    """The cells see nothing, so only tracks can alarm.

    If the place is `always_revisited`, its exemplars and known objects hold deep patch features. Otherwise this
    picture is an exception: it teaches nothing, and a known object excuses whatever is on its spot.
    """

    state: LocalState
    by_blocks = False

    def __init__(
        self,
        picture: BlockPicture,
        visit: Revisit,
        earlier: Sequence[np.ndarray],
        state: LocalState,
        hypotheses: Hypotheses,
        *,
        always_revisited: bool,
    ) -> None:
        place = picture.place
        self._picture = picture
        self._visit = visit
        self._always_revisited = always_revisited
        frame_size = BLOCK * place.watched.shape[1], BLOCK * place.watched.shape[0]
        self._to_blocks = np.linalg.inv(patches_to_pixels(place.watched, frame_size)) @ visit.to_frame

        if always_revisited:
            earlier = [*earlier, *(each.patches for each in picture.exemplars if each.patches.size)]
        changes = visit_changes(visit.patches, earlier, place.config)
        self.watched = picture.visible & (self._on_blocks(~np.isnan(changes[0])) > 0.5)
        self._appeared, self._gone = (self._on_blocks(each) * self.watched for each in self._with_known(changes))
        change = self._either(self._appeared, self._gone)
        last = state.patches.visit
        since_last = change
        if last.size and not np.isnan(steps := visit_changes(visit.patches, [last], place.config)).all():
            since_last = self._either(*map(self._on_blocks, steps))
        self.patches = PatchChange(
            since_last,
            recent=change,
            from_background=change,
            deviations=change / place.config.revisit_deviation,
            fresh=True,
            stir=np.inf,  # A distant walker hardly moves these patches, so the object detector always runs.
            features=self._in_frame if always_revisited else state.patches.features[:0],
        )
        self.state = replace(state, patches=replace(state.patches, visit=visit.patches))

        self.sky = np.zeros_like(self.watched)
        self.features = picture.features
        self.residual = (picture.filled - place.mean) * self.watched[..., None]
        self.known = tuple(each for each in picture.frame.known if each.expected)
        self.places = place.channel_places
        self.observations = self.lasting = np.zeros((len(self.places), hypotheses.nominal.dimensions))
        self.seen = np.zeros(len(self.places), bool)

    @cached_property
    def heat(self) -> np.ndarray:
        assert self.patches
        return 2 * self.patches.deviations

    @cached_property
    def difference(self) -> np.ndarray:
        return self.heat[..., None]

    def shows_removal(self, mask: np.ndarray) -> bool:
        """Bare ground has its like nearby in the earlier visits, but what stood on it has none in this one."""
        return bool(self._gone[mask].mean() > self._appeared[mask].mean())

    def lacks(self, known: KnownObject) -> bool:
        return self._missing(known) > _LACKING

    def learnt(self, before: Learnt, incidents: np.ndarray) -> Learnt:
        """Each visit shows more of how the place may look."""
        if not self._always_revisited:
            return before
        picture = self._picture
        things = [incidents, *(each.surroundings(incidents.shape) for each in picture.frame.known)]
        patches = self._visit.patches * ~self._on_patches(np.logical_or.reduce(things))[..., None]
        exemplar = Exemplar.of(picture.frame.index, picture.filled, np.zeros_like(picture.place.slow), patches)
        return Learnt((*before.exemplars, exemplar)[-MOST_VISITS:], (*before.used, exemplar.serial)[-MOST_VISITS:])

    def stages(self) -> Stages:
        return Stages(colours(self._picture.place.mean), np.zeros_like(self.heat), self.heat / 2)

    def reason(self, mask: np.ndarray) -> str:
        return "It is unlike anything that the earlier visits showed near there"

    def _either(self, appeared: np.ndarray, gone: np.ndarray) -> np.ndarray:
        return np.asarray(np.maximum(np.maximum(appeared, self._picture.place.config.gone_weight * gone), 0))

    def _with_known(self, changes: np.ndarray) -> np.ndarray:
        """A patch near a known object has changed by no more than it differs from that. An expected one may be gone."""
        shape = self.watched.shape
        for known in self._picture.frame.known:
            near = self._on_patches(grown(known.surroundings(shape), _KNOWN_REACH))
            distances = self._from_known(known)
            own = 0 if distances is None else distances.min(axis=1).reshape(near.shape)
            changes = np.where(near, np.minimum(changes, own), changes)
            if known.expected and self.lacks(known):
                changes[1] = np.where(self._on_patches(known.mask(shape)), self._missing(known), changes[1])
        return changes

    def _from_known(self, known: KnownObject) -> np.ndarray | None:
        """(this picture's patches, the object's patches): their distances, less what another viewpoint makes."""
        if not (self._always_revisited and known.patches.size):
            return None
        return np.asarray(1 - directions(self._visit.patches) @ directions(known.patches).T - _KNOWN_PLAY)

    def _missing(self, known: KnownObject) -> float:
        """How far the object is from anything in this picture. Some of its patches are only the ground around it."""
        if (distances := self._from_known(known)) is None or not self.watched[known.mask(self.watched.shape)].all():
            return 0.0
        return float(np.quantile(distances.min(axis=0)[known.patches.any(axis=1)], 0.75)) + _KNOWN_PLAY

    @cached_property
    def _in_frame(self) -> np.ndarray:
        """Its patches on the frame's own grid, where a known object takes its appearance from."""
        rows, columns = patch_grid(self.watched.shape)
        grid = np.empty((rows, columns))
        to_visit = np.linalg.inv(self._to_blocks) @ patches_to_pixels(grid, self.watched.shape[::-1])
        return _nearest(self._visit.patches, project(to_visit, positions(grid))).reshape(rows, columns, -1)

    def _on_blocks(self, patches: np.ndarray) -> np.ndarray:
        size = self._picture.visible.shape[::-1]
        values = np.nan_to_num(patches.astype(np.float32))
        return np.asarray(cv2.warpPerspective(values, self._to_blocks, size, borderMode=cv2.BORDER_REPLICATE))

    def _on_patches(self, blocks: np.ndarray) -> np.ndarray:
        patches = self._visit.patches
        return _nearest(blocks, project(self._to_blocks, positions(patches))).reshape(patches.shape[:2])


def _nearest(grid: np.ndarray, points: np.ndarray) -> np.ndarray:
    columns, rows = np.clip(points.round().astype(int), 0, np.array(grid.shape[1::-1]) - 1).T
    return np.asarray(grid[rows, columns])
