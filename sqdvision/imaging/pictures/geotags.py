"""Where a photograph was taken, from its EXIF GPS tags and the XMP of DJI or Parrot."""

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
_NADIR = -89.0  # Degrees of pitch.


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
        with explained(), path.open("rb") as file, open_image(file, on_disk=True) as image:
            gps = dict(image.getexif().get_ifd(ExifTags.IFD.GPSInfo))
            maker = str(image.getexif().get(ExifTags.Base.Make, ""))
            xmp = image.info.get("xmp") or b""
    except UnreadablePicture:
        return None
    text = xmp.decode(errors="replace") if isinstance(xmp, bytes) else str(xmp)
    # DJI calls a fix void, or invalid, beside good coordinates. With no fix it writes zeros.
    void = gps.get(_GPS.GPSStatus) == "V" and not (maker.upper().startswith("DJI") or "drone-dji:" in text)
    if void or not (position := _exif_position(gps) or _xmp_position(text)):
        return None
    heading, pitch = _direction(text)
    if heading is None:
        heading = _number(gps.get(_GPS.GPSImgDirection), 360)
    return Geotag(
        *position,
        _xmp(text, "drone-dji:RelativeAltitude|Camera:AboveGroundAltitude", 10_000),
        None if heading is None else heading % 360,
        None if pitch is None else max(-90.0, min(90.0, pitch)),
    )


def _exif_position(gps: dict[int, Any]) -> tuple[float, float] | None:
    latitude = _degrees(gps.get(_GPS.GPSLatitude), gps.get(_GPS.GPSLatitudeRef), 90)
    longitude = _degrees(gps.get(_GPS.GPSLongitude), gps.get(_GPS.GPSLongitudeRef), 180)
    return _position(latitude, longitude)


def _xmp_position(xmp: str) -> tuple[float, float] | None:
    """Several aircraft spell it "Longtitude"."""
    return _position(_xmp(xmp, "drone-dji:(?:Gps)?Latitude", 90), _xmp(xmp, "drone-dji:(?:Gps)?Longt?itude", 180))


def _position(latitude: float | None, longitude: float | None) -> tuple[float, float] | None:
    return None if latitude is None or longitude is None or latitude == longitude == 0 else (latitude, longitude)


def _direction(xmp: str) -> tuple[float | None, float | None]:
    """The camera's heading and pitch."""
    yaw, pitch, roll = (
        _xmp(xmp, f"(?:drone-dji:Gimbal|drone-parrot:Camera){name}Degree", 360) for name in ("Yaw", "Pitch", "Roll")
    )
    nose = _xmp(xmp, "drone-dji:FlightYawDegree", 360)
    if yaw == pitch == roll == 0:  # A Mini 2 writes zeros wherever its gimbal points.
        return nose, None
    if yaw is None or (yaw == 0 and nose is not None and abs(roll or 0) < 90):  # Others do so for the yaw alone.
        return nose, pitch
    if roll and pitch is not None and (pitch < _NADIR or (pitch < 0 and abs(roll) > 90)):
        return yaw + roll, pitch  # Looking straight down, both turn the picture about the same axis.
    return yaw, pitch


def _degrees(parts: Any, side: object, most: float) -> float | None:
    with suppress(TypeError, ValueError, ZeroDivisionError):
        parts = parts if isinstance(parts, tuple) else (parts,)
        letter = side.decode() if isinstance(side, bytes) else str(side)
        sign = -1 if letter.upper().startswith(("S", "W")) else 1
        return _number(sign * sum(float(part) / 60**at for at, part in enumerate(parts[:3])), most)
    return None


def _xmp(xmp: str, names: str, most: float) -> float | None:
    """A number or a fraction, as an attribute or an element. `names` is a pattern."""
    number = r"[-+0-9.]{1,30}"
    found = re.search(rf"""(?:{names})(?:\s*=\s*["']|>)\s*({number})(?:/({number}))?""", xmp, re.IGNORECASE)
    with suppress(ValueError, ZeroDivisionError):
        return _number(float(found[1]) / float(found[2] or 1), most) if found else None
    return None


def _number(given: Any, most: float) -> float | None:
    with suppress(TypeError, ValueError, ZeroDivisionError):
        if math.isfinite(number := float(given)) and abs(number) <= most:
            return number
    return None
