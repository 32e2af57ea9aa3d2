"""Where a photograph was taken, from its EXIF GPS tags and the XMP of DJI or Parrot."""

from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from PIL import ExifTags

from sqdvision.errors import UnreadablePicture
from sqdvision.imaging.pictures.decoder import explained, open_image
from sqdvision.imaging.pictures.xmp import bounded_number, camera_direction, xmp_number, xmp_of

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
        with explained(), path.open("rb") as file, open_image(file, on_disk=True) as image:
            gps = dict(image.getexif().get_ifd(ExifTags.IFD.GPSInfo))
            maker = str(image.getexif().get(ExifTags.Base.Make, ""))
            text = xmp_of(image)
    except UnreadablePicture:
        return None
    # DJI calls a fix void, or invalid, beside good coordinates. With no fix it writes zeros.
    void = gps.get(_GPS.GPSStatus) == "V" and not (maker.upper().startswith("DJI") or "drone-dji:" in text)
    if void or not (position := _exif_position(gps) or _xmp_position(text)):
        return None
    heading, pitch = camera_direction(text)
    if heading is None:
        heading = bounded_number(gps.get(_GPS.GPSImgDirection), 360)
    return Geotag(
        *position,
        xmp_number(text, "drone-dji:RelativeAltitude|Camera:AboveGroundAltitude", 10_000),
        None if heading is None else heading % 360,
        None if pitch is None else max(-90.0, min(90.0, pitch)),
    )


def _exif_position(gps: dict[int, Any]) -> tuple[float, float] | None:
    latitude = _degrees(gps.get(_GPS.GPSLatitude), gps.get(_GPS.GPSLatitudeRef), 90)
    longitude = _degrees(gps.get(_GPS.GPSLongitude), gps.get(_GPS.GPSLongitudeRef), 180)
    return _position(latitude, longitude)


def _xmp_position(xmp: str) -> tuple[float, float] | None:
    """Several aircraft spell it "Longtitude"."""
    return _position(
        xmp_number(xmp, "drone-dji:(?:Gps)?Latitude", 90), xmp_number(xmp, "drone-dji:(?:Gps)?Longt?itude", 180)
    )


def _position(latitude: float | None, longitude: float | None) -> tuple[float, float] | None:
    return None if latitude is None or longitude is None or latitude == longitude == 0 else (latitude, longitude)


def _degrees(parts: Any, side: object, most: float) -> float | None:
    with suppress(TypeError, ValueError, ZeroDivisionError):
        parts = parts if isinstance(parts, tuple) else (parts,)
        letter = side.decode() if isinstance(side, bytes) else str(side)
        sign = -1 if letter.upper().startswith(("S", "W")) else 1
        return bounded_number(sign * sum(float(part) / 60**at for at, part in enumerate(parts[:3])), most)
    return None
