"""What calibration learnt of a place."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.exemplars import by_look
from sqdvision.detector.methods.known_objects import MOST_KNOWN, KnownObject
from sqdvision.detector.methods.local.visits import MOST_VISITS, described_visits
from sqdvision.detector.methods.scene import Scene
from sqdvision.detector.methods.track_densities import NO_LOOKS, REVISIT_PRIOR, TrackDensities
from sqdvision.detector.model.samples import Samples
from sqdvision.detector.statistics.statistic import Choice, StoppingRule
from sqdvision.detector.statistics.thresholds import HeldOut, needed_ratio, tuned, tuned_to
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features import weights
from sqdvision.imaging.features.gallery import Gallery, spread
from sqdvision.imaging.quality.contrast import usual_contrast
from sqdvision.imaging.quality.lights import Light
from sqdvision.imaging.quality.visibility import Visibility
from sqdvision.imaging.view import View

_SHOWN_RANGE = 10  # A request more than this many times the held-out pictures is an extrapolation.


@dataclass(frozen=True)
class Fit:
    view: View
    mask: np.ndarray  # of blocks
    scene: Scene
    held_out: HeldOut
    samples: Samples
    painted: bool
    config: Config
    track_densities: TrackDensities = field(default_factory=TrackDensities.prior)
    gallery: Gallery | None = None  # for `score`, and for revisits
    known: tuple[KnownObject, ...] = ()  # what was accepted or dismissed
    lights: tuple[Light, ...] = ()  # those that were learnt while watching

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
        return Visibility.fit(by_look(self.samples.unpack()), self.mask)

    @property
    def can_revisit(self) -> bool:
        return bool(self.gallery) and not self.of_loose_parts and weights.available(weights.DINOV2)

    @cached_property
    def visits(self) -> tuple[list[np.ndarray], np.ndarray]:
        """The deep patch features of the gallery's pictures, and their usual contrast. It runs the network."""
        assert self.gallery
        pictures = spread(self.gallery.pictures(), MOST_VISITS)
        return described_visits(pictures, self.config), usual_contrast(pictures)

    def knowing(self, objects: Iterable[KnownObject]) -> "Fit":
        """With further known objects. Past the limit, the oldest dismissed ones may alarm again."""
        known = (*self.known, *objects)
        dismissed = [each for each in known if not each.expected]
        if dismissed and not self.scene.graded:
            raise SqdvisionError("The global method cannot learn harmless sights. Calibrate with the local one.")
        return replace(self, known=(*(each for each in known if each.expected), *dismissed[-MOST_KNOWN:]))

    def extrapolates(self, interval: float) -> bool:
        return interval > _SHOWN_RANGE * self.held_out.pictures

    def rule(self, choice: Choice, interval: float, *, clip: bool = True) -> StoppingRule:
        rule = StoppingRule.of(choice, self.scene.hypotheses)
        # Where tracks tell of plain things at once, the cells can wait until an insect or a glint has passed.
        looks = self.config.cell_looks if self.scene.sample_patches() else 2
        return tuned(rule, self.held_out, interval, graded=self.scene.graded, clip=clip, looks=looks)

    def track_rules(self, choice: Choice, interval: float, *, revisit: bool = False) -> list[StoppingRule]:
        """For each kind of candidate."""
        densities, shares = self.track_densities, self.config.track_shares
        if revisit:  # The statistic's options may count on one hypothesis for each of the user's sets.
            densities = replace(TrackDensities.prior(REVISIT_PRIOR), examples=(NO_LOOKS,) * len(densities.examples))
            shares = self.config.revisit_shares
        pairs = zip(densities.hypotheses, shares, strict=True)
        return [tuned_to(StoppingRule.of(choice, each), share * needed_ratio(interval)) for each, share in pairs]
