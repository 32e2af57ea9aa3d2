"""Anomalous examples, given or painted, and the hypotheses fitted to them."""

from dataclasses import replace
from itertools import cycle, islice

import cv2
import numpy as np

from sqdvision.detector.methods.local.scene import LocalScene
from sqdvision.detector.methods.paper.scene import GlobalScene
from sqdvision.detector.methods.scene import Frame
from sqdvision.errors import SqdvisionError
from sqdvision.pictures.painting import PAINTERS
from sqdvision.vision.blocks import BLOCK, block_features
from sqdvision.vision.view import Aligned

_PAINTINGS = 36


def watched_spot(mask: np.ndarray, random: np.random.Generator) -> tuple[float, float]:
    """A pixel of the frame that lies well inside the mask of blocks."""
    depth = cv2.distanceTransform(np.pad(mask, 1).astype(np.uint8), cv2.DIST_C, 3)[1:-1, 1:-1]
    row, column = random.choice(np.argwhere(depth >= min(5, depth.max())))
    return (column + 0.5) * BLOCK, (row + 0.5) * BLOCK


def painted_set(canvases: list[Aligned], mask: np.ndarray) -> list[Frame]:
    """Quiet pictures with smoke, stains and objects of many sizes and contrasts painted in."""
    random, frames = np.random.default_rng(0), []
    for canvas, paint in islice(zip(cycle(canvases), cycle(PAINTERS.values())), _PAINTINGS):
        radius = max(BLOCK * 1.5, min(canvas.pixels.shape[:2]) * random.uniform(0.04, 0.12))
        pixels = paint(canvas.pixels, *watched_spot(mask, random), radius, random.uniform(0.5, 1), random)
        frames.append(Frame(block_features(pixels, canvas.seen)))
    return frames


def with_examples(scene: LocalScene | GlobalScene, sets: list[list[Frame]]) -> LocalScene | GlobalScene:
    """Give the scene one hypothesis for each set of pictures."""
    if isinstance(scene, GlobalScene):
        return scene.with_anomalies([np.stack([each.features for each in frames]) for frames in sets])
    examples = []
    for number, frames in enumerate(sets, 1):
        readings = (scene.read(scene.start(), each).observations for each in frames)
        examples.append(np.stack([each[each[:, 0].argmax()] for each in readings]))
        if examples[-1][:, 0].max() < 1.5:
            raise SqdvisionError(
                f"Anomalous set {number} looks just like the nominal pictures. "
                "Give examples that differ where the mask is white."
            )
    return replace(scene, examples=tuple(examples))
