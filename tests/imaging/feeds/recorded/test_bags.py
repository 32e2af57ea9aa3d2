"""Bags that rosbags writes, read as sources."""

import io
import json
import sys
from datetime import UTC, datetime, timedelta
from itertools import islice

import numpy as np
import pytest
from click.testing import CliRunner
from helpers import events, near, picture_site, quiet, story
from PIL import Image
from rosbags import rosbag1, rosbag2
from rosbags.typesys import Stores, get_typestore

from sqdvision.cli import sqdvision
from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.recorded.backlog import Backlog, Reader
from sqdvision.imaging.feeds.recorded.recordings import open_recording

NOON = datetime(2025, 6, 2, 12, tzinfo=UTC)
START = int(NOON.timestamp())
PICTURES = list(np.random.default_rng(0).integers(0, 256, (5, 24, 32, 3), np.uint8))
RAW, COMPRESSED = "sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage"


def write_bag(path, topics=None, storage="MCAP", compression=None, stamp=START, recorded=START + 100):
    """Frames are a second apart. One that is given as bytes is written as it is."""
    ros1 = path.suffix == ".bag"
    store = get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_JAZZY)
    types, serialize = store.types, store.serialize_ros1 if ros1 else store.serialize_cdr
    if ros1:
        writer = rosbag1.Writer(path)
    else:
        writer = rosbag2.Writer(path, version=9, storage_plugin=rosbag2.StoragePlugin[storage])
    if compression:
        writer.set_compression(rosbag2.CompressionMode[compression], rosbag2.CompressionFormat.ZSTD)

    def message(kind, at, pixels):
        time = types["builtin_interfaces/msg/Time"](stamp and stamp + at, 250_000_000 if stamp else 0)
        header = types["std_msgs/msg/Header"](*[at] * ros1, time, "camera")
        if kind == RAW:
            height, width, _ = pixels.shape
            return types[kind](header, height, width, "bgr8", 0, 3 * width, pixels[..., ::-1].ravel())
        Image.fromarray(pixels).save(file := io.BytesIO(), "PNG")
        return types[kind](header, "png", np.frombuffer(file.getvalue(), np.uint8))

    with writer:
        chatter = writer.add_connection("/chatter", "std_msgs/msg/String", typestore=store)
        writer.write(chatter, recorded * 10**9, serialize(types[chatter.msgtype]("hello"), chatter.msgtype))
        for topic, pictures in ({"/camera/image_raw": PICTURES} if topics is None else topics).items():
            kind = COMPRESSED if topic.endswith("compressed") else RAW
            connection = writer.add_connection(topic, kind, typestore=store)
            for at, pixels in enumerate(pictures):
                data = pixels if isinstance(pixels, bytes) else serialize(message(kind, at, pixels), kind)
                writer.write(connection, (recorded + at) * 10**9, data)
    return path


def same(shots, pictures):
    return np.array_equal([shot.picture.pixels for shot in shots], pictures)


def cli(*arguments):
    result = CliRunner().invoke(sqdvision, [*map(str, arguments), "--json"], catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return [json.loads(line) for line in result.stdout.splitlines()]


@pytest.mark.parametrize("topic", ["/camera/image_raw", "/camera/image_raw/compressed"])
@pytest.mark.parametrize(
    ("name", "inside", "settings"),
    [
        ("one.bag", "", {}),
        ("one", "", {}),
        ("one", "one.mcap", {}),
        ("one", "", {"storage": "SQLITE3"}),
        ("one", "one.db3", {"storage": "SQLITE3"}),
        ("one", "", {"storage": "SQLITE3", "compression": "FILE"}),
        ("one", "", {"compression": "MESSAGE"}),
    ],
)
def test_every_kind_of_bag_gives_its_pictures_at_their_headers_times(tmp_path, topic, name, inside, settings):
    path = write_bag(tmp_path / name, {topic: PICTURES}, **settings) / inside
    bag = open_recording(path, timezone="Europe/Berlin")
    shots = list(bag.read())
    assert len(bag) == 5 and same(shots, PICTURES)
    assert [shot.time for shot in shots] == [NOON + timedelta(seconds=at + 0.25) for at in range(5)]
    assert (shots[3].source, shots[3].time.isoformat()) == (f"{path}#3", "2025-06-02T14:00:03.250000+02:00")
    assert same(bag.read([1, 4, 9]), [PICTURES[1], PICTURES[4]])


def test_a_path_may_hold_the_signs_of_a_uri(tmp_path):
    path = write_bag(tmp_path / "one", storage="SQLITE3").rename(tmp_path / "run #2 at 50%25?")
    assert same(open_recording(path).read(), PICTURES)
    assert same(open_recording(path / "one.db3").read(), PICTURES)


@pytest.mark.parametrize(("stamp", "recorded", "expected"), [(0, START, START), (7, START, START), (7, 9, 7.25)])
def test_a_header_with_no_date_gives_way_to_the_time_of_recording(tmp_path, stamp, recorded, expected):
    bag = open_recording(write_bag(tmp_path / "one", stamp=stamp, recorded=recorded))
    assert next(bag.read()).time.timestamp() == expected


def test_one_of_several_topics_must_be_chosen(tmp_path):
    path = write_bag(tmp_path / "two", {"/left/image": PICTURES[:2], "/right/image": PICTURES[2:], "/idle": []})
    with pytest.raises(SqdvisionError, match=r"several.*two\?topic=/left/image'.*/right/image \(3 pictures\)\.$"):
        open_recording(path)
    with pytest.raises(SqdvisionError, match="no image topic '/chatter'"):
        open_recording(f"{path}?topic=/chatter")
    with pytest.raises(SqdvisionError, match="There is no bag"):
        open_recording(f"{path}x?topic=/left/image")
    with pytest.raises(SqdvisionError, match="holds no Image"):
        open_recording(write_bag(tmp_path / "none", {}))
    assert same(open_recording(f"{path}?topic=/right/image").read(), PICTURES[2:])
    assert same(open_recording(f"{path}?topic=left/image").read(), PICTURES[:2])


@pytest.mark.parametrize(
    ("name", "inside", "storage"), [("one.bag", "", ""), ("one", "one.mcap", "MCAP"), ("one", "one.db3", "SQLITE3")]
)
def test_a_bag_that_is_cut_short_is_refused(tmp_path, name, inside, storage):
    path = write_bag(tmp_path / name, storage=storage)
    whole = (path / inside).read_bytes()
    for size in (0, 9, len(whole) // 2):
        (path / inside).write_bytes(whole[:size])
        for source in (path, path / inside):
            with pytest.raises(SqdvisionError, match=r"unfinished or damaged.*reindex"):
                open_recording(source)


def test_a_bag_that_is_still_being_recorded_is_refused(tmp_path):
    path = write_bag(tmp_path / "one", storage="SQLITE3")
    (path / "one.db3-wal").write_bytes(b"more messages")
    active = write_bag(tmp_path / "two.bag").rename(tmp_path / "two.bag.active")
    for source in (path, path / "one.db3", active):
        with pytest.raises(SqdvisionError, match="the recorder has not closed it"):
            open_recording(source)
    (path / "metadata.yaml").unlink()
    (path / "one.db3").rename(path / "one_0.db3")
    with pytest.raises(SqdvisionError, match=r"no metadata\.yaml.*ros2 bag reindex"):
        open_recording(path)


def test_a_damaged_message_keeps_its_place(tmp_path):
    path = write_bag(tmp_path / "one", {"/image": [PICTURES[0], b"\0\1\0\0rubbish", PICTURES[2]]})
    first, bad, last = open_recording(path).read()
    assert bad.picture is None and "The message is damaged" in bad.problem
    assert same([first, last], [PICTURES[0], PICTURES[2]])


def test_damage_within_a_bag_says_how_much_is_lost(tmp_path):
    path = write_bag(tmp_path / "one.bag")
    data = bytearray(path.read_bytes())
    end = data.index(PICTURES[2][..., ::-1].tobytes()) + PICTURES[2].size
    data[end : end + 20] = b"\xff" * 20
    path.write_bytes(data)
    *good, last = open_recording(path).read()
    assert same(good, PICTURES[:3])
    assert last.picture is None and "its last 2 of 5 pictures cannot be read" in last.problem


def test_a_folder_of_bags_is_one_recording(tmp_path):
    write_bag(tmp_path / "a.bag", {"/image": PICTURES[2:]}, recorded=START + 900)
    write_bag(tmp_path / "b", {"/image": PICTURES[:2]})
    (tmp_path / "a_cut.mcap").write_bytes(b"\x89MCAP0\r\n")
    *good, last = open_recording(tmp_path).read()
    assert same(good, PICTURES)
    assert "unfinished or damaged" in last.problem


def test_the_missing_extra_is_named(tmp_path, monkeypatch):
    path = write_bag(tmp_path / "one")
    monkeypatch.setitem(sys.modules, "rosbags", None)
    with pytest.raises(SqdvisionError, match=r"needs rosbags.*\[bags\]"):
        open_recording(path)


@pytest.mark.parametrize("ending", ["", "/one.mcap", "?topic=/camera/image_raw"])
def test_reading_resumes_at_the_next_frame(tmp_path, ending):
    source, marks = tmp_path / f"{write_bag(tmp_path / 'one').name}{ending}", {}
    shots = list(map(Reader(None).read, islice(Backlog(source, marks, 0).pending(), 2)))
    shots += map(Reader(None).read, Backlog(source, marks, 0).pending())
    assert same(shots, PICTURES) and not list(Backlog(source, marks, 0).pending())
    assert [(each.source, each.time) for each in shots] == [
        (each.source, each.time) for each in open_recording(source).read()
    ]


def test_the_commands_take_a_bag(tmp_path):
    model, state = tmp_path / "gate.sqd", tmp_path / "state"
    cli("calibrate", write_bag(tmp_path / "quiet", {"/image": quiet(20)}, "SQLITE3"), "-o", model)
    later = f"{write_bag(tmp_path / 'later', {'/front/image': story(), '/rear/image': PICTURES})}?topic=/front/image"
    watched = cli("watch", model, later)
    alarms = [each for each in watched if each["alarm"]]
    assert len(watched) == 10 and 5 <= alarms[0]["index"] <= 7 and near(alarms[0]["box"])

    site = picture_site(tmp_path, model, {"gate": later})
    assert len(cli("run", site, "--once", "--state", state)) == 10
    assert cli("run", site, "--once", "--state", state) == []
    stored = events(state)
    assert [(each["source"], each["time"]) for each in stored] == [(each["source"], each["time"]) for each in watched]
    assert stored[-1]["incidents"]
    learnt = cli("run", tmp_path / "quiet", "--once", "--learn", 16)
    assert [each["status"] for each in learnt if "status" in each] == ["learning"] * 16 + ["ok"] * 4
