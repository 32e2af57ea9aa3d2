"""What is left of a picture once the expected one is taken off, and how far that stands out."""

from dataclasses import dataclass

import cv2
import numpy as np

from sqdvision.detector.methods import exemplars
from sqdvision.detector.methods.known_objects import KnownObject, take_out
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.background import Background, predict
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.blocks.recent import RecentMeans, Scores
from sqdvision.detector.methods.scene import PatchChange


@dataclass(frozen=True)
class Residual:
    background: Background
    reused: bool  # The background was fitted to an earlier picture.
    values: np.ndarray  # (rows, columns, FEATURES); zero where unseen, and without the known objects
    features: np.ndarray  # the picture's, likewise without them
    known: tuple[KnownObject, ...]  # the expected objects, as they look now
    dismissed: tuple[KnownObject, ...]  # those that show
    scores: Scores

    @property
    def calm(self) -> bool:
        return not self.scores.light_jumped and bool(self.scores.strengths.max() <= settings.STANDS_OUT)


def compare_blocks(
    picture: BlockPicture, recent: RecentMeans, earlier: Background | None, patches: PatchChange | None
) -> Residual:
    """The background of an `earlier`, calm picture serves again, unless something then stands out."""
    if earlier and picture.frame.index % settings.REFIT and not picture.frame.alone:
        residual = _against(earlier.under(picture.light), picture, recent, patches, reused=True)
        if residual.calm:
            return residual
    return _against(_fitted(picture), picture, recent, patches, reused=False)


def _fitted(picture: BlockPicture) -> Background:
    place = picture.place
    neighbours = picture.nearest[: place.config.neighbours]
    features = [each.features for each in neighbours]
    predicted = predict(picture.filled, features, place.fit_blocks(picture.visible), place.spread)
    share = picture.calibration_share
    variance = cv2.addWeighted(exemplars.variance_of(neighbours), 1 - share, place.slow, share, 0)
    return Background(predicted, variance, picture.light.astype(np.float32))


def _against(
    background: Background, picture: BlockPicture, recent: RecentMeans, patches: PatchChange | None, *, reused: bool
) -> Residual:
    place, features = picture.place, picture.features
    values = (picture.filled - background.predicted) * place.text_weights
    if not picture.visible.all():
        values[~picture.visible] = 0
    known: tuple[KnownObject, ...] = ()
    dismissed: tuple[KnownObject, ...] = ()
    if picture.frame.known:
        whole = values.copy()
        known, dismissed = _take_out_known(values, picture, patches, light_jumped=recent.light_jumped(picture))
        values[~picture.visible] = 0
        features = features - (whole - values)
    contrast = place.pyramid.contrast(values)
    scores = recent.scores(contrast, background.variance, picture)
    return Residual(background, reused, values, features, known, dismissed, scores)


def _take_out_known(
    values: np.ndarray, picture: BlockPicture, patches: PatchChange | None, *, light_jumped: bool
) -> tuple[tuple[KnownObject, ...], tuple[KnownObject, ...]]:
    """Return the expected objects as they look now, and the dismissed ones that show.

    Patch features know a thing in another light. With none, an expected one is taken on trust when the light jumps.
    """
    config = picture.place.config
    expected = []
    dismissed = []
    for known in picture.frame.known:
        distance = known.distance(patches.features, values.shape) if patches else None
        alike = None if distance is None or patches is None else distance - patches.light < config.unchanged
        if not known.expected:
            if alike is not False and take_out(known, values, config, vouched=bool(alike)):
                dismissed.append(known)
            continue
        now = take_out(known, values, config, vouched=light_jumped if alike is None else alike)
        if now and patches and patches.fresh and not known.within(picture.incidents).any():
            now = now.described(patches.features, values.shape)
        expected.append(now or known)
    return tuple(expected), tuple(dismissed)
