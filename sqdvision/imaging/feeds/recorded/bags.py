"""ROS 1 and ROS 2 bags, through rosbags."""

import os
import re
from collections import Counter
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import cache
from itertools import count
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.imaging.feeds.recorded.file_lists import BAG_SUFFIXES
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.pictures.ros_images import CALENDAR, header_nanoseconds, message_picture, ros_time
from sqdvision.imaging.pictures.times import Stamp, Zone, in_zone

_TOPIC = "?topic="
_IMAGES = ("sensor_msgs/msg/Image", "sensor_msgs/msg/CompressedImage")


def split_topic(source: Path) -> tuple[Path, str | None]:
    """The bag and the topic of `patrol.mcap?topic=/camera/image_raw`."""
    path, mark, topic = str(source).rpartition(_TOPIC)
    return (Path(path), topic) if mark and not os.path.exists(source) else (source, None)


def is_bag(source: Path) -> bool:
    """Whether it is meant as one bag, be it whole or not."""
    path, topic = split_topic(source)
    if topic is not None:
        return True
    if not os.path.isdir(path):
        return os.path.isfile(path) and (path.suffix in BAG_SUFFIXES or path.name.endswith(".bag.active"))
    try:
        with (path / "metadata.yaml").open("rb") as file:
            return b"rosbag2_bagfile_information" in file.read(4096)
    except OSError:  # The recorder writes that file last.
        name = os.path.basename(os.path.abspath(path))
        return any(os.path.isfile(path / f"{name}_0{suffix}") for suffix in (".mcap", ".db3"))


def bag_name(source: Path) -> str:
    """What tells it from other bags and topics, wherever it is moved."""
    path, topic = split_topic(source)
    return os.path.basename(os.path.abspath(path)) + (f"{_TOPIC}/{topic.strip('/')}" if topic else "")


class Bag:
    """One image topic, in the order of recording. A picture's time is that of its header."""

    def __init__(self, source: Path, zone: Zone = None) -> None:
        self.source = source
        self.zone = zone
        self.path, wanted = split_topic(source)
        self._ros1 = not os.path.isdir(self.path) and self.path.suffix in (".bag", ".active")
        counts = Counter[str]()
        with self._open() as reader:
            for each in reader.connections:
                if each.msgtype in _IMAGES and each.msgcount:
                    counts[each.topic] += each.msgcount
            self._start = reader.start_time
        self.topic = self._choose(counts, wanted)
        self._length = counts[self.topic]
        self.stamp = Stamp(in_zone(ros_time(self._start), zone), "metadata")

    def __len__(self) -> int:
        return self._length

    def read(self, indices: Iterable[int] | None = None, *, longest_side: int | None = None) -> Iterator[Shot]:
        with closing(self._messages()) as messages:
            numbered = enumerate(messages)
            for wanted in count() if indices is None else indices:
                found = next((item for at, item in numbered if at == wanted), None)
                if found is None:
                    return
                yield self._shot(wanted, *found, longest_side)

    def _choose(self, counts: Counter[str], wanted: str | None) -> str:
        if not counts:
            raise SqdvisionError(
                f"The bag {self.path} holds no Image or CompressedImage message. Record a camera's topic."
            )
        fitting = [each for each in counts if wanted is None or each.strip("/") == wanted.strip("/")]
        if len(fitting) == 1:
            return fitting[0]
        topics = ", ".join(f"{name} ({counts[name]:,} pictures)" for name in sorted(counts)[:20])
        problem = "several image topics" if wanted is None else f"no image topic {wanted!r}"
        raise SqdvisionError(
            f"The bag {self.path} has {problem}. Choose one, as in '{self.path}{_TOPIC}{min(counts)}'. It has {topics}."
        )

    def _shot(self, index: int, recorded: int, kind: str, data: bytes | str, longest_side: int | None) -> Shot:
        nanoseconds = recorded
        picture = None
        problem = None
        try:
            if isinstance(data, str):
                raise UnreadablePicture(data)
            message = self._deserialize(data, kind)
            stamped = header_nanoseconds(message)
            if stamped >= CALENDAR or (stamped > 0 and recorded < CALENDAR):
                nanoseconds = stamped
            picture = message_picture(message, longest_side)
        except UnreadablePicture as error:
            problem = str(error)
        return Shot(f"{self.source}#{index}", in_zone(ros_time(nanoseconds), self.zone), picture, problem)

    def _deserialize(self, data: bytes, kind: str) -> Any:
        types = _types(self._ros1)
        try:
            return (types.deserialize_ros1 if self._ros1 else types.deserialize_cdr)(data, kind)
        except Exception as error:  # Damage shows as any kind of error.
            raise UnreadablePicture(f"The message is damaged ({_cause(error)}). Copy the bag again.") from error

    def _messages(self) -> Generator[tuple[int, str, bytes | str], None, None]:
        """Each one's time of recording, type and bytes. Where the bag breaks off, the reason stands for the bytes."""
        recorded = self._start
        read = 0
        cause = "it ends early"
        with self._open() as reader:
            connections = [each for each in reader.connections if each.topic == self.topic and each.msgtype in _IMAGES]
            try:
                for connection, recorded, data in reader.messages(connections):
                    read += 1
                    yield recorded, connection.msgtype, data
            except Exception as error:
                cause = _cause(error)
        if read < len(self):
            lost = f"its last {len(self) - read:,} of {len(self):,} pictures cannot be read"
            yield recorded, "", f"The bag is damaged here ({cause}), so {lost}. Copy it again."

    @contextmanager
    def _open(self) -> Iterator[Any]:
        path = self.path
        try:
            from rosbags import rosbag1, rosbag2
        except ImportError as error:
            raise SqdvisionError(
                f"Reading the bag {path} needs rosbags. Install sqdvision with the extra [bags]."
            ) from error
        self._check_finished()
        with ExitStack() as stack:
            try:
                if not self._ros1 and re.search(r"[?#%]", str(path)):  # rosbags puts the path in a URI, unescaped.
                    path = Path(stack.enter_context(TemporaryDirectory()), f"bag{path.suffix * path.is_file()}")
                    path.symlink_to(self.path.absolute())
                reader = stack.enter_context(rosbag1.Reader(path) if self._ros1 else rosbag2.Reader(path))
            except PermissionError as error:
                raise SqdvisionError(f"Cannot read the bag {self.path}. Check its permissions.") from error
            except Exception as error:
                raise self._unusable(_cause(error)) from error
            yield reader

    def _check_finished(self) -> None:
        path = self.path
        folder = os.path.isdir(self.path)
        if not os.path.exists(path):
            raise SqdvisionError(f"There is no bag at {path}. Check the path before {_TOPIC}")
        if folder and not os.path.exists(path / "metadata.yaml"):
            raise self._unusable("it has no metadata.yaml")
        # rosbags would pass over the messages in SQLite's log without a word.
        logs = path.glob("*.db3-wal") if folder else [Path(f"{path}-wal")]
        if path.suffix == ".active" or any(os.path.isfile(each) and os.path.getsize(each) for each in logs):
            raise self._unusable("the recorder has not closed it")

    def _unusable(self, cause: str) -> SqdvisionError:
        mend = "`rosbag reindex`" if self._ros1 else "`ros2 bag reindex` (an MCAP file first with `mcap recover`)"
        return SqdvisionError(
            f"The bag {self.path} is unfinished or damaged ({cause}). Stop the recorder, copy the bag again, or mend "
            f"it with {mend}."
        )


@cache
def _types(ros1: bool) -> Any:
    """The two messages are the same in every release, and older bags hold no definitions."""
    from rosbags.typesys import Stores, get_typestore

    return get_typestore(Stores.ROS1_NOETIC if ros1 else Stores.ROS2_HUMBLE)


def _cause(error: Exception) -> str:
    return " ".join(str(error).split())[:200].rstrip(".") or type(error).__name__
