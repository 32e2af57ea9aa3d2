"""What calibration learnt of a place."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sqdvision.detector.methods.local.blocks.sights import Sight
from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.scene import Scene
from sqdvision.detector.statistics.statistic import Choice, Detector
from sqdvision.detector.statistics.thresholds import Evidence, threshold_for
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features.gallery import Gallery
from sqdvision.model.samples import Samples
from sqdvision.vision.view import View
from sqdvision.vision.visibility import Visibility

_SHOWN_RANGE = 10  # A request more than this many times the held-out pictures is an extrapolation.


@dataclass(frozen=True)
class Fit:
    """What calibration learnt. `change` is what was accepted as the new normal since the samples were taken."""

    view: View
    mask: np.ndarray  # of blocks
    scene: Scene
    evidence: Evidence
    samples: Samples
    change: np.ndarray
    painted: bool
    gallery: Gallery | None = None  # for `score`
    outdated: np.ndarray | None = None  # the blocks in which a change was accepted since the gallery was made

    @property
    def accepted(self) -> np.ndarray:
        return np.zeros_like(self.mask) if self.outdated is None else self.outdated

    @property
    def of_loose_parts(self) -> bool:
        return bool(self.gallery and self.gallery.of_loose_parts)

    @property
    def gallery_mask(self) -> np.ndarray:
        """The mask over the gallery's pictures: those of loose parts are not cropped to the frame."""
        return self.view.on_reference(self.mask) if self.of_loose_parts else self.mask

    @cached_property
    def visibility(self) -> Visibility:
        return Visibility.fit(self.samples.unpack() + self.change, self.mask)

    def shifted(self, change: np.ndarray) -> "Fit":
        outdated = self.accepted | change.any(axis=2)
        return replace(self, scene=self.scene.shifted(change), change=self.change + change, outdated=outdated)

    def dismissing(self, change: np.ndarray) -> "Fit":
        """With `change` as a harmless sight, which may come and go."""
        if not isinstance(self.scene, LocalScene):
            raise SqdvisionError("The global method cannot learn harmless sights. Calibrate with the local one.")
        return replace(self, scene=self.scene.dismissing(Sight.of(change)))

    def extrapolates(self, interval: float) -> bool:
        return interval > _SHOWN_RANGE * self.evidence.pictures

    def detector(self, choice: Choice, interval: float, *, clip: bool = True) -> Detector:
        detector = Detector.of(choice, self.scene.hypotheses(interval))
        threshold = threshold_for(detector, self.evidence, interval, self.scene.clip(interval), lifted=not clip)
        return replace(detector, threshold=threshold)
