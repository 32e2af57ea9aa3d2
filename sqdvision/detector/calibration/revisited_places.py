"""Calibrating a place from a few visits, or even one. The prior stands in for what they cannot show."""

from dataclasses import replace

import numpy as np

from sqdvision.detector.calibration.intake import Intake
from sqdvision.detector.calibration.reference import Still, block_mask, view_of, with_mask
from sqdvision.detector.calibration.working_size import check_area, size_for
from sqdvision.detector.config import Config
from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.local.visits import MOST_VISITS
from sqdvision.detector.methods.scene import Quiet
from sqdvision.detector.model.fit import Fit
from sqdvision.detector.model.refit import check_covered
from sqdvision.detector.model.samples import Samples
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features.deep_patches import deep_patches, resized
from sqdvision.imaging.features.extractors import DEFAULT_EXTRACTOR
from sqdvision.imaging.features.gallery import Gallery, spread
from sqdvision.imaging.feeds.recorded.entries import Recording
from sqdvision.imaging.pictures.decoder import as_picture
from sqdvision.imaging.pictures.picture import Picture, Size, shrink
from sqdvision.imaging.registration.patch_matches import match_patches
from sqdvision.imaging.view import View

_VISIT_SIDE = 512  # Pixels, which is about what the network is shown.
_FEWEST_SAMPLES = 8  # Every model holds a scene of block means, which cannot be fitted to fewer.


def visit_size(size: Size, smallest: float | None = None) -> Size:
    """The size at which the pictures of a revisited place are kept and judged."""
    scale = min(1.0, _VISIT_SIDE / max(size))
    return max(size_for(size, smallest), (round(size[0] * scale), round(size[1] * scale)))


def fit_visits(
    recording: Recording, intake: Intake, reference: Still | None, mask: Still | None, smallest: float | None
) -> tuple[Fit, int]:
    """The fit, and the number of pictures that it holds. The `intake` notes those that were left out."""
    chosen = spread(range(len(recording)), MOST_VISITS)
    view, pixels = _view(recording, chosen, reference, mask, smallest)
    watched = block_mask(pixels)
    taken = list(intake.take(view, recording, chosen, timed=True))
    readable = len(taken) + sum(not reason.startswith("unreadable") for _, reason in intake.left_out)
    if 2 * len(taken) < max(readable, 1):
        raise SqdvisionError(
            f"Only {len(taken)} of {len(chosen)} pictures show the same place. Give quiet pictures of one view. "
            "The first left out was {} ({})".format(*intake.left_out[0])
        )
    features = np.stack([taken[at % len(taken)].features for at in range(max(len(taken), _FEWEST_SAMPLES))])
    quiet = Quiet(features, np.ones(len(features), bool))
    check_covered(quiet, watched)
    config = Config()
    scene, held_out = LocalScene.fit(quiet, watched, DEFAULT_EXTRACTOR, np.zeros_like(watched), config, paint=False)
    gallery = Gallery.of_visits([resized(each.aligned.visit.pixels) for each in taken if each.aligned.visit])
    samples = Samples.pack(quiet.features, quiet.breaks)
    return Fit(view, watched, scene, held_out, samples, False, config, gallery=gallery), len(taken)


def _view(
    recording: Recording, chosen: list[int], reference: Still | None, mask: Still | None, smallest: float | None
) -> tuple[View, np.ndarray]:
    shots = list(recording.read(chosen, longest_side=None if smallest else _VISIT_SIDE))
    pictures = [each.picture for each in shots if each.picture]
    if not pictures:
        why = f"{shots[0].source}: {shots[0].problem}" if shots else ""
        raise SqdvisionError(f"None of the pictures can be read. {why}")
    if smallest is not None:
        check_area(pictures[0].size, smallest, mask)
    views = (_view_of(each, smallest) for each in pictures)
    given = None if reference is None else as_picture(reference)
    view = _most_typical(list(views)) if given is None else _view_of(given, smallest)
    return with_mask(view, mask, given or pictures[0], cropped=smallest is not None)


def _view_of(picture: Picture, smallest: float | None) -> View:
    view = view_of(picture)
    pixels = shrink(picture.pixels, visit_size(picture.size, smallest))
    return replace(view, reference=view.levels(pixels, picture.gain), rough=True)


def _most_typical(views: list[View]) -> View:
    """The first that shows the same place as most of the others, so that one bad picture does no harm."""
    patches = [deep_patches(each.reference) for each in views]
    counts = []
    for own in patches:
        counts.append(sum(match_patches(own, other) is not None for other in patches))
        if counts[-1] >= 0.8 * len(views):
            break
    return views[int(np.argmax(counts))]
