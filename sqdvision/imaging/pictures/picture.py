"""A decoded picture, and one item of a feed."""

from dataclasses import dataclass
from datetime import datetime
from typing import Literal

import cv2
import numpy as np

from sqdvision.errors import SqdvisionError, UnreadablePicture

MAX_PIXELS = 64_000_000
MIN_SIDE = 16
FULL_RANGE = 65535.0

Size = tuple[int, int]
"""Width and height in pixels."""


@dataclass(frozen=True)
class Picture:
    """Upright pixels, (h, w) or (h, w, 3) RGB: uint8, or float32 on the 16-bit scale for deep pictures.

    `size` is that of the picture as given, which the decoder may have reduced.
    """

    pixels: np.ndarray
    size: Size
    banded: bool = False  # It came with a palette, which rounds colours coarsely.
    jpeg: bytes | None = None  # That from which it was decoded, if the decoder reduced it.
    gain: float | None = None  # What a deep picture's own numbers were multiplied by.
    pitch: float | None = None  # The gimbal's, in degrees, if the metadata gives it. -90 is straight down.

    @classmethod
    def from_array(cls, array: np.ndarray) -> "Picture":
        """Take grey, RGB or RGBA pixels: integers, or floats on a scale of 0 to 1 or 0 to 255."""
        pixels = np.asarray(array)
        if pixels.ndim == 3 and 1 <= pixels.shape[2] <= 4:
            pixels = pixels[..., :3] if pixels.shape[2] >= 3 else pixels[..., 0]
        elif pixels.ndim != 2 or pixels.dtype.kind not in "biuf":
            raise SqdvisionError(
                f"A picture must be numbers of shape (h, w), (h, w, 3) or (h, w, 4), not {pixels.shape}."
            )
        size = (pixels.shape[1], pixels.shape[0])
        check_size(size)
        gain = None
        if pixels.dtype != np.uint8:
            whole = pixels.dtype.kind in "iu"
            sixteen_bit = pixels.dtype == np.uint16
            pixels = pixels.astype(np.float32)
            if not np.isfinite(pixels).all():
                raise UnreadablePicture("The picture holds NaN or infinite values. Fill them in first.")
            top = float(pixels.max())
            gain = 1.0 if sixteen_bit or top > 255 else FULL_RANGE if top <= 1.5 and not whole else 257.0
            pixels *= gain
        return cls(np.ascontiguousarray(pixels), size, gain=gain)


@dataclass(frozen=True)
class Shot:
    """One item of a feed: a picture, or the reason why there is none."""

    source: str
    time: datetime
    picture: Picture | None
    problem: str | None = None
    timed: bool = True  # False if `time` is only that of a file or of a call, which copying or replaying changes.
    coding: Literal["still", "key frame", "predicted"] = "still"  # The last may be copied from earlier frames.


def check_size(size: Size) -> None:
    width, height = size
    if width * height > MAX_PIXELS:
        raise UnreadablePicture(
            f"{width}x{height} is past the limit of {MAX_PIXELS // 10**6} million pixels. Scale it down."
        )
    if min(size) < MIN_SIDE:
        raise UnreadablePicture(f"{width}x{height} is too small: each side needs {MIN_SIDE} pixels or more.")


def shrink(pixels: np.ndarray, size: Size) -> np.ndarray:
    """Resize without aliasing. OpenCV halves many times faster than it divides by anything else."""
    while pixels.shape[1] >= 2 * size[0] and pixels.shape[0] >= 2 * size[1]:
        half = (pixels.shape[1] // 2, pixels.shape[0] // 2)
        pixels = cv2.resize(pixels, half, interpolation=cv2.INTER_AREA)
    if (pixels.shape[1], pixels.shape[0]) == size:
        return pixels
    return cv2.resize(pixels, size, interpolation=cv2.INTER_AREA if pixels.shape[1] > size[0] else cv2.INTER_CUBIC)


def level_span(pixels: np.ndarray) -> float:
    """How many deep levels to spread over 8 bits: all, or a narrow range with room on each side."""
    if pixels.dtype == np.uint8:
        return FULL_RANGE
    low, high = np.percentile(pixels, [1, 99])
    if high - low > FULL_RANGE / 8 and low > -FULL_RANGE / 20 and high <= FULL_RANGE:
        return FULL_RANGE
    return 2.5 * float(high - low) or FULL_RANGE


def to_8bit(pixels: np.ndarray, span: float = FULL_RANGE) -> np.ndarray:
    """Map deep pixels to uint8, by their own range unless a narrow `span` is given."""
    if pixels.dtype == np.uint8:
        return pixels
    return spread_over_8bit(pixels, level_span(pixels) if span == FULL_RANGE else span)


def spread_over_8bit(pixels: np.ndarray, span: float) -> np.ndarray:
    """A narrow `span` is centred on the median, so that sensor drift stays inside."""
    black = 0.0 if span == FULL_RANGE else float(np.median(pixels)) - span / 2
    return np.clip((pixels - black) * (255 / span) + 0.5, 0, 255).astype(np.uint8)


def to_grey(pixels: np.ndarray) -> np.ndarray:
    return pixels if pixels.ndim == 2 else cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)


def to_rgb(pixels: np.ndarray) -> np.ndarray:
    return pixels if pixels.ndim == 3 else cv2.cvtColor(pixels, cv2.COLOR_GRAY2RGB)


def to_jpeg(pixels: np.ndarray, quality: int = 85) -> bytes:
    bgr = cv2.cvtColor(to_rgb(to_8bit(pixels)), cv2.COLOR_RGB2BGR)
    return bytes(cv2.imencode(".jpg", bgr, [cv2.IMWRITE_JPEG_QUALITY, quality])[1])
