"""What is left of a picture once the expected one is taken off, and how far that stands out."""

from dataclasses import dataclass

import cv2
import numpy as np

from sqdvision.detector.methods import exemplars
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.background import Background, haze_gain, predict
from sqdvision.detector.methods.local.blocks.lamps import gone_out
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.blocks.recent import RecentMeans, Scores
from sqdvision.detector.methods.local.blocks.settled import Settled, remove_settled


@dataclass(frozen=True)
class Residual:
    background: Background
    reused: bool  # The background was fitted to an earlier picture.
    values: np.ndarray  # (rows, columns, FEATURES); zero where unseen, and without the harmless sights
    features: np.ndarray  # the picture's, likewise without those sights
    settled: tuple[Settled, ...]  # after this picture
    scores: Scores

    @property
    def calm(self) -> bool:
        return not self.scores.light_jumped and bool(self.scores.strengths.max() <= settings.STANDS_OUT)


def compare_blocks(
    picture: BlockPicture, recent: RecentMeans, settled: tuple[Settled, ...], earlier: Background | None
) -> Residual:
    """The background of an `earlier`, calm picture serves again, unless something then stands out."""
    if earlier and picture.frame.index % settings.REFIT and not picture.frame.alone:
        residual = _against(earlier.under(picture.light), picture, recent, settled, reused=True)
        if residual.calm:
            return residual
    return _against(_fitted(picture), picture, recent, settled, reused=False)


def _fitted(picture: BlockPicture) -> Background:
    place = picture.place
    neighbours = picture.nearest[: settings.NEIGHBOURS]
    features = [each.features for each in neighbours]
    predicted = predict(picture.filled, features, place.fit_blocks(picture.visible), place.spread)
    share = picture.calibration_share
    variance = cv2.addWeighted(exemplars.variance_of(neighbours), 1 - share, place.slow, share, 0)
    return Background(predicted, variance, haze_gain(predicted, features[0]), picture.light.astype(np.float32))


def _against(
    background: Background, picture: BlockPicture, recent: RecentMeans, settled: tuple[Settled, ...], *, reused: bool
) -> Residual:
    place, features = picture.place, picture.features
    values = (picture.filled - background.predicted) * place.text_weights
    if not picture.visible.all():
        values[~picture.visible] = 0
    values[gone_out(background.predicted[..., 0], picture.filled[..., 0])] = 0
    if place.dismissed or settled:
        whole = values.copy()
        for sight in place.dismissed:
            sight.remove(values)
        settled = remove_settled(settled, values, picture, light_jumped=recent.light_jumped(picture))
        features = features - (whole - values)
    contrast = place.pyramid.contrast(values if background.gain == 1 else values * background.gain)
    scores = recent.scores(contrast, background.variance, picture)
    return Residual(background, reused, values, features, settled, scores)
