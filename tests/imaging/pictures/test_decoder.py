import io
import os
import struct
import zlib
from datetime import UTC, datetime

import av
import numpy as np
import pytest
from helpers import PLACE, SPOT, alarms, near, quiet, save, story, with_box
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import sqdvision
from sqdvision.errors import UnreadablePicture
from sqdvision.imaging.feeds.recorded.recordings import open_recording
from sqdvision.imaging.pictures.decoder import decode
from sqdvision.imaging.pictures.picture import to_jpeg

T = Image.Transpose
STORED_AS = {
    2: T.FLIP_LEFT_RIGHT,
    3: T.ROTATE_180,
    4: T.FLIP_TOP_BOTTOM,
    5: T.TRANSPOSE,
    6: T.ROTATE_90,
    7: T.TRANSVERSE,
    8: T.ROTATE_270,
}


def oriented(orientation, format):
    def write(image, path):
        exif = Image.Exif()
        exif[0x0112] = orientation
        image.transpose(STORED_AS[orientation]).save(path, format, exif=exif)

    return write


def with_trailer(image, path):
    image.save(path, "JPEG")
    path.write_bytes(path.read_bytes() + b"camera notes \xff\xd8")


WRITERS = {
    "progressive": lambda image, path: image.save(path, "JPEG", progressive=True),
    "cmyk": lambda image, path: image.convert("CMYK").save(path, "JPEG"),
    "trailer": with_trailer,
    "alpha": lambda image, path: image.convert("RGBA").save(path, "PNG"),
    "palette": lambda image, path: image.quantize(256).save(path, "PNG"),
    "16-bit": lambda image, path: Image.fromarray(np.asarray(image.convert("L")).astype(np.uint16) * 257).save(
        path, "PNG"
    ),
    "grey": lambda image, path: image.convert("L").save(path, "JPEG"),
    **{name: lambda image, path, name=name: image.save(path, name) for name in ("TIFF", "BMP", "WEBP", "PPM")},
    **{f"{name} {turn}": oriented(turn, name) for turn in STORED_AS for name in ("JPEG", "TIFF")},
}


@pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
def test_a_picture_as_people_save_it_gets_the_clean_verdict(model, tmp_path, write):
    folder = tmp_path / "été [1] 門"
    folder.mkdir()
    for index, picture in enumerate(story()):
        write(Image.fromarray(picture), folder / f"shot ({index}).JPG")
    seen = list(sqdvision.watch(model, folder))
    assert alarms(seen) == [6, 8]
    assert near(seen[6].box)


@pytest.mark.parametrize("scale", [0.75, 2.5])
def test_the_box_is_in_the_pixels_of_another_resolution(model, tmp_path, scale):
    resized = [np.asarray(Image.fromarray(each).resize((int(240 * scale), int(180 * scale)))) for each in story()]
    seen = list(sqdvision.watch(model, save(tmp_path, resized)))
    assert alarms(seen) == [6, 8]
    assert near(seen[6].box, np.multiply(SPOT, scale))


def test_a_narrow_thermal_range_keeps_its_contrast(tmp_path):
    def thermal(pictures):
        return [(29000 + each.mean(axis=2)).astype(np.uint16) for each in pictures]

    model = sqdvision.calibrate(save(tmp_path / "quiet", thermal(quiet(20)), "png"))
    assert alarms(sqdvision.watch(model, save(tmp_path / "later", thermal(story()), "png"))) == [6, 8]


def test_strays_are_passed_over_and_damaged_pictures_get_a_record(model, tmp_path):
    save(tmp_path, quiet(12))
    for name in ("Thumbs.db", ".DS_Store", "._3.jpg", "notes.txt"):
        (tmp_path / name).write_bytes(b"\0stray")
    (tmp_path / "2.jpg").write_bytes((tmp_path / "2.jpg").read_bytes()[:4000])
    (tmp_path / "10.jpg").write_bytes(b"")
    seen = list(sqdvision.watch(model, tmp_path))
    assert [os.path.basename(each.source) for each in seen] == [f"{index}.jpg" for index in range(12)]
    assert [(each.index, each.status, each.score) for each in seen if each.reason] == [
        (2, "unreadable", None),
        (10, "unreadable", None),
    ]
    assert len(list(sqdvision.watch(model, tmp_path / "1*.jpg"))) == 3


def test_a_huge_picture_is_refused_from_its_header():
    def chunk(kind, data):
        return struct.pack(">I", len(data)) + kind + data + struct.pack(">I", zlib.crc32(kind + data))

    header = (
        b"\x89PNG\r\n\x1a\n" + chunk(b"IHDR", struct.pack(">IIBBBBB", 9000, 9000, 8, 0, 0, 0, 0)) + chunk(b"IDAT", b"")
    )
    with pytest.raises(UnreadablePicture, match="limit of 64 million"):
        decode(header)


@given(st.floats(0, 0.98), st.sampled_from(["JPEG", "PNG", "BMP", "WEBP", "TIFF", "PPM"]))
def test_a_picture_cut_anywhere_is_unreadable(share, format):
    buffer = io.BytesIO()
    Image.fromarray(PLACE).save(buffer, format)
    with pytest.raises(UnreadablePicture):
        decode(buffer.getvalue()[: int(share * buffer.tell())])


def test_time_comes_from_exif_and_else_from_the_file(tmp_path):
    exif = Image.Exif()
    exif.get_ifd(0x8769).update({0x9003: "2021:05:04 03:02:01", 0x9011: "+02:00"})
    Image.fromarray(PLACE).save(tmp_path / "a.jpg", exif=exif)
    (tmp_path / "b.jpg").write_bytes(to_jpeg(PLACE))
    os.utime(tmp_path / "b.jpg", (1e9, 1e9))
    first, second = open_recording(tmp_path).read()
    assert (first.time.isoformat(), second.time.timestamp()) == ("2021-05-04T03:02:01+02:00", 1e9)


def test_a_video_is_watched_with_its_own_times(model, tmp_path):
    with av.open(tmp_path / "clip.mp4", "w") as video:
        video.metadata["creation_time"] = "2020-01-01T00:00:00Z"
        stream = video.add_stream("mpeg4", rate=5, width=240, height=180, bit_rate=3_000_000)
        for frame in [*(av.VideoFrame.from_ndarray(each) for each in quiet(5) + quiet(3, 1, with_box())), None]:
            video.mux(stream.encode(frame))
    seen = list(sqdvision.watch(model, tmp_path / "clip.mp4"))
    assert alarms(seen) == [6]
    assert seen[5].time == datetime(2020, 1, 1, 0, 0, 1, tzinfo=UTC)
