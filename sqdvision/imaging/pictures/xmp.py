"""The numbers that DJI and Parrot write into a photograph's XMP."""

import math
import re
from contextlib import suppress
from typing import Any

from PIL import Image

_NADIR = -89.0  # Degrees of pitch.


def xmp_of(image: Image.Image) -> str:
    xmp = image.info.get("xmp") or b""
    return xmp.decode(errors="replace") if isinstance(xmp, bytes) else str(xmp)


def camera_direction(xmp: str) -> tuple[float | None, float | None]:
    """The camera's heading and pitch."""
    yaw, pitch, roll = (
        xmp_number(xmp, f"(?:drone-dji:Gimbal|drone-parrot:Camera){name}Degree", 360)
        for name in ("Yaw", "Pitch", "Roll")
    )
    nose = xmp_number(xmp, "drone-dji:FlightYawDegree", 360)
    if yaw == pitch == roll == 0:  # A Mini 2 writes zeros wherever its gimbal points.
        return nose, None
    if yaw is None or (yaw == 0 and nose is not None and abs(roll or 0) < 90):  # Others do so for the yaw alone.
        return nose, pitch
    if roll and pitch is not None and (pitch < _NADIR or (pitch < 0 and abs(roll) > 90)):
        return yaw + roll, pitch  # Looking straight down, both turn the picture about the same axis.
    return yaw, pitch


def xmp_number(xmp: str, names: str, most: float) -> float | None:
    """A number or a fraction, as an attribute or an element. `names` is a pattern."""
    number = r"[-+0-9.]{1,30}"
    found = re.search(rf"""(?:{names})(?:\s*=\s*["']|>)\s*({number})(?:/({number}))?""", xmp, re.IGNORECASE)
    with suppress(ValueError, ZeroDivisionError):
        return bounded_number(float(found[1]) / float(found[2] or 1), most) if found else None
    return None


def bounded_number(given: Any, most: float) -> float | None:
    with suppress(TypeError, ValueError, ZeroDivisionError):
        if math.isfinite(number := float(given)) and abs(number) <= most:
            return number
    return None
