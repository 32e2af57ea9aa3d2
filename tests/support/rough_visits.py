"""Visits to a real scene that no homography aligns."""

import cv2
import numpy as np
from skimage import data

PLACE = cv2.resize(data.stereo_motorcycle()[0], (480, 320), interpolation=cv2.INTER_AREA)
FACE, BOX = cv2.resize(data.astronaut()[30:230, 140:310], (64, 76), interpolation=cv2.INTER_AREA), (60, 200, 124, 276)


def visit(seed, *, bend=7.0, thing=False):
    """From another spot, where each part has shifted by its own amount, and in another light."""
    random, place = np.random.default_rng(seed), PLACE.copy()
    if thing:
        place[BOX[1] : BOX[3], BOX[0] : BOX[2]] = FACE
    down, across = np.indices(PLACE.shape[:2], np.float32)
    waves = np.sin((across + down) / 25 + random.uniform(0, 7)), np.sin((across - down) / 25 + random.uniform(0, 7))
    maps = [
        each + bend * (wave + float(random.choice([-1.5, 1.5])))
        for each, wave in zip((across, down), waves, strict=True)
    ]
    moved = cv2.remap(place, *maps, cv2.INTER_LINEAR, borderMode=cv2.BORDER_REFLECT)
    return (moved * random.uniform(0.7, 1) + random.normal(0, 2, moved.shape)).clip(0, 255).astype(np.uint8)


def on_the_thing(box):
    return BOX[0] - 16 < (box[0] + box[2]) / 2 < BOX[2] + 16 and BOX[1] - 16 < (box[1] + box[3]) / 2 < BOX[3] + 16
