"""Frames that a decoder or a cut-off file damaged: from some row on they repeat one row, or one colour."""

import cv2
import numpy as np

_LEAST_ROWS = 8  # A macroblock row in a picture that was halved.
_LAG = 4  # Rows between the two that are compared, so that a gentle slope of light shows.
_LEAST_SHARE = 0.07  # Of the height. A jolt smears as much of a sound picture's edge.
_LOWEST = 0.9  # Of the height, which damage must reach down to. A strip of text may lie below it.
_SAME = 0.25  # Mean grey levels between copies of a row. Compression keeps copies alike; sensor noise is more.
_DETAIL = 1.0  # Mean grey levels between neighbours, from which there is something to see.
_SUDDEN = 12  # Mean grey levels between a fill and the last sound row. Fog does not set in so fast.
_CLIPPED = 24  # Grey levels from black and from white, within which night and glare are flat by themselves.


def damaged_rows(pixels: np.ndarray, reference: np.ndarray) -> np.ndarray | None:
    """Return a bool for each pixel row, or None for a sound picture.

    Both pictures are uint8 at working size, RGB or grey. Pass `pixels` unwarped, as a warp tilts the streaks.
    """
    if min(pixels.shape[:2]) < 2 * _LEAST_ROWS:
        return None
    same = _change_down(pixels) < _SAME
    if np.count_nonzero(same) < _LEAST_ROWS - _LAG:
        return None
    damaged = np.zeros(len(pixels), bool)
    scale = len(reference) / len(pixels)
    for top, bottom in np.flatnonzero(np.diff(same, prepend=False, append=False)).reshape(-1, 2) + np.array([0, _LAG]):
        # What is lost is the rest of the frame. A flat band higher up is a road or a wall, coarsely compressed.
        if (
            bottom - top >= max(_LEAST_ROWS, _LEAST_SHARE * len(pixels))
            and bottom > _LOWEST * len(pixels)
            and _is_made_up(pixels, top, bottom)
        ):
            expected = reference[int(top * scale) : int(bottom * scale)]
            if len(expected) > _LAG and np.median(_change_down(expected)) > _DETAIL:
                # Damage starts and ends partway along a row of macroblocks.
                damaged[max(0, top - _LEAST_ROWS) : bottom + _LEAST_ROWS] = True
    return damaged if damaged.any() else None


def _change_down(pixels: np.ndarray) -> np.ndarray:
    """Each row's mean difference from the one _LAG further down."""
    rows = pixels.reshape(len(pixels), -1)
    return np.asarray(cv2.absdiff(rows[_LAG:], rows[:-_LAG]).sum(axis=1, dtype=np.uint32) / rows.shape[1])


def _is_made_up(pixels: np.ndarray, top: int, bottom: int) -> bool:
    """Whether equal rows are streaks or a sudden fill, and not fog, night or glare, which fade in."""
    row = pixels[(top + bottom) // 2].astype(np.float32)
    # The second difference, since fog in a dark-cornered lens has a slope too.
    if np.abs(np.diff(row[::_LAG], 2, axis=0)).mean() > 2 * _DETAIL:
        return True
    if top < _LEAST_ROWS or row.max() < _CLIPPED or row.min() > 255 - _CLIPPED:
        return False
    step = np.abs(pixels[max(0, top - 3 * _LEAST_ROWS // 2)] - row).mean()
    return bool(np.ptp(row, axis=0).max() <= 2 * _DETAIL and step > _SUDDEN)
