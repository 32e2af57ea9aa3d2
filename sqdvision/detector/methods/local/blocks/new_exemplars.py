"""Making an exemplar of a picture that is being watched."""

from dataclasses import replace

import numpy as np

from sqdvision.detector.methods import exemplars
from sqdvision.detector.methods.exemplars import Exemplar, Learnt
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.blocks.residual import Residual
from sqdvision.imaging.features.extractors import on_patches
from sqdvision.imaging.features.pyramid import enlarge, grown


def learn(
    before: Learnt,
    picture: BlockPicture,
    residual: Residual,
    patches: np.ndarray,
    *,
    lasting: np.ndarray,
    incidents: np.ndarray,
    plain: np.ndarray,
) -> Learnt:
    """Take the picture in if it is unlike every exemplar. `patches` are its patch features, if it was described.

    `lasting` is the recent mean of its contrast. `incidents` marks their blocks, and `plain` those of strong evidence.
    """
    index = picture.frame.index
    place = picture.place
    before = before.touched(picture.nearest[:3], index)
    # A described picture is news unless another described one is like it. So an old model gathers features.
    others = [each for each in (*picture.exemplars, *before.waiting(index)) if each.patches.size or not patches.size]
    if picture.distances(others).min(initial=np.inf) <= _least_news(picture):
        return before
    # What lasts is left out, or a slow change would creep in. Under a new light it is more likely a part of that.
    left_out = grown(incidents, 1)
    if picture.typical_peak(residual.scores.strengths[0], 0.8, grown(left_out, 4)) > settings.STANDS_OUT:
        left_out &= grown(plain, 3)
        lasting = np.zeros_like(lasting)
    exemplar = _exemplar(picture, residual, patches, lasting, left_out)
    return before.added(exemplar, exemplars.capacity(place.watched.size))


def _least_news(picture: BlockPicture) -> float:
    """Exemplars may lie closer as they outnumber calibration's. At a noon's spacing, one would stand for all nights."""
    closer = np.sqrt(picture.calibration_share / picture.place.config.calibration_share)
    return max(float(closer * picture.place.least_news), picture.place.config.least_news)


def _exemplar(
    picture: BlockPicture, residual: Residual, patches: np.ndarray, lasting: np.ndarray, left_out: np.ndarray
) -> Exemplar:
    place = picture.place
    pyramid = picture.place.pyramid
    taken = picture.visible & ~left_out
    passing = residual.values - enlarge(pyramid.split(lasting)[1], taken.shape)
    features = residual.background.predicted + passing * taken[..., None]
    features = np.where(place.watched[..., None], features, picture.filled)
    cells = (picture.cells_seen & taken.ravel()[pyramid.places])[:, None]
    variances = (pyramid.borrowed((residual.scores.contrast - lasting) ** 2 * cells) + 1e-8) * cells
    if patches.size:
        patches = patches.copy()
        things = [each.surroundings(taken.shape) for each in (*residual.known, *residual.dismissed)]
        patches[on_patches(np.logical_or.reduce([left_out, *things])) > 0] = 0
    return replace(Exemplar.of(picture.frame.index, features, variances, patches), thumbnail=picture.thumbnail)
