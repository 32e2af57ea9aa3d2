"""Looking at a picture that plainly shows the place, though it cannot be aligned block by block."""

from functools import cached_property

import cv2
import numpy as np

from sqdvision.detector.methods.scene import Frame, Reading, SceneState
from sqdvision.detector.model.fit import Fit
from sqdvision.imaging.features import weights
from sqdvision.imaging.features.block_means import block_means
from sqdvision.imaging.features.nearby_patches import NearbyPatches
from sqdvision.imaging.pictures.picture import Picture, shrink, to_grey
from sqdvision.imaging.quality.faults import Fault, sharpness
from sqdvision.imaging.quality.visibility import VisibleArea
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.registration.landmarks import frame_corners, project

_TILES = (8, 6)
_LEAST_CONTRAST = 0.25  # Of a tile's usual. Seasons leave more, and fog or a cover less.
_FLAT = 0.02  # The contrast of a tile that never shows much, such as one of sky.
_MOST_LOST = 0.4  # The share of the tiles.
_MOST_NOVEL = 0.3  # The share of the view, past which this is a cover and no thing.
_MOVED = 0.006  # Of the longer side. A camera that has moved less has a real fault, or a new light.
_PATIENCE = 32  # A view that is lost is tried at its 1st, 2nd, 4th picture and so on, and then at each 32nd.


def worth_trying(failures: int) -> bool:
    """After so many pictures in a row that could not be judged. Each try costs over a second."""
    return (failures + 1) % _PATIENCE == 0 or (failures < _PATIENCE and (failures + 1).bit_count() == 1)


class RoughViews:
    """It compares with the model's gallery, which it describes on first use."""

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    @property
    def able(self) -> bool:
        return bool(self._fit.gallery) and not self._fit.of_loose_parts and weights.available(weights.DINOV2)

    def from_another_spot(self, picture: Picture, fault: Fault, last_pose: np.ndarray) -> Aligned | None:
        """The picture, roughly aligned, if its fault may be no more than a new viewpoint."""
        view = self._fit.view
        if fault == Fault.BLURRED:  # A sharp picture that does not align can pass for a blurred one.
            possible = sharpness(to_grey(view.coarse.prepare(picture))) >= view.least_sharpness
        else:
            possible = fault in (Fault.COVERED, Fault.TURNED_AWAY)
        if not possible or view.rough or not (aligned := view.roughly(picture)):  # A rough view has been tried.
            return None
        corners = frame_corners(*view.size)
        shift = np.abs(project(aligned.pose, corners) - project(last_pose, corners)).max()
        return aligned if shift > _MOVED * max(view.size) else None

    def _has_detail(self, aligned: Aligned) -> bool:
        """Whether enough is left of the usual contrast. The features of a covered part would pass for shade."""
        watched = cv2.resize(self._fit.mask.astype(np.float32), _TILES, interpolation=cv2.INTER_AREA) > 0
        return bool(self._lost_tiles(aligned)[watched].mean() < _MOST_LOST)

    def read(
        self, state: SceneState | None, picture: Picture, aligned: Aligned, frame: Frame
    ) -> tuple[Reading, VisibleArea] | None:
        """None if too much of the view is hidden or new."""
        if not self._has_detail(aligned):
            return None
        fit = self._fit
        pixels, to_frame = (aligned.pixels, np.eye(3)) if fit.view.crop else (fit.view.prepare(picture), aligned.pose)
        if (novelty := self._patches.novelty(pixels, to_frame, aligned.pixels.shape[1::-1])) is None:
            return None
        novelty = block_means(novelty)
        seen = fit.mask & ~np.isnan(frame.features[..., 0])
        reading = fit.scene.read_roughly(state, frame, novelty)
        if reading is None or not reading.watched.any() or (novelty[seen] > 1).mean() > _MOST_NOVEL:
            return None
        lost = cv2.resize(self._lost_tiles(aligned).view(np.uint8), seen.shape[::-1], interpolation=cv2.INTER_NEAREST)
        visible = seen & (lost == 0)
        return reading, VisibleArea(visible, float(visible[fit.mask].mean()), None, float(seen[fit.mask].mean()))

    def _lost_tiles(self, aligned: Aligned) -> np.ndarray:
        usual = self._usual_contrast
        contrast = _contrast(shrink(self._fit.view.filled(aligned), self._visits[0].shape[1::-1]))
        return np.asarray((contrast < _LEAST_CONTRAST * usual) & (usual > _FLAT))

    @cached_property
    def _visits(self) -> list[np.ndarray]:
        assert self._fit.gallery
        return self._fit.gallery.pictures()

    @cached_property
    def _usual_contrast(self) -> np.ndarray:
        return np.asarray(np.quantile([_contrast(each) for each in self._visits], 0.25, axis=0))

    @cached_property
    def _patches(self) -> NearbyPatches:
        return NearbyPatches(self._visits)


def _contrast(pixels: np.ndarray) -> np.ndarray:
    """Each tile's mean detail as a share of its brightness, at a scale that leaves out a sensor's noise."""
    light = np.log(cv2.pyrDown(to_grey(pixels)).astype(np.float32) + 16)
    return np.asarray(cv2.resize(np.abs(light - cv2.blur(light, (7, 7))), _TILES, interpolation=cv2.INTER_AREA))
