"""What calibration learnt of a place."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from sqdvision.detector.methods.exemplars import by_look
from sqdvision.detector.methods.known_things import Sight
from sqdvision.detector.methods.scene import Scene, SceneState
from sqdvision.detector.model.samples import Samples
from sqdvision.detector.statistics.statistic import Choice, Detector
from sqdvision.detector.statistics.thresholds import HeldOut, tuned
from sqdvision.imaging.features.gallery import Gallery
from sqdvision.imaging.quality.lights import Light
from sqdvision.imaging.quality.visibility import Visibility
from sqdvision.imaging.view import View

_SHOWN_RANGE = 10  # A request more than this many times the held-out pictures is an extrapolation.


@dataclass(frozen=True)
class Fit:
    """What calibration learnt. `change` is what was accepted as the new normal since the samples were taken."""

    view: View
    mask: np.ndarray  # of blocks
    scene: Scene
    held_out: HeldOut
    samples: Samples
    change: np.ndarray
    painted: bool
    gallery: Gallery | None = None  # for `score`
    outdated: np.ndarray | None = None  # the blocks in which a change was accepted since the gallery was made
    lights: tuple[Light, ...] = ()  # those that were learnt while watching

    @property
    def accepted(self) -> np.ndarray:
        return np.zeros_like(self.mask) if self.outdated is None else self.outdated

    @cached_property
    def watched_share(self) -> float:
        """Of the whole picture."""
        return float(self.view.on_reference(self.mask).mean())

    @property
    def of_loose_parts(self) -> bool:
        return bool(self.gallery and self.gallery.of_loose_parts)

    @property
    def gallery_mask(self) -> np.ndarray:
        """The mask over the gallery's pictures: those of loose parts are not cropped to the frame."""
        return self.view.on_reference(self.mask) if self.of_loose_parts else self.mask

    @cached_property
    def visibility(self) -> Visibility:
        return Visibility.fit(by_look(self.samples.unpack() + self.change), self.mask)

    def shifted(self, change: np.ndarray) -> "Fit":
        outdated = self.accepted | change.any(axis=2)
        return replace(self, scene=self.scene.shifted(change), change=self.change + change, outdated=outdated)

    def dismissing(self, change: np.ndarray) -> "Fit":
        """With `change` as a harmless sight, which may come and go."""
        return replace(self, scene=self.scene.dismissing(Sight.of(change)))

    def with_settled(self, state: SceneState) -> "Fit":
        """With the things that settled while it watched."""
        if state.settled_sights:
            return replace(self, scene=self.scene.dismissing(*state.settled_sights))
        return self if state.settled_change is None else self.shifted(state.settled_change)

    def extrapolates(self, interval: float) -> bool:
        return interval > _SHOWN_RANGE * self.held_out.pictures

    def detector(self, choice: Choice, interval: float, *, clip: bool = True) -> Detector:
        detector = Detector.of(choice, self.scene.hypotheses)
        return tuned(detector, self.held_out, interval, graded=self.scene.graded, clip=clip)
