"""Signs that what a model has learnt is no place: a lens cap, a test card, or static."""

import numpy as np

from sqdvision.detector.model.fit import Fit
from sqdvision.imaging.features.block_means import brightness

_BLACK, _WHITE = 20.0, 245.0  # Grey levels.
_LEAST_SHARE = 0.05  # Of the view, which is about what a line of text takes.
_RIM = 6  # Text is burnt in within a sixth of the height from the top or the bottom.
_SAME = 0.9  # The share of blocks that never change in a frozen picture. The rest may hold a clock.


def blankness(fit: Fit) -> str | None:
    """With the remedy, if the pictures are black or burnt out, so that no thing could show in them."""
    grey = brightness(fit.visibility.looks)
    usable = _middle(((grey > _BLACK) & (grey < _WHITE)) | fit.visibility.steady)
    if usable.any(axis=0).mean() >= _LEAST_SHARE:
        return None
    shade = "black" if np.median(grey) < _BLACK else "burnt out"
    return f"The pictures are {shade}, and show nothing to watch. Check the lens and the light, and learn again."


def doubt(fit: Fit) -> str | None:
    """The same for any sign. A bare wall may be just what is meant, so this is only a warning."""
    if blank := blankness(fit):
        return blank
    if not fit.view.rough and _middle(fit.visibility.steady).any(axis=0).mean() < _LEAST_SHARE:
        return (
            "The pictures show next to no lasting detail. Unless the place is bare, the lens is covered or fogged, or "
            "there is no signal, and there is nothing to watch. Check it, and learn again."
        )
    return None


def sameness(features: np.ndarray) -> str | None:
    """Of the block features of the calibration pictures."""
    if (features == features[0]).all(axis=(0, 3)).mean() < _SAME:
        return None
    return (
        "The pictures are all the same. If the camera is frozen or shows a test card, there is nothing to watch. "
        "Check it, and calibrate again."
    )


def _middle(looks: np.ndarray) -> np.ndarray:
    rim = looks.shape[1] // _RIM
    return looks[:, rim : looks.shape[1] - rim]
