"""The working size and the crop that follow from the narrowest thing that matters."""

from numbers import Real
from pathlib import Path

import cv2
import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.pictures.masks import read_mask
from sqdvision.imaging.pictures.picture import Size
from sqdvision.imaging.view import Crop, working_size

MOST_WORKING_PIXELS = 1_100_000
_MARGIN = 8 * BLOCK  # Pixels, so that the mask's edge has neighbours, and can be moved a little later.
_LEAST_SIDE = 32 * BLOCK  # Pixels: a change of light is told from a thing by the blocks around it.


def check_smallest(smallest: float | None) -> None:
    if smallest is not None and not (isinstance(smallest, Real) and BLOCK <= smallest < np.inf):
        raise SqdvisionError(
            f"smallest is {smallest!r}. Give a width of {BLOCK} pixels or more. Narrower things need a longer lens."
        )


def size_for(size: Size, smallest: float | None) -> Size:
    """The size at which a thing `smallest` pixels wide fills a block, or the default if that is finer."""
    default = working_size(size)
    if smallest is None or max(size) * BLOCK / smallest <= max(default):
        return default
    return max(16, round(size[0] * BLOCK / smallest)), max(16, round(size[1] * BLOCK / smallest))


def crop_for(mask: np.ndarray) -> Crop | None:
    """The whole blocks around a mask at working size, or None if that is all of it."""
    x, y, width, height = cv2.boundingRect(mask.astype(np.uint8))
    (x0, x1), (y0, y1) = _span(x, width, mask.shape[1]), _span(y, height, mask.shape[0])
    return None if (y1 - y0, x1 - x0) == mask.shape else (x0, y0, x1, y1)


def check_area(size: Size, smallest: float, mask: np.ndarray | str | Path | None) -> None:
    """Refuse pictures of `size` if too much of them would be watched too finely."""
    width, height = working = size_for(size, smallest)
    if mask is not None and (crop := crop_for(read_mask(mask, size, working))):
        width, height = crop[2] - crop[0], crop[3] - crop[1]
    if width * height > MOST_WORKING_PIXELS:
        enough = int(np.ceil(smallest * np.sqrt(width * height / MOST_WORKING_PIXELS) + 0.05))
        raise SqdvisionError(
            f"To see things of {smallest:g} px takes a working area of {width}x{height}, which is past the limit of "
            f"{MOST_WORKING_PIXELS / 1e6:g} million pixels. Raise smallest to {enough}, or give a mask whose white "
            "part fits in a smaller rectangle."
        )


def _span(start: int, length: int, whole: int) -> tuple[int, int]:
    wanted = max(length + 2 * _MARGIN, _LEAST_SIDE)
    first = max(0, min(start - (wanted - length) // 2, whole - wanted))
    return first // BLOCK * BLOCK, min(whole, -(-(first + wanted) // BLOCK) * BLOCK)
