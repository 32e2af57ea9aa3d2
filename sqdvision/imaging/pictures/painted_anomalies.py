"""Anomalies painted into pictures. Places and radii are in pixels, and `opacity` runs from 0 to 1."""

from collections.abc import Callable

import cv2
import numpy as np

Painter = Callable[[np.ndarray, float, float, float, float, np.random.Generator], np.ndarray]


def clouds(shape: tuple[int, ...], grain: float, random: np.random.Generator, octaves: int = 4) -> np.ndarray:
    """Smooth noise of about unit spread, whose largest features are `grain` pixels wide."""
    total = np.zeros(shape[:2], np.float32)
    for octave in range(octaves):
        cells = [max(2, int(side / grain * 2**octave) + 1) for side in shape[:2]]
        coarse = random.standard_normal(cells, np.float32)
        total += cv2.resize(coarse, (shape[1], shape[0]), interpolation=cv2.INTER_CUBIC) * 0.6**octave
    return total


def smoke(
    pixels: np.ndarray, x: float, y: float, radius: float, opacity: float, random: np.random.Generator
) -> np.ndarray:
    """A ragged plume that widens upwards: pale against the dark, and sooty against the light."""
    across, down = _offsets(pixels, x, y, radius)
    width = np.clip(0.75 - 0.3 * down, 0.3, 1.3)
    plume = np.exp(-(((across + 0.25 * down) / width) ** 2) - (down / 1.3) ** 4)
    cover = np.clip(plume * (1.3 + 0.35 * clouds(pixels.shape, radius, random, 3)), 0, 1)
    return _blend(pixels, opacity * cover, 45 if pixels[int(y), int(x)].mean() > 150 else 225)


def stain(
    pixels: np.ndarray, x: float, y: float, radius: float, opacity: float, random: np.random.Generator
) -> np.ndarray:
    """A dark disc with a soft edge."""
    across, down = _offsets(pixels, x, y, radius)
    return _blend(pixels, opacity * np.exp(-((across**2 + down**2) ** 2)), 0)


def thing(
    pixels: np.ndarray, x: float, y: float, radius: float, opacity: float, random: np.random.Generator
) -> np.ndarray:
    """A box with a sharp edge, in a colour unlike what it hides."""
    across, down = _offsets(pixels, x, y, radius)
    colour = (pixels[int(y), int(x)] + random.uniform(90, 165, pixels.shape[2:])) % 255
    return _blend(pixels, opacity * ((np.abs(across) < 1) & (np.abs(down) < 1)), colour)


PAINTERS: dict[str, Painter] = {"smoke": smoke, "stain": stain, "object": thing}


def _offsets(pixels: np.ndarray, x: float, y: float, radius: float) -> tuple[np.ndarray, np.ndarray]:
    rows, columns = (np.arange(side, dtype=np.float32) for side in pixels.shape[:2])
    return (columns[None] - np.float32(x)) / np.float32(radius), (rows[:, None] - np.float32(y)) / np.float32(radius)


def _blend(pixels: np.ndarray, cover: np.ndarray, colour: float | np.ndarray) -> np.ndarray:
    cover = cover[..., None] if pixels.ndim == 3 else cover
    return np.asarray(pixels + cover * (np.float32(colour) - pixels) + 0.5).astype(np.uint8)
