"""The heat map, drawn over the picture that it belongs to."""

import cv2
import numpy as np

from sqdvision.imaging.features.block_means import BLOCK
from sqdvision.imaging.pictures.display import shown
from sqdvision.imaging.pictures.picture import Picture, to_grey, to_rgb
from sqdvision.imaging.registration.aligned import Aligned
from sqdvision.imaging.registration.aligner import scaling


def with_heat(picture: Picture, aligned: Aligned, heat: np.ndarray) -> np.ndarray:
    """The picture in grey, glowing where the blocks of `heat` lie from 2 to 12 standard deviations out."""
    pixels = shown(picture)
    size = pixels.shape[1::-1]
    blocks = heat.shape[::-1]
    onto = scaling(picture.size, size) @ aligned.to_picture @ scaling(blocks, (blocks[0] * BLOCK, blocks[1] * BLOCK))
    level = np.clip((cv2.warpPerspective(heat, onto, size) - 2) / 10, 0, 1)
    glow = cv2.cvtColor(cv2.applyColorMap((80 + 175 * level).astype(np.uint8), cv2.COLORMAP_INFERNO), cv2.COLOR_BGR2RGB)
    dimmed = to_rgb(cv2.convertScaleAbs(to_grey(pixels), alpha=0.6))
    cover = np.minimum(3 * level, 0.85).astype(np.float32)
    return np.asarray(cv2.blendLinear(dimmed, glow, 1 - cover, cover))
