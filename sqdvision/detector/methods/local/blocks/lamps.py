"""Lamps that are in view. That one goes out is a change of light, and no thing."""

import cv2
import numpy as np

from sqdvision.imaging.features.pyramid import dilated, grown, surroundings

_BRIGHT = float(np.log(215))
_OVER_SURROUNDINGS = 0.4  # Of log brightness.
_HIDDEN = 0.25  # A lamp that goes out gets no darker than its surroundings. By this much darker, something is in front.


def gone_out(expected: np.ndarray, now: np.ndarray) -> np.ndarray:
    """The blocks of small, burnt-out spots that have dimmed. Both arguments are maps of log brightness."""
    bright = expected > _BRIGHT
    if not bright.any():
        return bright
    broad = grown(cv2.erode(bright.view(np.uint8), np.ones((5, 5), np.uint8)).view(bool), 4)
    lamps = bright & ~broad & (expected - surroundings(expected) > _OVER_SURROUNDINGS)
    if not lamps.any():
        return np.asarray(lamps)
    darkest_nearby = -dilated(-expected, 7)
    hidden = now < darkest_nearby - _HIDDEN
    return np.asarray(grown(lamps, 1) & ~grown(hidden, 2) & (cv2.blur(now - expected, (3, 3)) < 0))
