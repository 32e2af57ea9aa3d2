"""Bytes to upright pixels. The content decides the format, never the file's name."""

import io
import struct
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import datetime
from pathlib import Path
from typing import BinaryIO

import cv2
import numpy as np
from PIL import ExifTags, Image

from sqdvision.errors import UnreadablePicture
from sqdvision.imaging.pictures.picture import MAX_PIXELS, Picture, Shot, check_size
from sqdvision.imaging.pictures.times import Stamp, Zone, in_zone, stamp_of
from sqdvision.imaging.pictures.xmp import camera_direction, xmp_of

FORMATS = ("JPEG", "PNG", "TIFF", "BMP", "WEBP", "PPM", "GIF", "AVIF")
_DECODER_ERRORS = (
    OSError,
    ValueError,
    SyntaxError,
    EOFError,
    RuntimeError,
    LookupError,
    struct.error,
    TypeError,
    cv2.error,
)
_HEIF_BRANDS = (b"heic", b"heix", b"heim", b"heis", b"hevc", b"hevx", b"hevm", b"hevs", b"mif1", b"msf1")

# Pillow warns of damaged metadata and of large pictures; the first is harmless and the second checked here.
warnings.filterwarnings("ignore", module=r"PIL\.")


def decode(data: bytes | BinaryIO, *, longest_side: int | None = None) -> tuple[Picture, datetime | None]:
    """Return the picture and its EXIF time. A JPEG may come reduced, to no less than `longest_side`."""
    picture, taken = decode_local(io.BytesIO(data) if isinstance(data, bytes) else data, longest_side)
    return picture, taken if taken is None or taken.tzinfo else in_zone(taken, None)


def decode_local(file: BinaryIO, longest_side: int | None, *, on_disk: bool = False) -> tuple[Picture, datetime | None]:
    """As `decode`, but a time without an offset stays naive."""
    with explained(), open_image(file, on_disk=on_disk) as image:
        return current_picture(image, file, longest_side)


def open_image(file: BinaryIO, *, on_disk: bool = False) -> Image.Image:
    """HEIC is read only from a file `on_disk`. Its library has had grave holes, so nothing that is sent reaches it."""
    head = file.read(12)
    file.seek(0)
    if head[4:8] != b"ftyp" or head[8:] not in _HEIF_BRANDS:
        return Image.open(file, formats=FORMATS)
    with suppress(*_DECODER_ERRORS):  # AVIF shares two of the brands.
        return Image.open(file, formats=["AVIF"])
    if not on_disk:
        raise UnreadablePicture("HEIC is read only from files on disk. Send JPEG, PNG or WebP.")
    try:
        from pillow_heif import HeifImageFile
    except ImportError:
        raise UnreadablePicture("HEIC needs an extra. Run `pip install '.[heic]'` in sqdvision's clone.") from None
    _check_heif_length(file)
    file.seek(0)
    return HeifImageFile(file)  # Not registered, which would change Pillow for the program that imports us.


def _check_heif_length(file: BinaryIO) -> None:
    """libheif reads a file that breaks off in its metadata, and the picture would lose its time."""
    length = file.seek(0, io.SEEK_END)
    end = 0
    kind = b""
    while kind != b"mdat" and end < length:  # Phones append data of their own after that box.
        file.seek(end)
        size, kind = struct.unpack(">I4s", file.read(8))
        if size == 1:
            (size,) = struct.unpack(">Q", file.read(8))
        if size < 8:  # Zero means that the box runs to the file's end.
            return
        end += size
    if end > length:
        raise EOFError(f"{end - length:,} bytes are missing")


@contextmanager
def explained() -> Iterator[None]:
    """Turn the decoders' errors into ours."""
    try:
        yield
    except UnreadablePicture:
        raise
    except Image.DecompressionBombError as error:
        raise UnreadablePicture(
            f"The picture is past the limit of {MAX_PIXELS // 10**6} million pixels. Scale it down."
        ) from error
    except Image.UnidentifiedImageError as error:
        raise UnreadablePicture(
            "The file is empty, damaged or not a picture. Use JPEG, PNG, TIFF, BMP, WebP, AVIF, HEIC or PPM."
        ) from error
    except _DECODER_ERRORS as error:
        raise UnreadablePicture(f"The picture is cut short or damaged ({error}). Copy it again.") from error


def current_picture(image: Image.Image, file: BinaryIO, longest_side: int | None) -> tuple[Picture, datetime | None]:
    """The page or frame that `image` stands at."""
    check_size(image.size)
    width, height = image.size
    if longest_side and image.format in ("JPEG", "MPO"):
        scale = longest_side / max(image.size)
        image.draft(None, (max(1, int(width * scale)), max(1, int(height * scale))))
    pixels = _pixels(image, file)
    banded = image.mode == "P" or image.format == "GIF"
    orientation, time = metadata(image)
    if image.format == "TIFF":  # Pillow turns a TIFF upright as it loads it, and then drops the tag.
        return Picture.from_array(pixels), time
    pixels = upright(pixels, orientation)
    size = (height, width) if orientation >= 5 else (width, height)
    if pixels.dtype != np.uint8:
        return Picture.from_array(pixels), time
    jpeg = None
    if pixels.shape[1::-1] != size and image.tell() == 0:
        file.seek(0)
        jpeg = file.read()
    return Picture(np.ascontiguousarray(pixels), size, banded, jpeg, pitch=camera_direction(xmp_of(image))[1]), time


def finer(picture: Picture, longest_side: int) -> np.ndarray:
    """The pixels of a picture that was decoded at a reduced size, at `longest_side` or more if it has so many."""
    if picture.jpeg is None or max(picture.pixels.shape[:2]) >= longest_side:
        return picture.pixels
    return decode(picture.jpeg, longest_side=longest_side)[0].pixels


def read_shot(path: Path, *, longest_side: int | None = None, zone: Zone = None, stamp: Stamp | None = None) -> Shot:
    """Read one file. A bad one gives a shot with no picture, so that a run can go on.

    `stamp` is its time as worked out among its neighbours.
    """
    picture = None
    taken = None
    problem = None
    try:
        with path.open("rb") as file:
            picture, taken = decode_local(file, longest_side, on_disk=True)
    except UnreadablePicture as error:
        problem = str(error)
    except OSError as error:
        problem = f"{error.strerror}. Check the path and its permissions."
    if stamp is None or (taken and stamp.origin != "metadata"):  # A PNG's EXIF may come after its pixels.
        stamp = stamp_of(path, taken, zone)
    return Shot(str(path), stamp.time, picture, problem, stamp.timed)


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
        data = np.frombuffer(file.read(), np.uint8)
        page = image.tell()
        if page:
            deep = next(iter(cv2.imdecodemulti(data, cv2.IMREAD_UNCHANGED, range=(page, page + 1))[1]), None)
        else:
            deep = cv2.imdecode(data, cv2.IMREAD_UNCHANGED)
        if deep is not None and deep.ndim == 3 and deep.shape[:2] == (image.height, image.width):
            return deep[..., 2::-1]
    if image.mode.startswith("I"):
        levels = np.asarray(image)
        return levels.astype(np.uint16) if levels.min() >= 0 and levels.max() < 2**16 else levels
    if image.mode in ("L", "RGB", "F"):
        return np.asarray(image)
    return np.asarray(image.convert("L" if image.mode in ("1", "LA") else "RGB"))


def metadata(image: Image.Image) -> tuple[int, datetime | None]:
    """The EXIF orientation and time."""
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
                in_zone(time, None)  # It fails on a year out of range.
                return time
            except (ValueError, OverflowError, OSError):
                continue
    return None
