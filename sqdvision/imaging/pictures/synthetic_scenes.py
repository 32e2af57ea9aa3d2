"""Generated places, for the demo, the examples and the tests."""

import cv2
import numpy as np

from sqdvision.imaging.pictures.painted_anomalies import clouds
from sqdvision.imaging.pictures.picture import Size


def landscape(seed: int, size: Size = (320, 240)) -> np.ndarray:
    """Sky, hills, trees and sheds, as RGB. Each seed gives another place."""
    random = np.random.default_rng([seed, 1])
    (width, height) = size
    down = np.linspace(0, 1, height, dtype=np.float32)[:, None, None]
    picture = np.array([120, 165, 225]) + down * np.array([230, 150, 20]) + np.zeros((1, width, 1), np.float32)
    picture += 22 * np.clip(clouds((height, width), height / 3, random), 0, 2)[..., None]
    for top, colour in ((0.2, (112, 132, 150)), (0.32, (92, 122, 96)), (0.5, (118, 132, 78)), (0.75, (140, 124, 86))):
        ridge = top + 0.04 * clouds((2, width), height / 1.5, random)[0]
        ground = np.array(colour) * (1 + top * 0.16 * clouds((height, width), height / 12, random, 5))[..., None]
        picture = np.where(down > ridge[None, :, None], ground, picture)
    canvas = np.clip(picture, 0, 255).astype(np.uint8)
    for depth in np.sort(random.uniform(0.4, 1, int(45 * width / height))):
        x = random.uniform(0, width)
        y = depth * height
        scale = depth * height * random.uniform(0.035, 0.07)
        (_shed if random.random() < 0.3 else _tree)(canvas, x, y, scale, random)
    return np.asarray(cv2.GaussianBlur(canvas, (3, 3), 0.6))


def photograph(
    place: np.ndarray, random: np.random.Generator, *, shake: float = 0.0, exposure: float = 0.02, noise: float = 2.0
) -> np.ndarray:
    """One picture of a place. `shake` and `exposure` are spreads, as shares of its width and of its brightness."""
    height, width = place.shape[:2]
    if shake:
        move = cv2.getRotationMatrix2D(
            (width / 2, height / 2), random.normal(0, 60 * shake), 1 + random.normal(0, shake)
        )
        move[:, 2] += random.normal(0, shake * width, 2)
        place = cv2.warpAffine(place, move, (width, height), borderMode=cv2.BORDER_REFLECT)
    grain = random.standard_normal((height, width, 1)[: place.ndim], np.float32) * np.float32(noise)
    return np.clip(place * np.float32(1 + random.normal(0, exposure)) + grain + 0.5, 0, 255).astype(np.uint8)


def _tree(canvas: np.ndarray, x: float, y: float, scale: float, random: np.random.Generator) -> None:
    green = np.array([38, 74, 44]) * random.uniform(0.7, 1.4)
    _polygon(canvas, x, y, scale, [(-0.1, 0), (0.1, 0), (0.1, -0.6), (-0.1, -0.6)], np.array([70, 52, 36]))
    for tier in range(3):
        half = 0.6 - 0.14 * tier
        base = -0.3 - 0.45 * tier
        _polygon(canvas, x, y, scale, [(-half, base), (half, base), (0, base - 0.85)], green * (1 + 0.14 * tier))


def _shed(canvas: np.ndarray, x: float, y: float, scale: float, random: np.random.Generator) -> None:
    half = random.uniform(0.7, 1.3)
    _polygon(canvas, x, y, scale, [(-half, 0), (half, 0), (half, -0.9), (-half, -0.9)], random.uniform(165, 215, 3))
    roof = [(-half - 0.15, -0.9), (half + 0.15, -0.9), (half - 0.2, -1.4), (0.2 - half, -1.4)]
    _polygon(canvas, x, y, scale, roof, np.array([135, 66, 52]) * random.uniform(0.6, 1.2))
    for left in np.arange(0.2 - half, half - 0.35, 0.55):
        window = [(left, -0.3), (left + 0.28, -0.3), (left + 0.28, -0.65), (left, -0.65)]
        _polygon(canvas, x, y, scale, window, np.array([44, 52, 66]))


def _polygon(
    canvas: np.ndarray, x: float, y: float, scale: float, corners: list[tuple[float, float]], colour: np.ndarray
) -> None:
    points = ((np.array(corners) * scale + (x, y)) * 16).astype(np.int32)
    cv2.fillConvexPoly(canvas, points, colour.tolist(), cv2.LINE_AA, shift=4)
