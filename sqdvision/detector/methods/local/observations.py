"""From evidence to the observations that a statistic takes."""

import numpy as np

from sqdvision.detector.methods.local.blocks.residual import Residual
from sqdvision.detector.methods.local.place import Place
from sqdvision.imaging.features.pyramid import dilated, enlarge


def block_observations(evidence: np.ndarray, residual: Residual, place: Place, traits: bool) -> np.ndarray:
    """From (rise and fall, cells) to (channels, dimensions)."""
    observations = np.log1p(evidence).reshape(-1, 1)
    if not traits:
        return observations
    return np.hstack([observations, np.tile(_traits(evidence, residual, place), (2, 1))])


def _traits(evidence: np.ndarray, residual: Residual, place: Place) -> np.ndarray:
    """The direction of each cell's change of colour, and whether that change is small or large."""
    colour = residual.scores.contrast[:, :3]
    pyramid = place.pyramid
    amount = np.linalg.norm(colour, axis=1)
    fine, _, coarse = pyramid.split(amount)
    # A small thing is blurred away in the large cells, and a large one is not.
    ratio = enlarge(coarse, fine.shape) / (dilated(fine, 5) + 1e-3)
    size = pyramid.join(pyramid.levels(np.clip(2 * ratio - 1, -1, 1)))
    weight = np.clip(evidence.max(axis=0) / 8, 0, 1)[:, None]
    return np.asarray(1.5 * weight * np.column_stack([colour / (amount[:, None] + 1e-6), size]), np.float32)
