"""Masks: white where to watch, or a snapshot that was painted on."""

import logging
from pathlib import Path

import cv2
import numpy as np

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.pictures.decoder import as_picture, open_image
from sqdvision.imaging.pictures.picture import Size, to_8bit, to_grey, to_rgb

_NEARLY = 8  # Grey levels within which paint is black or white, as JPEG leaves it.
_LEAST_PAINT = 0.005  # Of the picture.
_SATURATED = 150  # Grey levels between the channels of a paint program's colour.


def read_mask(given: np.ndarray | str | Path, reference_size: Size, size: Size) -> np.ndarray:
    """Return a boolean mask of `size`, from one drawn on the reference at any resolution."""
    picture = as_picture(given)
    (width, height) = picture.size
    (wanted_width, wanted_height) = reference_size
    if abs(width / height * wanted_height / wanted_width - 1) > 0.02:
        raise SqdvisionError(
            f"The mask is {width}x{height} but the reference is {wanted_width}x{wanted_height}. "
            "Draw the mask on the reference."
        )
    white = _watched(picture.pixels, _opacity(given, picture.size)).astype(np.float32)
    mask = cv2.resize(white, size, interpolation=cv2.INTER_AREA) >= 0.5
    if not mask.any():
        raise SqdvisionError("The mask leaves nothing to watch. Paint white where to watch.")
    return np.asarray(mask)


def _opacity(given: np.ndarray | str | Path, size: Size) -> np.ndarray | None:
    """Where the mask is opaque, if anywhere it is not."""
    alpha = None
    if not isinstance(given, str | Path):
        alpha = np.asarray(given)[..., 3] if np.shape(given)[2:] == (4,) else None
    else:
        with open(given, "rb") as file, open_image(file, on_disk=True) as image:
            if image.has_transparency_data and image.size == size:
                alpha = np.asarray(image.convert("RGBA"))[..., 3]
    return None if alpha is None or (opaque := alpha > alpha.max() / 2).all() else np.asarray(opaque)


def _watched(pixels: np.ndarray, opaque: np.ndarray | None) -> np.ndarray:
    grey = to_grey(pixels).astype(np.float32)
    if opaque is not None:
        if grey[opaque].max(initial=0) <= _NEARLY:  # Black paint on a layer of its own.
            return ~opaque
        grey *= opaque  # Editors leave white behind transparent pixels.
    if not _is_photograph(grey):
        return np.asarray(grey > grey.max() / 2)
    colours = to_rgb(to_8bit(pixels))
    darkest, lightest = colours.min(axis=2), colours.max(axis=2)
    black = _paint(cv2.medianBlur(to_grey(colours), 3) <= _NEARLY)  # JPEG rings beside an edge.
    if opaque is not None:  # A snapshot with parts erased.
        return np.asarray(opaque & ~black)
    flat = cv2.morphologyEx(colours, cv2.MORPH_GRADIENT, np.ones((3, 3), np.uint8)).max(axis=2) <= 2
    coloured = _paint(flat & (lightest - darkest > _SATURATED) & (darkest < 64))
    white = _paint(darkest >= 255 - _NEARLY / 2)
    if coloured.sum() > black.sum() or not (black.any() or white.any()):
        raise SqdvisionError(
            "The mask is a photograph with no black or white paint on it, so it does not say what to watch. "
            "Paint black over what to ignore."
        )
    if black.any():
        return ~black
    logging.getLogger(__name__).warning(
        "The mask is a photograph with white parts, and only those are watched: %.0f%% of it. "
        "To ignore a part instead, paint it black.",
        100 * white.mean(),
    )
    return white


def _is_photograph(grey: np.ndarray) -> bool:
    """Whether it has texture in its middle tones. The edge of a soft brush has those tones, but is smooth."""
    levels = grey * (255 / max(float(grey.max()), 1e-6))
    middle = _opened((levels > 3 * _NEARLY) & (levels < 255 - 3 * _NEARLY))
    inside = cv2.erode(middle.view(np.uint8), np.ones((5, 5), np.uint8)) > 0
    rough = np.abs(levels - cv2.medianBlur(levels, 5)) > 2
    return bool(inside.mean() > _LEAST_PAINT and rough[inside].mean() > 0.02)


def _paint(pixels: np.ndarray) -> np.ndarray:
    """Those that form broad patches, if there are enough. A shadow or a glint is small or ragged."""
    patches = _opened(pixels)
    return np.asarray(patches & (patches.mean() >= _LEAST_PAINT))


def _opened(pixels: np.ndarray) -> np.ndarray:
    side = max(5, min(pixels.shape) // 50) | 1
    return np.asarray(cv2.morphologyEx(pixels.view(np.uint8), cv2.MORPH_OPEN, np.ones((side, side), np.uint8)) > 0)
