"""Where a photograph was taken, from its EXIF GPS tags and DJI's XMP."""

import math
import re
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from PIL import ExifTags

from sqdvision.errors import UnreadablePicture
from sqdvision.imaging.pictures.decoder import explained, open_image

_GPS = ExifTags.GPS


@dataclass(frozen=True)
class Geotag:
    """Angles are degrees. `height` is metres above the start, which EXIF's altitude above the sea does not tell."""

    latitude: float
    longitude: float
    height: float | None = None
    heading: float | None = None
    pitch: float | None = None


def read_geotag(path: Path) -> Geotag | None:
    """None if the tags are missing or damaged, or say that the receiver had no fix."""
    try:
        with explained(), path.open("rb") as file, open_image(file) as image:
            gps = dict(image.getexif().get_ifd(ExifTags.IFD.GPSInfo))
            xmp = image.info.get("xmp") or b""
    except UnreadablePicture:
        return None
    text = xmp.decode(errors="replace") if isinstance(xmp, bytes) else str(xmp)
    latitude = _degrees(gps.get(_GPS.GPSLatitude), gps.get(_GPS.GPSLatitudeRef), 90)
    longitude = _degrees(gps.get(_GPS.GPSLongitude), gps.get(_GPS.GPSLongitudeRef), 180)
    if latitude is None or longitude is None or latitude == longitude == 0 or gps.get(_GPS.GPSStatus) == "V":
        return None
    if (heading := _dji(text, "GimbalYawDegree", 360)) is None:
        heading = _number(gps.get(_GPS.GPSImgDirection), 360)
    pitch = _dji(text, "GimbalPitchDegree", 135)  # A gimbal overshoots the vertical a little.
    return Geotag(
        latitude,
        longitude,
        _dji(text, "RelativeAltitude", 10_000),
        None if heading is None else heading % 360,
        None if pitch is None else max(-90.0, min(90.0, pitch)),
    )


def _degrees(parts: Any, side: object, most: float) -> float | None:
    with suppress(TypeError, ValueError, ZeroDivisionError):
        parts = parts if isinstance(parts, tuple) else (parts,)
        letter = side.decode() if isinstance(side, bytes) else str(side)
        sign = -1 if letter.upper().startswith(("S", "W")) else 1
        return _number(sign * sum(float(part) / 60**at for at, part in enumerate(parts[:3])), most)
    return None


def _dji(xmp: str, name: str, most: float) -> float | None:
    """It may be an attribute or an element."""
    found = re.search(rf"""drone-dji:{name}(?:\s*=\s*["']|>)\s*([-+0-9.]{{1,30}})""", xmp)
    return _number(found[1], most) if found else None


def _number(given: Any, most: float) -> float | None:
    with suppress(TypeError, ValueError, ZeroDivisionError):
        if math.isfinite(number := float(given)) and abs(number) <= most:
            return number
    return None
