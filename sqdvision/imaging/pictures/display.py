"""A picture as people are shown it."""

import cv2
import numpy as np

from sqdvision.imaging.pictures.decoder import finer
from sqdvision.imaging.pictures.picture import Picture, shrink, to_8bit, to_rgb

_SHOWN_SIDE = 640
THUMBNAIL_SIDE, _ASPECT = 240, 1.6
_LEAST_CLOSE_UP = 0.15  # Of the picture's width.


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


def close_up(picture: Picture, box: list[int]) -> np.ndarray:
    """The thing in a box, with some of its surroundings, as RGB."""
    wanted = max(_LEAST_CLOSE_UP * picture.size[0], 1.3 * (box[2] - box[0]), 1.3 * _ASPECT * (box[3] - box[1]))
    whole = finer(picture, round(THUMBNAIL_SIDE * max(picture.size) / wanted))
    scale = whole.shape[1] / picture.size[0]
    sides = np.minimum(np.array([wanted, wanted / _ASPECT]) * scale, whole.shape[1::-1]).astype(int).clip(1)
    middle = np.array([box[0] + box[2], box[1] + box[3]]) * scale / 2
    left, top = np.clip(middle - sides / 2, 0, whole.shape[1::-1] - sides).astype(int)
    part = to_8bit(whole)[top : top + sides[1], left : left + sides[0]]
    return to_rgb(shrink(part, (THUMBNAIL_SIDE, max(1, round(THUMBNAIL_SIDE * sides[1] / sides[0])))))
