"""Whatever is lost from a stream, each frame that is let through equals that of the unharmed stream."""

import io
from zlib import crc32

import av
import numpy as np
import pytest
from helpers import PLACE

from sqdvision.feeds.decoding import VideoFrame, stream_frames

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


def passed(data):
    frames = stream_frames(io.BytesIO(data), {}, 30, format="mpegts")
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
