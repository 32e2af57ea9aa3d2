"""A plain cover over sky or a bare wall, which hides no detail and is known only by its outline."""

import cv2
import numpy as np

_EDGE = 2.0  # Grey levels between a block and its neighbours: more than noise or a smooth sky gives.
_EXPLAINED = 1 / 3  # An edge is new if the look has less than this share of it.
_OUTLINED = 0.9  # The share of a cover's outline that is new. The sky is bounded by the old skyline, and fog fades.


def outlined_patch(details: np.ndarray, usual: np.ndarray, seen: np.ndarray) -> np.ndarray | None:
    """The largest smooth patch of blocks, if it is bounded by edges that the `usual` detail lacks."""
    edges = np.abs(details) > _EDGE
    count, labels, sizes, _ = cv2.connectedComponentsWithStats((seen & ~_grown(edges)).view(np.uint8), connectivity=4)
    if count < 2:
        return None
    patch = np.asarray(labels == 1 + sizes[1:, cv2.CC_STAT_AREA].argmax())
    outline = _grown(patch) & ~patch & seen
    new = _grown(edges & (details * usual < _EXPLAINED * details * details))
    return patch if np.count_nonzero(new & outline) > _OUTLINED * np.count_nonzero(outline) else None


def _grown(blocks: np.ndarray) -> np.ndarray:
    return np.asarray(cv2.dilate(blocks.view(np.uint8), np.ones((3, 3), np.uint8)).view(bool))
