"""Damaged frames are told from sound ones that have flat parts."""

import av
import cv2
import numpy as np
import pytest

from sqdvision.imaging.pictures.damage import damaged_rows


def scene(seed=0):
    coarse = np.random.default_rng(seed).integers(30, 220, (40, 54, 3), dtype=np.uint8)
    return cv2.resize(coarse, (640, 480), interpolation=cv2.INTER_CUBIC)


def received(pixels, quality=80):
    decoded = cv2.imdecode(cv2.imencode(".jpg", pixels, [cv2.IMWRITE_JPEG_QUALITY, quality])[1], cv2.IMREAD_UNCHANGED)
    return cv2.resize(decoded, (320, 240), interpolation=cv2.INTER_AREA)


@pytest.mark.parametrize("fill", [None, (128, 128, 128), (0, 135, 0)])
@pytest.mark.parametrize("row", [48, 250, 432])
@pytest.mark.parametrize("channels", [slice(None), 1])
def test_streaks_and_fills_are_found(fill, row, channels):
    picture = scene()
    picture[row:] = picture[row] if fill is None else fill
    damaged = damaged_rows(received(picture[..., channels]), received(scene()[..., channels]))
    assert damaged[row // 2 :].all()
    assert not damaged[: row // 2 - 12].any()


@pytest.mark.parametrize("fill", [0, 128, 255, np.tile([[40]] * 8 + [[200]] * 8, (40, 1))])
def test_bars_walls_and_railings_that_the_reference_has_are_sound(fill):
    picture = scene()
    picture[:60] = picture[-100:] = fill
    assert damaged_rows(received(picture), received(picture, 95)) is None


@pytest.mark.parametrize("level", [0, 150, 255])
def test_night_fog_and_glare_are_sound(level):
    clear = np.clip((300 - np.arange(480)) / 200, 0, 1)[:, None, None]
    picture = (clear * scene() + (1 - clear) * level).astype(np.uint8)
    assert damaged_rows(received(picture), received(scene())) is None


def test_an_h264_key_frame_that_lost_its_last_packets_is_damaged():
    encoder = av.CodecContext.create("libx264", "w")
    encoder.width, encoder.height, encoder.pix_fmt = 640, 480, "yuv420p"
    frame = av.VideoFrame.from_ndarray(scene(), format="rgb24")
    data = b"".join(bytes(packet) for packet in encoder.encode(frame) + encoder.encode(None))

    def shown(data):
        decoder = av.CodecContext.create("h264", "r")
        frames = decoder.decode(av.Packet(data)) + decoder.decode(None)
        return cv2.resize(frames[0].to_ndarray(format="rgb24"), (320, 240), interpolation=cv2.INTER_AREA)

    assert damaged_rows(shown(data), received(scene())) is None
    damaged = damaged_rows(shown(data[: len(data) // 2]), received(scene()))
    assert damaged[160:].all()
    assert not damaged[:80].any()
