"""Rules on a whole picture's evidence: what must first stay put, how restless a scene is, and what moves fast."""

import cv2
import numpy as np

from sqdvision.detector.methods.local import settings
from sqdvision.detector.methods.scene import State
from sqdvision.imaging.features.pyramid import Pyramid, grown


def stayed_put(evidence: np.ndarray, state: State, pyramid: Pyramid) -> tuple[np.ndarray, State]:
    """A snowflake or a moth looks like a thing, and among many, two follow each other by chance. None stays.

    Return the evidence, of (scales, rise and fall, cells), without what has not stayed, and the state's new counts.
    """
    suspect = evidence.max(axis=0) > settings.SUSPECT
    run, flurry = np.minimum(state["run"] + 1, settings.STAY + 1) * suspect, 0.9 * float(state["flurry"])
    if suspect.any():
        count, labels = cv2.connectedComponents(grown(pyramid.covered(suspect.any(axis=0)), 1).view(np.uint8))
        before = labels.ravel()[pyramid.places[state["run"].any(axis=0)]]
        flurry = max(flurry, count - len(np.union1d(before, 0)))
    if flurry >= settings.FLURRY:
        evidence = np.where(run > settings.STAY, evidence, np.minimum(evidence, settings.SUSPECT / 2))
    return evidence, {"run": run, "flurry": np.array(flurry, float)}


def clutter_after(clutter: np.ndarray, evidence: np.ndarray, sky: np.ndarray) -> np.ndarray:
    """Take in a map of evidence outside the incidents. Its third peak counts, since one or two may be real."""
    if not evidence.any():
        return np.asarray(clutter - settings.MEAN_RATE * clutter)
    peaks = []
    for left in (evidence * ~sky, evidence * sky):
        for _ in range(2):
            cv2.circle(left, cv2.minMaxLoc(left)[3], settings.APART, 0, cv2.FILLED)
        peaks.append(min(left.max(), settings.LEVEL))
    return np.asarray(clutter + settings.MEAN_RATE * (peaks - clutter))


def restlessness(clutter: np.ndarray) -> np.ndarray:
    return np.asarray(np.log(np.maximum(clutter / settings.CALM, 1)))


def spread(evidence: np.ndarray, pyramid: Pyramid) -> np.ndarray:
    """A thing that moves is strongest in another patch each time, so strong evidence counts for its neighbours too.

    `evidence` is (rise and fall, cells). The rising channels of the middle size gather it.
    """
    strongest, blocks = evidence.max(axis=0), np.zeros(pyramid.shapes[0], np.float32)
    strong = np.flatnonzero(strongest > settings.STRONG)
    if not len(strong):
        return evidence
    np.maximum.at(blocks.ravel(), pyramid.places[strong], 0.999 * strongest[strong])  # The patch itself still leads.
    evidence = evidence.copy()
    gathering = pyramid.split(evidence[0])[1]
    np.maximum(gathering, cv2.dilate(blocks, np.ones((2 * settings.REACH + 1,) * 2, np.uint8))[::2, ::2], out=gathering)
    return evidence
