"""Whatever is lost from a stream, each frame that is let through equals that of the unharmed stream."""

import io
import socket
from concurrent.futures import ThreadPoolExecutor
from zlib import crc32

import av
import numpy as np
import pytest
from helpers import PLACE

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.live.stream_decoder import VideoFrame, stream_frames

X265 = "log-level=none:pools=none:frame-threads=1:keyint=8:min-keyint=8:scenecut=0:repeat-headers=1"
X264 = "keyint=8:min-keyint=8:scenecut=0"
CODECS = {
    "h265": ("libx265", {"preset": "ultrafast", "x265-params": f"{X265}:bframes=0:open-gop=0"}),
    "h265, open groups": ("libx265", {"preset": "ultrafast", "x265-params": f"{X265}:bframes=3:open-gop=1"}),
    "h264": ("libx264", {"x264-params": f"{X264}:bframes=0"}),
    "h264, open groups": ("libx264", {"x264-params": f"{X264}:bframes=3:b-adapt=0:open-gop=1"}),
    "mpeg4": ("mpeg4", {"g": "8", "bf": "2"}),
    "mpeg2": ("mpeg2video", {"g": "8", "bf": "2"}),
}
PACKET = 188


def transport_stream(codec, options):
    file, random = io.BytesIO(), np.random.default_rng(0)
    with av.open(file, "w", format="mpegts") as container:
        stream = container.add_stream(codec, 25, options=options)
        stream.codec_context.width, stream.codec_context.height = 128, 96
        for at in range(64):
            pixels = np.clip(PLACE[:96, at : at + 128] + random.normal(0, 12, (96, 128, 3)), 0, 255).astype(np.uint8)
            container.mux(stream.encode(av.VideoFrame.from_ndarray(pixels)))
        container.mux(stream.encode())
    return file.getvalue()


def passed(data, spacing=0):
    frames = stream_frames(io.BytesIO(data), {}, 30, spacing=spacing, format="mpegts")
    return [crc32(each.frame.to_ndarray().tobytes()) for each in frames if isinstance(each, VideoFrame)]


@pytest.mark.parametrize("codec", CODECS)
def test_no_harmed_frame_passes_and_the_stream_recovers(codec):
    data, random = transport_stream(*CODECS[codec]), np.random.default_rng(1)
    with av.open(io.BytesIO(data)) as container:
        sound = [crc32(frame.to_ndarray().tobytes()) for frame in container.decode(video=0)]
    clean = passed(data)
    assert clean == sound[: len(clean)]
    assert len(clean) >= 60  # The last few are still in the decoder.
    for _ in range(25):
        start = int(random.integers(4, len(data) // PACKET // 2)) * PACKET
        got = passed(data[:start] + data[start + int(random.integers(1, 6)) * PACKET :])
        assert set(got) <= set(sound), start
        assert got[-8:] == clean[-8:], start


def test_a_stream_that_hangs_gives_up_no_held_frame():
    """It would pass for a sign of life. The last frame is held, since only the next one shows where it ends."""
    data = transport_stream(*CODECS["h264"])
    frames = []

    def send():
        connection = server.accept()[0]
        connection.sendall(data)
        return connection

    with socket.create_server(("127.0.0.1", 0)) as server, ThreadPoolExecutor() as pool:
        sent = pool.submit(send)
        with pytest.raises(SqdvisionError, match="Nothing came"):
            frames.extend(stream_frames(f"tcp://127.0.0.1:{server.getsockname()[1]}", {}, 2))
        sent.result().close()
    assert len(passed(data)) == 64
    assert 60 <= len(frames) < 64


def every_frame(data):
    with av.open(io.BytesIO(data)) as container:
        return [(crc32(frame.to_ndarray().tobytes()), frame.key_frame) for frame in container.decode(video=0)]


def h264(shifts, keys):
    file = io.BytesIO()
    with av.open(file, "w", format="mpegts") as container:
        stream = container.add_stream("libx264", 25, options={"x264-params": "keyint=999:scenecut=0:bframes=0:qp=20"})
        stream.codec_context.width, stream.codec_context.height = 128, 96
        for at, shift in enumerate(shifts):
            frame = av.VideoFrame.from_ndarray(np.ascontiguousarray(PLACE[:96, shift : shift + 128]))
            frame.pict_type = av.video.frame.PictureType["I" if at in keys else "P"]
            container.mux(stream.encode(frame))
        container.mux(stream.encode())
    return file.getvalue()


@pytest.mark.parametrize("codec", CODECS)
def test_key_frames_alone_are_decoded_and_no_harmed_one_passes(codec):
    """The stream has a key frame every 0.32 s."""
    data, random = transport_stream(*CODECS[codec]), np.random.default_rng(1)
    frames = every_frame(data)
    keys = [each for each, key in frames if key]
    assert passed(data, 0.5)[1 - len(keys) :] == keys[1:]
    assert len(passed(data, 0.5)) <= len(keys) + 9
    assert passed(data, 0.15) == passed(data)
    for _ in range(25):
        start = int(random.integers(4, len(data) // PACKET // 2)) * PACKET
        got = passed(data[:start] + data[start + int(random.integers(1, 6)) * PACKET :], 0.5)
        assert set(got) <= {each for each, _ in frames}, start
        assert keys[-1] in got, start


def test_it_catches_up_when_key_frames_stop_coming():
    data = h264(range(64), keys=(0, 8, 16))
    sound = [each for each, _ in every_frame(data)]
    # 1.25 times the spacing is 12.5 frames.
    assert passed(data, 0.4) == [*sound[:9], sound[16], *sound[29:]]


def test_a_frozen_stream_is_decoded_whole_so_that_its_repeats_show():
    data = h264([*range(24), *[24] * 40], keys=range(0, 64, 8))
    sound = [each for each, _ in every_frame(data)]
    assert passed(data, 0.5) == [*sound[:9], sound[16], sound[24], *sound[32:]]
