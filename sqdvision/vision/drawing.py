"""Pictures for people: the box, and the heat map."""

import cv2
import numpy as np

from sqdvision.pictures.picture import Picture, shrink, to_8bit, to_grey, to_rgb
from sqdvision.vision.blocks import BLOCK
from sqdvision.vision.registration import scaling
from sqdvision.vision.view import Aligned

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


def with_heat(picture: Picture, aligned: Aligned, heat: np.ndarray) -> np.ndarray:
    """The picture in grey, glowing where the blocks of `heat` lie from 2 to 12 standard deviations out."""
    pixels = shown(picture)
    size, blocks = pixels.shape[1::-1], heat.shape[::-1]
    onto = scaling(picture.size, size) @ aligned.to_picture @ scaling(blocks, (blocks[0] * BLOCK, blocks[1] * BLOCK))
    level = np.clip((cv2.warpPerspective(heat, onto, size) - 2) / 10, 0, 1)
    glow = cv2.cvtColor(cv2.applyColorMap((80 + 175 * level).astype(np.uint8), cv2.COLORMAP_INFERNO), cv2.COLOR_BGR2RGB)
    dimmed = to_rgb(cv2.convertScaleAbs(to_grey(pixels), alpha=0.6))
    cover = np.minimum(3 * level, 0.85).astype(np.float32)
    return np.asarray(cv2.blendLinear(dimmed, glow, 1 - cover, cover))
