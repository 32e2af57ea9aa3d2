"""Messages are laid out by hand, as sensor_msgs describes them."""

import io
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from sqdvision.errors import UnreadablePicture
from sqdvision.imaging.pictures.ros_images import message_picture

RGB = np.random.default_rng(0).integers(0, 256, (18, 20, 3), np.uint8)
ORANGE = (200, 120, 40)


def image(encoding, pixels, padding=0, **changes):
    rows = [np.ascontiguousarray(row).tobytes() + b"\xff" * padding for row in pixels]
    fields = {"height": len(rows), "width": pixels.shape[1], "step": len(rows[0]), "data": b"".join(rows)}
    return SimpleNamespace(**{"encoding": encoding, "is_bigendian": pixels.dtype.byteorder == ">"} | fields | changes)


@pytest.mark.parametrize("padding", [0, 3])
@pytest.mark.parametrize("kind", ["u1", "<u2", ">u2"])
@pytest.mark.parametrize(
    ("name", "order"),
    [("rgb", [0, 1, 2]), ("bgr", [2, 1, 0]), ("rgba", [0, 1, 2, 0]), ("bgra", [2, 1, 0, 1]), ("mono", 1)],
)
def test_plain_encodings_keep_every_sample(name, order, kind, padding):
    bits, true = (8, RGB) if kind == "u1" else (16, RGB.astype(int) * 200 + 7)
    found = message_picture(image(f"{name}{bits}", true[..., order].astype(kind), padding))
    assert np.array_equal(found.pixels, true[..., 1] if name == "mono" else true)
    assert found.size == (20, 18)


def test_opencvs_names_are_grey_or_bgr():
    deep = RGB[..., 0].astype(">u2")
    assert np.array_equal(message_picture(image("16UC1", deep.astype(">u2"))).pixels, RGB[..., 0])
    assert np.array_equal(message_picture(image("8UC3", RGB[..., ::-1])).pixels, RGB)


@pytest.mark.parametrize("bits", [8, 16])
@pytest.mark.parametrize("pattern", ["rggb", "bggr", "gbrg", "grbg"])
def test_a_mosaic_gives_its_colour(pattern, bits):
    colour = np.array(ORANGE) * (1 if bits == 8 else 256)
    cell = colour[["rgb".index(letter) for letter in pattern]].reshape(2, 2).astype(f"u{bits // 8}")
    assert (message_picture(image(f"bayer_{pattern}{bits}", np.tile(cell, (9, 10)), 2)).pixels == colour).all()


@pytest.mark.parametrize(
    ("name", "order"), [("yuv422", "uyvy"), ("uyvy", "uyvy"), ("yuv422_yuy2", "yuyv"), ("yuyv", "yuyv")]
)
def test_yuv_gives_its_colour(name, order):
    levels = {"y": 132, "u": 81, "v": 169}  # ORANGE, by BT.601
    pair = np.array([levels[letter] for letter in order], np.uint8).reshape(2, 2)
    found = message_picture(image(name, np.tile(pair, (18, 10, 1)), 4)).pixels
    assert np.abs(found.astype(int) - ORANGE).max() <= 2


@pytest.mark.parametrize(
    ("form", "step"), [("png", 1), ("rgb8; png compressed bgr8", 1), ("rgb8; png compressed rgb8", -1)]
)
def test_compressed_images_have_their_channels_in_order(form, step):
    Image.fromarray(RGB[..., ::step]).save(file := io.BytesIO(), "PNG")
    assert np.array_equal(message_picture(SimpleNamespace(format=form, data=file.getvalue())).pixels, RGB)


@pytest.mark.parametrize(
    ("message", "said"),
    [
        (image("32FC1", RGB), "encoding '32FC1' cannot be read"),
        (image("rgb8", RGB, data=b"123"), "has 3 bytes"),
        (image("rgba8", RGB), "step must be 80 or more"),
        (image("rgb8", RGB, width=0), "too small"),
        (image("rgb8", RGB, width=2**31), "past the limit"),
        (image("yuv422", RGB[:, :17, :2]), "even width"),
        (SimpleNamespace(format="jpeg", data=b""), "empty, damaged or not a picture"),
        (SimpleNamespace(format="16UC1; compressedDepth png", data=b""), "Publish JPEG or PNG"),
    ],
)
def test_a_bad_image_names_its_fault(message, said):
    with pytest.raises(UnreadablePicture, match=said):
        message_picture(message)


@pytest.mark.parametrize(("stride", "step"), [(20, 20), (32, 32), (20, 30)])
@pytest.mark.parametrize(("name", "colour"), [("nv21", [169, 81]), ("nv12", [81, 169])])
def test_two_planes_give_their_colour(name, colour, stride, step):
    rows = np.zeros((27, stride), np.uint8)
    rows[:18, :20], rows[18:, :20] = 132, colour * 10  # ORANGE, by BT.601
    found = message_picture(image(name, rows, width=20, height=18, step=step)).pixels
    assert found.shape == (18, 20, 3) and np.abs(found.astype(int) - ORANGE).max() <= 2
    with pytest.raises(UnreadablePicture, match="one and a half times"):
        message_picture(image(name, rows[:18], width=20, height=18))
