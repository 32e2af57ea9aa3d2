"""Painted anomalies, for a method that needs examples and was given none."""

from itertools import cycle, islice

import numpy as np

from sqdvision.detector.methods.scene import Frame
from sqdvision.imaging.features.block_means import BLOCK, block_features, spot_within
from sqdvision.imaging.pictures.painted_anomalies import PAINTERS
from sqdvision.imaging.registration.aligned import Aligned

_PAINTINGS = 36


def painted_set(canvases: list[Aligned], mask: np.ndarray) -> list[Frame]:
    """Quiet pictures with smoke, stains and objects of many sizes and contrasts painted in."""
    random = np.random.default_rng(0)
    frames = []
    for canvas, paint in islice(zip(cycle(canvases), cycle(PAINTERS.values())), _PAINTINGS):
        radius = max(BLOCK * 1.5, min(canvas.pixels.shape[:2]) * random.uniform(0.04, 0.12))
        pixels = paint(canvas.pixels, *spot_within(mask, random), radius, random.uniform(0.5, 1), random)
        frames.append(Frame(block_features(pixels, canvas.seen)))
    return frames
