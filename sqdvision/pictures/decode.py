"""Bytes to upright pixels. The content decides the format, never the file's name."""

import io
import struct
import warnings
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import cv2
import numpy as np
from PIL import ExifTags, Image

from sqdvision.errors import UnreadablePicture
from sqdvision.pictures.picture import MAX_PIXELS, Picture, Shot, check_size

FORMATS = ("JPEG", "PNG", "TIFF", "BMP", "WEBP", "PPM", "GIF")
_DECODER_ERRORS = (OSError, ValueError, SyntaxError, EOFError, struct.error, TypeError, cv2.error)

# Pillow warns of damaged metadata and of large pictures; the first is harmless and the second checked here.
warnings.filterwarnings("ignore", module=r"PIL\.")


def decode(data: bytes | BinaryIO, *, longest_side: int | None = None) -> tuple[Picture, datetime | None]:
    """Return the picture and its EXIF time. A JPEG may come reduced, to no less than `longest_side`."""
    file = io.BytesIO(data) if isinstance(data, bytes) else data
    try:
        with Image.open(file, formats=FORMATS) as image:
            check_size(image.size)
            width, height = image.size
            if longest_side:
                scale = longest_side / max(image.size)
                image.draft(None, (max(1, int(width * scale)), max(1, int(height * scale))))
            # Pillow turns a TIFF upright as it loads it, and then drops the tag.
            pixels, turned = _pixels(image, file), image.format == "TIFF"
            banded = image.mode == "P"
            orientation, time = _metadata(image)
    except Image.DecompressionBombError as error:
        raise UnreadablePicture(
            f"The picture is past the limit of {MAX_PIXELS // 10**6} million pixels. Scale it down."
        ) from error
    except Image.UnidentifiedImageError as error:
        raise UnreadablePicture(
            "The file is empty, damaged or not a picture. Use JPEG, PNG, TIFF, BMP, WebP or PPM."
        ) from error
    except _DECODER_ERRORS as error:
        raise UnreadablePicture(f"The picture is cut short or damaged ({error}). Copy it again.") from error
    if turned:
        return Picture.from_array(pixels), time
    pixels = upright(pixels, orientation)
    size = (height, width) if orientation >= 5 else (width, height)
    if pixels.dtype != np.uint8:
        pixels = Picture.from_array(pixels).pixels
    return Picture(np.ascontiguousarray(pixels), size, banded), time


def read_shot(path: Path, *, longest_side: int | None = None) -> Shot:
    """Read one file. A bad one gives a shot with no picture, so that a run can go on."""
    time = datetime.now().astimezone()
    try:
        time = datetime.fromtimestamp(path.stat().st_mtime).astimezone()
        with path.open("rb") as file:
            picture, taken = decode(file, longest_side=longest_side)
    except UnreadablePicture as error:
        return Shot(str(path), time, None, str(error))
    except OSError as error:
        return Shot(str(path), time, None, f"{error.strerror}. Check the path and its permissions.")
    return Shot(str(path), taken or time, picture, timed=taken is not None)


def as_picture(given: np.ndarray | str | Path) -> Picture:
    """One picture from an array or a path, or an error that names it."""
    if not isinstance(given, str | Path):
        return Picture.from_array(given)
    shot = read_shot(Path(given))
    if shot.picture is None:
        raise UnreadablePicture(f"Cannot read {given}: {shot.problem}")
    return shot.picture


def upright(pixels: np.ndarray, orientation: int) -> np.ndarray:
    """Undo an EXIF orientation, 1 to 8."""
    if orientation >= 5:
        pixels = pixels.swapaxes(0, 1)
    if orientation in (2, 3, 6, 7):
        pixels = pixels[:, ::-1]
    if orientation in (3, 4, 7, 8):
        pixels = pixels[::-1]
    return pixels


def _pixels(image: Image.Image, file: BinaryIO) -> np.ndarray:
    deep_colour = image.mode in ("RGB", "RGBA") and any(
        ";16B" in str(tile[3]) or ";16L" in str(tile[3]) or ";16N" in str(tile[3]) or "65535" in str(tile[3])
        for tile in getattr(image, "tile", ())
    )
    image.load()
    if deep_colour:  # Pillow keeps only the top 8 bits of these.
        file.seek(0)
        deep = cv2.imdecode(np.frombuffer(file.read(), np.uint8), cv2.IMREAD_UNCHANGED)
        if deep is not None and deep.ndim == 3 and deep.shape[:2] == (image.height, image.width):
            return deep[..., 2::-1]
    if image.mode.startswith("I"):
        levels = np.asarray(image)
        return levels.astype(np.uint16) if levels.min() >= 0 and levels.max() < 2**16 else levels
    if image.mode in ("L", "RGB", "F"):
        return np.asarray(image)
    return np.asarray(image.convert("L" if image.mode in ("1", "LA") else "RGB"))


def _metadata(image: Image.Image) -> tuple[int, datetime | None]:
    try:
        exif = image.getexif()
        orientation = exif.get(ExifTags.Base.Orientation, 1)
        tags = {**exif, **exif.get_ifd(ExifTags.IFD.Exif)}
    except _DECODER_ERRORS:
        return 1, None
    return int(orientation) if orientation in range(1, 9) else 1, _exif_time(tags)


def _exif_time(tags: dict[int, object]) -> datetime | None:
    base = ExifTags.Base
    for names in (
        (base.DateTimeOriginal, base.SubsecTimeOriginal, base.OffsetTimeOriginal),
        (base.DateTime, base.SubsecTime, base.OffsetTime),
    ):
        stamp, fraction, offset = (str(tags.get(name, "")).strip(" \0") for name in names)
        stamp = stamp.replace(":", "-", 2) + (f".{fraction}" if fraction.isdigit() else "")
        for text in (stamp + offset, stamp):
            try:
                time = datetime.fromisoformat(text)
                return time if time.tzinfo else time.astimezone()
            except (ValueError, OverflowError, OSError):
                continue
    return None
