"""A cheap way to tell which of many views a picture may show: the visual words that they share."""

import cv2
import numpy as np

_PARTS = 16  # An ORB descriptor is cut into so many words of 16 bits. A corner seen twice keeps one or two.
_VOCABULARY = _PARTS << 16


def words_of(image: np.ndarray) -> np.ndarray:
    """The set of words in a structure image. It bears a shift, a turn and some zoom."""
    descriptors = cv2.ORB_create(500, nlevels=4, edgeThreshold=15, patchSize=21).detectAndCompute(image, None)[1]
    if descriptors is None:
        return np.zeros(0, np.int32)
    return np.unique(descriptors.view(np.uint16) + (np.arange(_PARTS, dtype=np.int32) << 16))


class WordIndex:
    def __init__(self) -> None:
        self._words: dict[int, np.ndarray] = {}
        self._counts = np.zeros(_VOCABULARY, np.int32)

    def __contains__(self, key: int) -> bool:
        return key in self._words

    def add(self, key: int, words: np.ndarray) -> None:
        self._words[key] = words
        self._counts[words] += 1

    def likeness(self, words: np.ndarray, keys: list[int]) -> np.ndarray:
        """Of each view in `keys`. A word counts the less, the more views hold it."""
        weights = np.zeros(_VOCABULARY, np.float32)
        weights[words] = 1 / np.maximum(self._counts[words], 1)
        return np.array([weights[self._words[key]].sum() / np.sqrt(len(self._words[key]) + 1) for key in keys])
