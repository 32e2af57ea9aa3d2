"""Masks: white where to watch."""

from pathlib import Path

import cv2
import numpy as np
from PIL import Image

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.pictures.decoder import as_picture
from sqdvision.imaging.pictures.picture import Size, to_grey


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
    grey = to_grey(picture.pixels).astype(np.float32)
    if isinstance(given, str | Path):
        with Image.open(given) as image:  # Editors leave white behind transparent pixels.
            if image.has_transparency_data and image.size == picture.size:
                grey *= np.asarray(image.convert("RGBA"))[..., 3] / 255
    white = (grey > grey.max() / 2).astype(np.float32)
    mask = cv2.resize(white, size, interpolation=cv2.INTER_AREA) >= 0.5
    if not mask.any():
        raise SqdvisionError("The mask leaves nothing to watch. Paint white where to watch.")
    return np.asarray(mask)
