"""Grouping the blocks that stand out into the outlines of whole things."""

import cv2
import numpy as np

from sqdvision.detector.methods.local.settings import STANDS_OUT
from sqdvision.imaging.features.pyramid import grown

_FRINGE = 0.2  # Of a nearby peak: what is fainter is that peak's blur.
_BODY = 0.3  # Of a thing's strong differences: what is fainter lies outside its box.
_GAP = 2  # Blocks between parts of one thing.


def shapes(heat: np.ndarray, seeds: np.ndarray) -> list[np.ndarray]:
    """The mask of each connected patch of `heat` that holds a seed, strongest first."""
    outstanding = (heat > np.maximum(STANDS_OUT, _FRINGE * cv2.dilate(heat, np.ones((9, 9), np.uint8)))) | seeds
    labels = cv2.connectedComponents(grown(outstanding, _GAP // 2).view(np.uint8))[1]
    found = labels[seeds][np.argsort(-heat[seeds], kind="stable")]
    return [(labels == label) & outstanding for label in dict.fromkeys(found.tolist())]


def body(shape: np.ndarray, difference: np.ndarray) -> np.ndarray:
    """The part of a shape that itself differs. Large patches make a shape reach past its thing."""
    size = np.linalg.norm(difference[shape], axis=-1)
    inside = np.zeros_like(shape)
    inside[shape] = size >= _BODY * np.quantile(size, 0.9)
    return inside


def distances(mask: np.ndarray) -> np.ndarray:
    """Each block's distance from the mask, in blocks."""
    return np.asarray(cv2.distanceTransform((~mask).view(np.uint8), cv2.DIST_L2, 3))
