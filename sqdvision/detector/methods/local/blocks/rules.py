"""Rules on a whole picture's evidence: what must first stay put, what moves fast, and when the light has changed."""

from dataclasses import dataclass

import cv2
import numpy as np

from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.local.blocks.picture import BlockPicture
from sqdvision.imaging.features.block_means import quantile
from sqdvision.imaging.features.pyramid import Pyramid, dilated, grown

_TILE = 6  # Blocks.
_FEWEST_TILES = 10


@dataclass(frozen=True)
class Flurry:
    run: np.ndarray  # uint8 (rise and fall, cells): pictures in a row in which each was suspect
    count: float = 0.0  # how many separate suspects have lately cropped up in one picture


def without_flurry(evidence: np.ndarray, before: Flurry, pyramid: Pyramid) -> tuple[np.ndarray, Flurry]:
    """A snowflake or a moth looks like a thing, and among many, two follow each other by chance. None stays."""
    suspect = evidence.max(axis=0) > settings.SUSPECT
    run = np.minimum(before.run + 1, settings.STAY + 1) * suspect
    count = 0.9 * before.count
    if suspect.any():
        parts, labels = cv2.connectedComponents(grown(pyramid.covered(suspect.any(axis=0)), 1).view(np.uint8))
        known = labels.ravel()[pyramid.places[before.run.any(axis=0)]]
        count = max(count, parts - len(np.union1d(known, 0)))
    if count >= settings.FLURRY:
        evidence = np.where(run > settings.STAY, evidence, np.minimum(evidence, settings.SUSPECT / 2))
    return evidence, Flurry(run, float(count))


def alarming_evidence(evidence: np.ndarray, held: np.ndarray) -> np.ndarray:
    """The stronger scale. What an incident keeps out of the recent mean would else alarm for ever, whatever it was."""
    return np.asarray(np.maximum(evidence[0], evidence[1] * ~held))


def spread_to_neighbours(evidence: np.ndarray, pyramid: Pyramid) -> np.ndarray:
    """A thing that moves is strongest in another cell each time, so strong evidence counts for its neighbours too.

    `evidence` is (rise and fall, cells). The rising channels of the middle size gather it.
    """
    strongest = evidence.max(axis=0)
    strong = np.flatnonzero(strongest > settings.STRONG)
    if not len(strong):
        return evidence
    blocks = np.zeros(pyramid.shapes[0], np.float32)
    np.maximum.at(blocks.ravel(), pyramid.places[strong], 0.999 * strongest[strong])  # The cell itself still leads.
    evidence = evidence.copy()
    gathering = pyramid.split(evidence[0])[1]
    np.maximum(gathering, dilated(blocks, 2 * settings.REACH + 1)[::2, ::2], out=gathering)
    return evidence


def typical_peak(
    strengths: np.ndarray, picture: BlockPicture, share: float, outside: np.ndarray | None = None
) -> float:
    """A quantile of the highest score in each tile of the ground. A thing stands alone; a new light is all over.

    `strengths` is (rise and fall, cells) of one scale. The blocks of `outside` do not count.
    """
    ground = picture.place.ground(picture.visible)
    counted = ground if outside is None else ground & ~outside
    tiles = np.s_[_TILE // 2 :: _TILE, _TILE // 2 :: _TILE]
    peaks = dilated(picture.place.pyramid.split(strengths.max(axis=0))[0], _TILE)[tiles][counted[tiles]]
    return float(quantile(peaks, share)) if len(peaks) >= _FEWEST_TILES else 0.0
