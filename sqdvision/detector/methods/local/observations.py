"""From evidence to the observations that a statistic takes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.detector.methods.local.blocks.residual import Residual
from sqdvision.detector.methods.local.patches.evidence import Suspect
from sqdvision.detector.methods.local.place import Place
from sqdvision.detector.statistics.gaussian import Hypotheses
from sqdvision.detector.statistics.thresholds import graded_observation
from sqdvision.imaging.features.pyramid import dilated, enlarge


@dataclass(frozen=True)
class PatchChannels:
    observations: np.ndarray
    plain: np.ndarray
    places: np.ndarray  # a block of each patch, which lies on its suspect if it has one


def block_observations(evidence: np.ndarray, residual: Residual, place: Place, traits: bool) -> np.ndarray:
    """From (rise and fall, cells) to (channels, dimensions)."""
    observations = np.log1p(evidence).reshape(-1, 1)
    if not traits:
        return observations
    return np.hstack([observations, np.tile(_traits(evidence, residual, place), (2, 1))])


def patch_channels(suspects: Sequence[Suspect], picture: BlockPicture, hypotheses: Hypotheses) -> PatchChannels:
    """A suspect was weighed against its patches' own noise, so restless block means must not weaken it.

    Its observation is therefore the one that has its likelihood ratio under this place's densities.
    """
    place = picture.place
    places = place.patch_places.copy()
    observations = np.zeros((len(places), hypotheses.nominal.dimensions), np.float32)
    plain = np.zeros(len(places), bool)
    for each in suspects:  # The strongest comes last, and has the last word.
        blocks = np.flatnonzero(each.mask & picture.visible)
        patches = place.patch_numbers.flat[blocks]
        observations[patches] = graded_observation(hypotheses, each.log_ratio, hypotheses.nominal)
        plain[patches] = each.plain
        places[patches] = blocks
    return PatchChannels(observations, plain, places)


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
