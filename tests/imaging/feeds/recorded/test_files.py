"""Cards, trees, clips and files of several pictures. Each picture's grey level is 10 times its place."""

import os
import struct
import threading
import zlib
from datetime import datetime, timedelta
from itertools import islice, pairwise
from pathlib import Path

import av
import cv2
import numpy as np
import pytest
from helpers import picture_site, quiet, records, save
from PIL import Image

import sqdvision
from sqdvision.detector.evaluation.truth import Label, Labels
from sqdvision.imaging.feeds.recorded.backlog import Backlog, Reader
from sqdvision.imaging.feeds.recorded.follower import following
from sqdvision.imaging.feeds.recorded.recordings import open_recording

NOON = datetime(2025, 6, 2, 12)


def grey(place):
    return np.full((48, 64, 3), 10 * place, np.uint8)


def aged(path):
    os.utime(path, (1.7e9, 1.7e9))
    return path


def photo(path, place, taken=None):
    exif = Image.Exif()
    if taken:
        exif.get_ifd(0x8769)[0x9003] = f"{taken:%Y:%m:%d %H:%M:%S}"
    path.parent.mkdir(parents=True, exist_ok=True)
    Image.fromarray(grey(place)).save(path, "JPEG", exif=exif)
    return aged(path)


def film(path, places, **options):
    path.parent.mkdir(parents=True, exist_ok=True)
    with av.open(str(path), "w", options=options) as video:
        stream = video.add_stream("libx264", rate=10, width=64, height=48, options={"g": "5", "sc_threshold": "0"})
        for frame in [*(av.VideoFrame.from_ndarray(grey(each), format="rgb24") for each in places), None]:
            video.mux(stream.encode(frame))
    return aged(path)


def stack(path, places):
    frames = [Image.fromarray(grey(each)) for each in places]
    if path.suffix == ".mjpeg":
        path.write_bytes(b"".join(cv2.imencode(".jpg", grey(each))[1].tobytes() + b"\r\n" for each in places))
    else:
        frames[0].save(path, save_all=True, append_images=frames[1:], duration=200)
    return aged(path)


def places(shots):
    return [round(each.picture.pixels.mean() / 10) if each.picture else None for each in shots]


def drained(source, marks, most=None, **settings):
    reader = Reader(64)
    return [reader.read(each) for each in islice(Backlog(source, marks, 0.3, **settings).pending(), most)]


def read(source, **settings):
    """The shots, which must be the same read whole, by index, and by a run that restarts after each."""
    recording = open_recording(source, **settings)
    whole, marks = list(recording.read()), {}
    resumed = [shot for _ in range(len(whole) + 1) for shot in drained(source, marks, 1, **settings)]
    for other, expected in ((resumed, whole), (list(recording.read(range(1, len(recording), 2))), whole[1::2])):
        assert [(each.source, each.time) for each in other] == [(each.source, each.time) for each in expected]
        assert places(other) == places(expected)
    assert len(recording) == len(whole)
    return whole


def rising(shots):
    return all(a.time < b.time for a, b in pairwise(shots))


def test_a_card_is_read_through_in_the_order_taken(tmp_path, caplog):
    for at, name in enumerate(["100A/IMG_9998", "100A/IMG_9999", "100A/IMG_0001", "101A/IMG_0002"]):
        photo(tmp_path / f"DCIM/{name}.JPG", at, NOON + timedelta(minutes=at))
    for name in (".Trashes/a.jpg", "DCIM/@eaDir/a.jpg", "M4ROOT/THMBNL/a.jpg", "$RECYCLE.BIN/a.jpg", "DCIM/a.THM"):
        photo(tmp_path / name, 20)
    (tmp_path / "DCIM/loop").symlink_to(tmp_path)
    assert places(read(tmp_path)) == [0, 1, 2, 3]
    assert "time decides the order" in caplog.text


def test_a_reset_clock_does_not_decide_the_order(tmp_path, caplog):
    for at, taken in enumerate([NOON, NOON + timedelta(hours=1), datetime(2020, 1, 1), datetime(2020, 1, 1, 1)]):
        photo(tmp_path / f"IMG_{at + 7}.JPG", at, taken)
    assert places(read(tmp_path)) == [0, 1, 2, 3]
    assert "The clock goes back" in caplog.text


def test_the_hour_that_repeats_keeps_its_order(tmp_path):
    for at, minutes in enumerate([100, 125, 155, 125, 155, 185]):
        photo(tmp_path / f"IMG_{at}.JPG", at, datetime(2025, 10, 26) + timedelta(minutes=minutes))
    shots = read(tmp_path, timezone="Europe/Berlin")
    assert [(b.time - a.time).total_seconds() / 60 for a, b in pairwise(shots)] == [25, 30, 30, 30, 30]
    assert places(shots) == places(read(tmp_path, timezone="UTC")) == list(range(6))


@pytest.mark.parametrize(
    ("names", "timed"),
    [
        (["2025-06-02/0001", "2025-06-02/0002"], False),
        (["20250602_0059", "20250602_0060"], False),
        (["1528999760", "1528999761", "1528999762"], False),
        (["1528999760_1", "1528999760_2"], False),
        (["1528999760", "7528999761"], False),
        (["20250602_0059", "20250602_0100"], True),
        (["1528999760_-00060", "1528999820_+00000"], True),
    ],
)
def test_neighbours_tell_a_counter_from_a_time(tmp_path, names, timed):
    for name in names:
        photo(tmp_path / f"{name}.jpg", 0)
    assert {each.timed for each in read(tmp_path)} == {timed}


def test_clips_are_one_recording_and_a_broken_one_gets_a_record(tmp_path):
    film(tmp_path / "a.mp4", range(4))
    film(tmp_path / "b.mkv", range(4, 8))
    (tmp_path / "c.mp4").write_bytes(b"\0" * 99)
    aged(tmp_path / "c.mp4")
    shots = read(tmp_path)
    assert places(shots) == [*range(8), None]
    assert rising(shots[:8])
    assert "clip cannot be opened" in shots[8].problem


def test_what_lies_beside_pictures_is_named_or_read(tmp_path, caplog):
    photo(tmp_path / "a.jpg", 0)
    photo(tmp_path / "b day/1.jpg", 1)
    film(tmp_path / "c.mp4", [2, 3])
    (tmp_path / "empty").mkdir()
    assert places(read(tmp_path, recursive=True)) == [0, 1, 2, 3]
    assert not caplog.text
    assert places(read(tmp_path)) == [0]
    assert "'b day', 'c.mp4'. To read" in caplog.text


@pytest.mark.parametrize("suffix", ["tif", "gif", "png", "webp", "avif", "mjpeg"])
def test_a_file_of_several_pictures_gives_them_all(tmp_path, suffix):
    path = stack(tmp_path / f"a.{suffix}", range(1, 6))
    assert places(shots := read(path)) == places(read(tmp_path)) == [1, 2, 3, 4, 5]
    assert (shots[4].time - shots[0].time).total_seconds() == {"tif": 0, "mjpeg": 0.16}.get(suffix, 0.8)


@pytest.mark.parametrize("suffix", ["tif", "gif", "png", "mjpeg"])
def test_one_that_is_cut_short_says_so(tmp_path, suffix):
    path = stack(tmp_path / f"a.{suffix}", range(1, 6))
    path.write_bytes(path.read_bytes()[: int(0.7 * path.stat().st_size)])
    found = places(read(aged(path)))
    assert (found[0], found[-1]) == (1, None)


def test_deep_colour_pages_stay_apart(tmp_path):
    cv2.imwritemulti(str(tmp_path / "a.tif"), [grey(at).astype(np.uint16) * 100 for at in (1, 2, 3)])
    assert [each.picture.pixels.mean() for each in read(aged(tmp_path / "a.tif"))] == [1000, 2000, 3000]


def test_a_photograph_with_a_preview_is_one_picture(tmp_path):
    Image.fromarray(grey(1)).save(tmp_path / "a.jpg", "MPO", save_all=True, append_images=[Image.fromarray(grey(2))])
    assert places(read(aged(tmp_path / "a.jpg"))) == [1]


def test_raw_h264_has_rising_times(tmp_path):
    shots = read(film(tmp_path / "20250602-120000.h264", range(8)), timezone="+02:00")
    assert [each.time.isoformat() for each in shots[::7]] == [
        "2025-06-02T12:00:00+02:00",
        "2025-06-02T12:00:00.700000+02:00",
    ]
    assert rising(shots)


@pytest.mark.parametrize(("first", "length"), [(7, 13), (0, 8), (7, 4)])
def test_an_edit_list_is_no_damage(tmp_path, first, length):
    data = bytearray((path := film(tmp_path / "a.mp4", range(20))).read_bytes())
    at, movie, media = data.index(b"elst") + 12, data.index(b"mvhd") + 16, data.index(b"mdhd") + 16
    (movie_scale,), (scale,), (delay,) = (struct.unpack_from(">I", data, each) for each in (movie, media, at + 4))
    struct.pack_into(">II", data, at, length * movie_scale // 10, delay + first * scale // 10)
    path.write_bytes(data)
    assert places(read(path)) == list(range(first, first + length))


def test_a_video_that_is_cut_short_still_says_so(tmp_path):
    path = film(tmp_path / "a.mp4", range(20), movflags="faststart")
    with av.open(str(path)) as video:
        end = [each.pos for each in video.demux()][15]
    path.write_bytes(path.read_bytes()[:end])
    assert "ends after 15 of 20" in read(path)[-1].problem


def test_metadata_that_is_not_utf8_does_no_harm(tmp_path):
    path = film(tmp_path / "a.mp4", range(3))
    path.write_bytes(path.read_bytes().replace(b"Lavf", b"\xff\xfe\xe9f").replace(b"VideoHandler", b"Vid\xe9oHandler"))
    assert places(read(path)) == [0, 1, 2]


def test_marks_of_the_first_release_hold(tmp_path):
    files = [photo(tmp_path / "a.jpg", 0), stack(tmp_path / "b.tif", [1, 2])]
    marks = {p.name: f"{p.stat().st_size}:{p.stat().st_mtime_ns}:{zlib.crc32(p.read_bytes())}" for p in files}
    photo(tmp_path / "c.jpg", 3)
    os.utime(files[1], (1e9, 1e9))
    assert places(drained(tmp_path, marks)) == [3]
    assert places(drained(film(tmp_path / "d.mp4", range(4)), {"d.mp4": "2"})) == [2, 3]


def test_a_file_that_grows_goes_on_where_it_was(tmp_path):
    marks = {}
    assert places(drained(stack(tmp_path / "a.mjpeg", [1, 2]), marks)) == [1, 2]
    assert places(drained(stack(tmp_path / "a.mjpeg", [1, 2, 3]), marks)) == [3]
    os.utime(tmp_path / "a.mjpeg", (1e9, 1e9))
    assert drained(tmp_path / "a.mjpeg", marks) == []
    assert places(drained(stack(tmp_path / "a.mjpeg", [20, 21, 22]), marks)) == [20, 21, 22]


def test_pictures_moved_to_an_archive_are_not_read_again(tmp_path):
    marks = {}
    photo(tmp_path / "a.jpg", 1)
    assert places(drained(tmp_path, marks)) == [1]
    os.renames(tmp_path / "a.jpg", tmp_path / "archive/a.jpg")
    assert drained(tmp_path, marks) == []


def test_a_followed_tree_gains_days_and_forgets_only_deleted_files(tmp_path):
    marks, first = {}, photo(tmp_path / "2025/06/02/12-00-00.jpg", 1)
    shots = (shot for shot, _ in following(tmp_path, marks, 64, threading.Event(), print, timezone="Asia/Tokyo"))
    assert next(shots).time.isoformat() == "2025-06-02T12:00:00+09:00"
    film(tmp_path / "2025/06/03/08-00-00.mp4", [2, 3])
    assert places(islice(shots, 2)) == [2, 3]
    first.unlink()
    backlog = Backlog(tmp_path, marks, 1)
    assert (list(backlog.pending()), backlog.gone()) == ([], ["2025/06/02/12-00-00.jpg"])


def test_labels_tell_equal_names_apart_by_their_folders():
    paths = [Path(f"/cam/{day}/12.jpg") for day in "abc"] + [Path("/cam/c/13.jpg")]
    truth = {"a/12.jpg": Label("quiet"), "D:/cam/b/12.jpg": Label("event"), "old/13.jpg": Label("ignore")}
    found = [Labels(truth, paths).of(str(path), at) for at, path in enumerate(paths)]
    assert found == [Label("quiet"), Label("event"), None, Label("ignore")]


def test_every_way_in_takes_both_settings(model, model_file, tmp_path):
    folder = save(tmp_path / "cam", quiet(1))
    (folder / "0.jpg").rename(folder / "20250602-120000.jpg")
    (save(folder / "2025-06-03", quiet(1, 1)) / "0.jpg").rename(folder / "2025-06-03/08-00-00.jpg")
    expected = ["2025-06-02T12:00:00+09:00", "2025-06-03T08:00:00+09:00"]
    for judge in (sqdvision.watch, sqdvision.score):
        assert [
            each.time.isoformat() for each in judge(model, folder, recursive=True, timezone="Asia/Tokyo")
        ] == expected
    seen = records("watch", model_file, folder, "--recursive", "--timezone", "Asia/Tokyo")
    assert [each["time"] for each in seen] == expected
    site = picture_site(tmp_path, model_file, {"gate": folder}, "recursive = true\n")
    site.write_text('timezone = "Asia/Tokyo"\n' + site.read_text())
    assert [each["time"] for each in records("run", site, "--once")] == expected
    site = picture_site(tmp_path, model_file, {"gate": folder})
    seen = records("run", site, "--once", "--recursive", "--timezone", "Asia/Tokyo")
    assert [each["time"] for each in seen] == expected
