"""From the blocks that stand out to the outlines of whole things."""

import cv2
import numpy as np

from sqdvision.detector.methods.local.settings import STANDS_OUT
from sqdvision.imaging.features.pyramid import dilated, grown

_FRINGE = 0.2  # Of a nearby peak: what is fainter is that peak's blur.
_BODY = 0.3  # Of a thing's strong differences: what is fainter lies outside its box.
_PEAK = 0.5  # Of its very strongest differences, which may be a glint.


def shapes(heat: np.ndarray, seeds: np.ndarray) -> np.ndarray:
    """The blocks that stand out in `heat`, and hang together with a seed."""
    outstanding = (heat > np.maximum(STANDS_OUT, _FRINGE * dilated(heat, 9))) | seeds
    labels = cv2.connectedComponents(grown(outstanding, 1).view(np.uint8))[1]
    return np.asarray(np.isin(labels, labels[seeds]) & outstanding)


def body(shape: np.ndarray, difference: np.ndarray) -> np.ndarray:
    """The part of a shape that itself differs. Large cells and patches make a shape reach past its thing."""
    size = np.linalg.norm(difference[shape], axis=-1)
    inside = np.zeros_like(shape)
    # A small thing can fill less than a tenth of the patches that it changes, so its few blocks count too.
    strong = max(np.quantile(size, 0.9), _PEAK * np.median(np.sort(size)[-5:]))
    inside[shape] = size >= _BODY * strong
    return inside
