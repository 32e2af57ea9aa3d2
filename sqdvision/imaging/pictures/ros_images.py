"""ROS's `Image` and `CompressedImage` messages, as rclpy and rosbags give them, to pictures."""

from dataclasses import replace
from datetime import UTC, datetime, timedelta
from typing import Any

import cv2
import numpy as np

from sqdvision.errors import UnreadablePicture
from sqdvision.imaging.pictures.decoder import decode, explained
from sqdvision.imaging.pictures.picture import Picture, check_size

CALENDAR = 946_684_800 * 10**9
"""The year 2000 in nanoseconds. An earlier stamp counts from the start of a simulation or of a sensor."""

_MOSAICS = {
    "rggb": cv2.COLOR_BayerRGGB2RGB,
    "bggr": cv2.COLOR_BayerBGGR2RGB,
    "gbrg": cv2.COLOR_BayerGBRG2RGB,
    "grbg": cv2.COLOR_BayerGRBG2RGB,
}
_LAYOUTS: dict[str, tuple[int, int | None]] = {
    "mono": (1, None),
    "rgb": (3, None),
    "rgba": (4, None),
    "bgr": (3, cv2.COLOR_BGR2RGB),
    "bgra": (4, cv2.COLOR_BGRA2RGB),
    **{f"bayer_{name}": (1, code) for name, code in _MOSAICS.items()},
}
# Each encoding's bytes to a sample, samples to a pixel, and conversion to RGB.
_ENCODINGS: dict[str, tuple[int, int, int | None]] = {
    **{f"{name}{8 * depth}": (depth, *layout) for name, layout in _LAYOUTS.items() for depth in (1, 2)},
    **{
        f"{8 * depth}uc{_LAYOUTS[name][0]}": (depth, *_LAYOUTS[name])  # These name no order, so take OpenCV's.
        for name in ("mono", "bgr", "bgra")
        for depth in (1, 2)
    },
    **dict.fromkeys(("yuv422", "uyvy"), (1, 2, cv2.COLOR_YUV2RGB_UYVY)),
    **dict.fromkeys(("yuv422_yuy2", "yuyv"), (1, 2, cv2.COLOR_YUV2RGB_YUY2)),
}
_TWO_PLANES = {"nv12": cv2.COLOR_YUV2RGB_NV12, "nv21": cv2.COLOR_YUV2RGB_NV21}


def message_picture(message: Any, longest_side: int | None = None) -> Picture:
    """Of either kind of message. A JPEG may come reduced, to no less than `longest_side`."""
    return _raw(message) if hasattr(message, "encoding") else _compressed(message, longest_side)


def header_nanoseconds(message: Any) -> int:
    return int(message.header.stamp.sec) * 10**9 + int(message.header.stamp.nanosec)


def ros_time(nanoseconds: int) -> datetime:
    return datetime.fromtimestamp(0, UTC) + timedelta(microseconds=nanoseconds // 1000)


def _raw(message: Any) -> Picture:
    width = int(message.width)
    height = int(message.height)
    step = int(message.step)
    if (encoding := message.encoding.lower()) in _TWO_PLANES:
        return _two_planes(message, encoding)
    if encoding not in _ENCODINGS:
        raise UnreadablePicture(
            f"The image's encoding {message.encoding[:40]!r} cannot be read. Publish rgb8, bgr8, rgba8, bgra8, mono8, "
            "mono16, yuv422, yuv422_yuy2, nv12, nv21 or a Bayer encoding."
        )
    check_size((width, height))
    depth, samples, conversion = _ENCODINGS[encoding]
    data = np.frombuffer(message.data, np.uint8)
    row = width * samples * depth
    if step < row or len(data) != step * height:
        raise UnreadablePicture(
            f"The image has {len(data)} bytes and a step of {step}, which does not fit {width}x{height} in "
            f"{encoding}. Its step must be {row} or more, and its data {height} steps long. Check its publisher."
        )
    if samples == 2 and width % 2:
        raise UnreadablePicture(f"An image in {encoding} needs an even width, not {width}. Check its publisher.")
    pixels = data.reshape(height, step)[:, :row].copy()
    if depth == 2:
        pixels = pixels.view(">u2" if message.is_bigendian else "<u2").astype(np.uint16)
    pixels = pixels.reshape(height, width, samples)
    with explained():
        return Picture.from_array(pixels if conversion is None else cv2.cvtColor(pixels, conversion))


def _two_planes(message: Any, encoding: str) -> Picture:
    """Rows of brightness, and then half as many of colour. Publishers differ on `step`, so it is not used."""
    width = int(message.width)
    height = int(message.height)
    check_size((width, height))
    data = np.frombuffer(message.data, np.uint8)
    stride, rest = divmod(len(data), height * 3 // 2)
    if width % 2 or height % 2 or rest or stride < width:
        raise UnreadablePicture(
            f"The image has {len(data)} bytes, which does not fit {width}x{height} in {encoding}. That needs even "
            "sides, and one and a half times as many rows as its height. Check its publisher."
        )
    with explained():
        return Picture.from_array(cv2.cvtColor(data.reshape(-1, stride)[:, :width].copy(), _TWO_PLANES[encoding]))


def _compressed(message: Any, longest_side: int | None) -> Picture:
    form = message.format.lower()
    if any(word in form for word in ("compresseddepth", "h264", "h265", "hevc", "zstd")):
        raise UnreadablePicture(f"The image's format {message.format[:60]!r} cannot be read. Publish JPEG or PNG.")
    picture = decode(bytes(message.data), longest_side=longest_side)[0]
    if "compressed rgb" in form and picture.pixels.ndim == 3:  # RGB went to an encoder that takes BGR.
        return replace(picture, pixels=np.ascontiguousarray(picture.pixels[..., ::-1]))
    return picture
