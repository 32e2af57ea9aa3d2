"""Finding burnt-in text: a level line of thin, varied strokes that stands clear near the top or the bottom."""

from collections.abc import Iterator

import cv2
import numpy as np

from sqdvision.imaging.features.block_means import BLOCK, block_means
from sqdvision.imaging.pictures.picture import to_rgb

_MARGIN = 0.2  # Of the height, at the top and at the bottom.
_HEIGHTS = range(3, 25)  # Pixels that a line may measure, with its descenders.
_STROKE = np.ones((7, 7), np.uint8)  # Wider than the strokes of the largest text.
_CONTRASTS = (16, 32, 64, 96, 144)  # Grey levels. Tiny text is faint, and only strong text stands out of foliage.
_BOLD = 3  # Grey levels of contrast for each pixel of height: only shrinking makes text faint.
_GAPS = (5, 13, 21)  # Pixels bridged between the letters of small and of large text.
_LEAST_STROKES = 6  # Crossed by a row of the line, as in "12:00".
_CLEAR = 3  # Times as much fine detail in the line as just above and below it.
_LEVEL = 0.7  # The least share of the letters that stand on one baseline and fill most of the line's height.
_ALIKE = 0.85  # The correlation of a line with itself, shifted, from which it is a fence or a row of windows.


def find_text(pictures: list[np.ndarray]) -> np.ndarray:
    """Return a bool map of the blocks on lines of text, from aligned uint8 pictures, RGB or grey.

    A line is marked across the whole width, since its text may get longer.
    """
    height = len(pictures[0])
    margin = min(height, max(round(_MARGIN * height), _HEIGHTS.stop))
    marked = np.zeros(pictures[0].shape[:2], np.uint8)
    for start in (0, height - margin):
        bands = np.stack([to_rgb(picture[start : start + margin]) for picture in pictures])
        for kind in (cv2.MORPH_TOPHAT, cv2.MORPH_BLACKHAT):
            strokes = np.stack([_strokes(band, kind) for band in bands])
            # The median keeps what stays put, and drops waves, leaves and the lights of some nights.
            for top, bottom in _lines(np.sort(strokes, axis=0)[len(strokes) // 2]):
                spare = min(BLOCK, 1 + (bottom - top) // 4)  # Other letters reach higher and lower.
                marked[max(0, start + top - spare) : start + bottom + spare] = 255
    return np.asarray(block_means(marked) > 255 / BLOCK / 2)


def _strokes(band: np.ndarray, kind: int) -> np.ndarray:
    """How much lighter, or darker, each pixel is than its surroundings, in the colour that shows it best."""
    return np.asarray(np.maximum.reduce(cv2.split(cv2.morphologyEx(band, kind, _STROKE))))


def _lines(strokes: np.ndarray) -> Iterator[tuple[int, int]]:
    detail = np.abs(np.diff(strokes.astype(np.float32), axis=1, prepend=0))
    for contrast in _CONTRASTS:
        ink = (strokes > contrast).astype(np.uint8)
        for gap in _GAPS:
            words = cv2.morphologyEx(ink, cv2.MORPH_CLOSE, np.ones((1, gap), np.uint8))
            # Opening cuts off the twigs and edges of the scenery that touch the text.
            words = cv2.morphologyEx(words, cv2.MORPH_OPEN, np.ones((3, 2 * gap + 1), np.uint8))
            for left, top, width, height, _ in cv2.connectedComponentsWithStats(words)[2][1:].tolist():
                rows, columns = slice(top, top + height), slice(left, left + width)
                if (
                    height in _HEIGHTS
                    and width >= 2 * height
                    and height * _BOLD <= contrast
                    and _stands_clear(detail[:, columns], top, top + height)
                    and _has_letters(ink[rows, columns])
                    and not _repeats(strokes[rows, columns])
                ):
                    yield top, top + height


def _stands_clear(detail: np.ndarray, top: int, bottom: int) -> bool:
    by_row = detail.mean(axis=1)
    sides = by_row[max(0, top - 3) : top], by_row[bottom : bottom + 3]
    return all(by_row[top:bottom].mean() > _CLEAR * side.min() for side in sides if len(side) > 1)


def _has_letters(ink: np.ndarray) -> bool:
    height, width = ink.shape
    crossed = (np.diff(ink, axis=1, prepend=0) == 1).sum(axis=1)
    if np.median(crossed) < max(_LEAST_STROKES, width / (2 * height + _GAPS[0])):
        return False
    letters = cv2.dilate(ink, np.ones((1, height), np.uint8))
    letters = letters[:, letters.any(axis=0)]
    feet = letters[::-1].argmax(axis=0)
    level = (np.abs(feet - np.median(feet)) <= height // 8) & (letters.mean(axis=0) > 0.6)
    return bool(level.mean() >= _LEVEL)


def _repeats(strokes: np.ndarray) -> bool:
    """Whether the rows are all alike, or the line is one shape over and over."""
    varying = strokes - strokes.mean(axis=1, keepdims=True)
    energy = np.square(varying).sum()
    if len(strokes) > 2 * _HEIGHTS.start and len(varying) * np.square(varying.mean(axis=0)).sum() > _ALIKE * energy:
        return True
    width = strokes.shape[1]
    shifts = range(3, min(width // 2, 2 * _HEIGHTS.stop))
    return any((varying[:, s:] * varying[:, :-s]).sum() > _ALIKE * energy * (1 - s / width) for s in shifts)
