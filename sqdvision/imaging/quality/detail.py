"""The fine detail of a map of blocks, by which a place is recognised under any light."""

import cv2
import numpy as np

WINDOW = 7  # Blocks: over 49 of them, unrelated detail correlates by chance to about 0.15.
FLAT = 1.0  # Grey levels: compression wipes out fainter detail.


def local_mean(values: np.ndarray) -> np.ndarray:
    return np.asarray(cv2.blur(values, (WINDOW, WINDOW)))


def detail(grey: np.ndarray) -> np.ndarray:
    """Each block's grey level less that of its neighbours."""
    return np.asarray(grey - cv2.blur(grey, (3, 3)))


def pattern(details: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Detail with its local `power` divided out, as a unit vector, so that no one lamp or edge decides a match."""
    flat = (details / np.sqrt(power + FLAT**2)).ravel()
    return np.asarray(flat / (np.linalg.norm(flat) + 1e-6))
