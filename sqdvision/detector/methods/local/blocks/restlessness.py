"""Keeping the nominal density current, as wind, snow or a poor link make a place more or less restless."""

import cv2
import numpy as np

from sqdvision.detector.config import Config
from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.place import Place
from sqdvision.imaging.features.pyramid import grown

CALM = float(np.log1p(settings.NOISE))
"""The restlessness of a picture in which nothing stands out."""


def restlessness_of(evidence: np.ndarray, place: Place, incidents: np.ndarray | None) -> np.ndarray:
    """The second highest observation outside the incidents, on the ground and in the sky. The highest may be real."""
    strongest = evidence.max(axis=(0, 1))
    cells = np.flatnonzero(strongest > settings.NOISE)
    if not len(cells):
        return np.full(2, CALM)
    blocks = np.zeros(place.watched.shape, np.float32)
    np.maximum.at(blocks.ravel(), place.pyramid.places[cells], strongest[cells])
    if incidents is not None:
        blocks[grown(incidents, 3)] = 0
    peaks = []
    for part in (blocks * (place.sky == 0), blocks * (place.sky > 0)):
        cv2.circle(part, cv2.minMaxLoc(part)[3], settings.APART, 0, cv2.FILLED)
        peaks.append(part.max())
    return np.asarray(np.maximum(np.log1p(peaks), CALM), float)


def as_in_calibration(evidence: np.ndarray, place: Place, excess: np.ndarray) -> np.ndarray:
    """The nominal mean has moved with the recent `excess` of restlessness. Observations move back by as much."""
    factors = np.exp(-place.config.restless_gain * excess).astype(np.float32)[place.sky_cells]
    return np.asarray(np.maximum((1 + evidence) * factors - 1, 0))


def excess_after(excess: np.ndarray, restlessness: np.ndarray, usual: np.ndarray, config: Config) -> np.ndarray:
    return np.asarray(excess + config.mean_rate * (restlessness - usual - excess))
