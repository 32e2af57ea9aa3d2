"""A picture as people are shown it."""

import cv2
import numpy as np

from sqdvision.imaging.pictures.picture import Picture, shrink, to_8bit, to_rgb

_SHOWN_SIDE = 640


def shown(picture: Picture, box: list[int] | None = None) -> np.ndarray:
    """The picture at a size for showing, as RGB, with its box."""
    height, width = picture.pixels.shape[:2]
    scale = min(1.0, _SHOWN_SIDE / max(width, height))
    pixels = to_rgb(
        to_8bit(shrink(picture.pixels, (max(1, round(width * scale)), max(1, round(height * scale)))))
    ).copy()
    if box:
        x0, y0, x1, y1 = (round(value * pixels.shape[1] / picture.size[0]) for value in box)
        for colour, thickness in (((255, 255, 255), 3), ((230, 20, 20), 2)):
            cv2.rectangle(pixels, (x0 - 3, y0 - 3), (x1 + 2, y1 + 2), colour, thickness)
    return pixels
