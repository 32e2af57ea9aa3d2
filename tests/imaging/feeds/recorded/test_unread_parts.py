"""Each shot is read once, and what is not read is named."""

import shutil
import struct
from datetime import datetime
from fractions import Fraction
from pathlib import Path

import av
from helpers import quiet, save
from PIL import Image

from sqdvision.imaging.feeds.recorded.recordings import open_recording


def sources(path):
    return [Path(each.source).name for each in open_recording(path).read()]


def test_a_raw_file_a_link_and_a_copy_of_the_newest_are_no_further_shots(tmp_path, caplog):
    save(tmp_path, quiet(3))
    Image.fromarray(quiet(1)[0][::2, ::2]).save(tmp_path / "1.DNG", "TIFF")
    (tmp_path / "link.jpg").symlink_to("2.jpg")
    shutil.copy(tmp_path / "2.jpg", tmp_path / "lastsnap.jpg")
    (tmp_path / "monday.zip").write_bytes(b"PK")
    assert sources(tmp_path) == ["0.jpg", "1.jpg", "2.jpg"]
    assert all(name in caplog.text for name in ("1.DNG", "link.jpg", "lastsnap.jpg", "monday.zip"))


def test_further_pictures_and_a_video_in_a_photograph_are_named(tmp_path, caplog):
    jpeg = (save(tmp_path, quiet(1)) / "0.jpg").read_bytes()
    (tmp_path / "burst.jpg").write_bytes(jpeg * 3)
    (tmp_path / "motion.jpg").write_bytes(jpeg + b"\0\0\0\x18ftypmp42" + bytes(100))
    assert len(sources(tmp_path)) == 3
    assert "'burst.jpg': 2 more picture" in caplog.text
    assert "'motion.jpg': a video" in caplog.text
    assert "0.jpg" not in caplog.text


def test_a_second_lens_in_a_clip_is_named(tmp_path, caplog):
    with av.open(str(tmp_path / "two.mkv"), "w") as container:
        streams = [container.add_stream("mpeg4", rate=5, width=240, height=180) for _ in range(2)]
        for stream in streams:
            for frame in [av.VideoFrame.from_ndarray(quiet(1)[0], format="rgb24"), None]:
                container.mux(stream.encode(frame))
    assert len(sources(tmp_path / "two.mkv")) == 1
    assert "'two.mkv': 1 more video stream" in caplog.text


def test_a_dahua_clip_is_dated_by_its_frames(tmp_path):
    codec = av.CodecContext.create("libx264", "w")
    codec.width, codec.height, codec.pix_fmt, codec.time_base, codec.max_b_frames = (
        240,
        176,
        "yuv420p",
        Fraction(1, 10),
        0,
    )
    frames = [av.VideoFrame.from_ndarray(each[:176], format="rgb24") for each in quiet(5)]
    described = bytes([0x80, 0, 240 // 8, 176 // 8, 0x81, 0, 8, 10])  # Its size, and H.264 at 10 frames a second.
    date = 24 << 26 | 3 << 22 | 9 << 17 | 7 << 12 | 30 << 6 | 15  # As FFmpeg's dhav.c unpacks it.
    with (tmp_path / "clip.dav").open("wb") as file:
        for at, packet in enumerate(packet for frame in [*frames, None] for packet in codec.encode(frame)):
            length = 32 + len(described) + packet.size
            kind = 0xFD if packet.is_keyframe else 0xFC
            file.write(b"DHAV" + struct.pack("<B3xIIIHBx", kind, at, length, date, 100 * at, len(described)))
            file.write(described + bytes(packet) + b"dhav" + struct.pack("<I", length))
    first = next(open_recording(tmp_path / "clip.dav", timezone="+02:00").read())
    assert first.time == datetime.fromisoformat("2024-03-09T07:30:15+02:00")
