"""What a recorded source still holds: files that keep landing in a folder, or the rest of a video or bag."""

import logging
import os
import time
import zlib
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import count, repeat
from pathlib import Path

from sqdvision.imaging.feeds.recorded.bags import bag_name, is_bag
from sqdvision.imaging.feeds.recorded.entries import Entry, Single, inspect, unread_notices
from sqdvision.imaging.feeds.recorded.file_lists import CLIP_SUFFIXES, JPEG_RUNS, list_files
from sqdvision.imaging.feeds.recorded.file_order import in_order, with_settled_times
from sqdvision.imaging.feeds.recorded.recordings import is_video, open_recording
from sqdvision.imaging.pictures.decoder import read_shot
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.pictures.times import Stamp, Zone, zone_named

_STILL = 0.25  # Seconds that a file must lie unchanged before it is read.
_CLIP_STILL = 10.0  # The same for a clip, since a recorder writes in bursts.

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Item:
    """A file, or a frame of one. `name` and `mark` are stored with its observation, so that it is read once.

    A file's mark is size:date:checksum, and then :read/all if it holds several pictures. That of a video which is
    the whole source is the number of frames read.
    """

    path: Path
    frame: int | None
    name: str
    mark: str
    zone: Zone = None
    stamp: Stamp | None = None


class Backlog:
    """`marks` maps each name that was read to its mark. `patience` is the seconds to wait for a half-written file."""

    def __init__(
        self,
        source: Path,
        marks: dict[str, str],
        patience: float,
        *,
        recursive: bool = False,
        timezone: str | None = None,
    ) -> None:
        self.source = source
        self.marks = marks
        self.patience = patience
        self.zone = zone_named(timezone)
        self.video = is_video(source)
        self.unfinished = 0
        self._opened = False
        self._changes: dict[str, tuple[str, float]] = {}
        self._entries: dict[Path, tuple[str, Entry]] = {}
        self._present: set[str] = set()
        self._told: set[str] = set()
        # The choice is kept, or a folder whose pictures are moved to archive/ would be read again from there.
        self._deep: bool | None = recursive or None
        if marks and not recursive and os.path.isdir(source):
            clips = CLIP_SUFFIXES - JPEG_RUNS
            self._deep = all(os.sep in name or os.path.splitext(name)[1].lower() in clips for name in marks)

    def pending(self) -> Iterator[Item]:
        """The items not yet read, in order. Each counts as read once it is yielded."""
        self.unfinished = 0
        if self.video:
            name = bag_name(self.source) if is_bag(self.source) else self.source.name
            recording = inspect(self.source, self.zone).open(self.zone) if self._opened else open_recording(self.source)
            self._opened = True  # What it holds besides is told once.
            for frame in range(int(self.marks.get(name, 0)), len(recording)):
                self.marks[name] = str(frame + 1)
                yield Item(self.source, frame, name, self.marks[name], self.zone)
            return
        files = self._list()
        due = {path for path, (name, version) in files.items() if not _finished(self.marks.get(name, ""), version)}
        for entry in self._ordered(files) if due else ():
            if entry.path not in due:
                continue
            name, version = files[entry.path]
            try:
                if self._ready(entry, name, version):
                    yield from self._items(entry, name, version)
                    continue
            except FileNotFoundError:
                continue
            self.unfinished += 1
            if self.patience < _CLIP_STILL:  # The wait is short, so keep the order.
                return

    def gone(self) -> list[str]:
        """Forget the files that were deleted, and return their names. A missing or empty folder may be unmounted."""
        if not os.path.isdir(self.source) or not self._present:
            return []
        unlisted = (name for name in self.marks if name not in self._present and "\\" not in name)
        names = [name for name in unlisted if _deleted(self.source / name)]
        for name in names:
            del self.marks[name]
        return names

    def _list(self) -> dict[Path, tuple[str, str]]:
        """Each file's name among the marks, and its size:date:."""
        root = next(each for each in (self.source, *self.source.absolute().parents) if os.path.isdir(each)).absolute()
        paths = [self.source]
        files = {}
        if not os.path.isfile(self.source):
            listing = list_files(self.source, self._deep)
            paths = listing.files
            self._deep = listing.deep if listing.files else self._deep
            self._tell(listing.notices(self.source))
        for path in paths:
            name = os.fsencode(path.absolute().relative_to(root)).decode(errors="backslashreplace")
            with suppress(FileNotFoundError):
                files[path] = name, _version(path)
        self._present = {name for name, _ in files.values()}
        return files

    def _ordered(self, files: dict[Path, tuple[str, str]]) -> list[Entry]:
        """Those already read count too, so that a resumed run finds the same times and order."""
        known = self._entries
        self._entries = {
            path: known[path] if path in known and known[path][0] == version else (version, inspect(path, self.zone))
            for path, (_, version) in files.items()
        }
        settled = with_settled_times([entry for _, entry in self._entries.values()], self.zone)
        entries, notices = in_order(settled, self.source)
        self._tell(notices + unread_notices((path, self._entries[path][1].unread) for path in files.keys() - known))
        return entries

    def _tell(self, notices: list[str]) -> None:
        for notice in notices:
            if notice not in self._told:
                self._told.add(notice)
                _log.warning("%s", notice)

    def _ready(self, entry: Entry, name: str, version: str) -> bool:
        path = entry.path
        if _version(path) != version:
            return False
        # The file's own clock may be another machine's, so the time since it was seen to change counts too.
        if self._changes.get(name, ("",))[0] != version:
            self._changes[name] = version, time.monotonic()
        age = max(time.time() - path.stat().st_mtime, time.monotonic() - self._changes[name][1])
        if entry.several:
            ready = age >= min(self.patience, _CLIP_STILL)
        else:
            ready = age >= _STILL and (age >= self.patience or read_shot(path, longest_side=16).picture is not None)
        if ready:
            del self._changes[name]
        return ready

    def _items(self, entry: Entry, name: str, version: str) -> Iterator[Item]:
        path = entry.path
        size = int(version.split(":")[0])
        known = self.marks.get(name, "").split(":")
        mark = version + _content(path, size)
        same = known[::2] == mark.split(":")[::2]  # Only its date changed, as when it is copied back.
        if same and len(known) == 3:
            self.marks[name] = mark
        elif not entry.several:
            self.marks[name] = mark
            yield Item(path, None, name, mark, self.zone, entry.stamp)
        else:
            grown = len(known) == 4 and int(known[0]) <= size and _content(path, int(known[0])) == known[2]
            total = len(entry.open(self.zone))
            for frame in range(int(known[3].split("/")[0]) if grown else 0, total):
                self.marks[name] = f"{mark}:{frame + 1}/{total}"
                yield Item(path, frame, name, self.marks[name], self.zone, entry.stamp)
            self.marks[name] = f"{mark}:{total}/{total}"


def _version(path: Path) -> str:
    status = path.stat()
    return f"{status.st_size}:{status.st_mtime_ns}:"


def _finished(mark: str, version: str) -> bool:
    read, slash, total = mark.rpartition(":")[2].partition("/")
    return mark.startswith(version) and (not slash or read == total)


def _deleted(path: Path) -> bool:
    """Not merely out of reach."""
    try:
        path.lstat()
    except OSError as error:
        return isinstance(error, FileNotFoundError | NotADirectoryError)
    return False


def _content(path: Path, size: int) -> str:
    try:
        with path.open("rb") as file:
            return str(zlib.crc32(file.read(min(size, 4_000_000))))
    except PermissionError:
        return ""


class Reader:
    """Reads items, whose paths are relative to `folder`. A file stays open between its frames."""

    def __init__(self, longest_side: int | None, folder: Path = Path()) -> None:
        self.longest_side = longest_side
        self.folder = folder
        self._next: tuple[Path, str, int] | None = None
        self._shots: Iterator[Shot] = iter(())

    def read(self, item: Item) -> Shot | None:
        """None if a video has ended."""
        path = self.folder / item.path
        version = item.mark.rpartition(":")[0]
        if item.frame is None:
            shot = next(Single(path, item.stamp, item.zone).read(longest_side=self.longest_side))
            return replace(shot, source=str(item.path))
        if self._next != (path, version, item.frame):
            self._shots = self._from(path, item, item.frame)
        self._next = path, version, item.frame + 1
        found = next(self._shots, None)
        return found and replace(found, source=f"{item.path}#{item.frame}")

    def _from(self, path: Path, item: Item, frame: int) -> Iterator[Shot]:
        entry = inspect(path, item.zone)
        entry = replace(entry, stamp=item.stamp or entry.stamp)
        if not entry.several:  # It has gone or changed since it was listed.
            problem = "The file went before all its pictures were read. Keep recordings for longer."
            return repeat(Shot(str(path), entry.stamp.time, None, problem, False))
        return entry.open(item.zone).read(count(frame), longest_side=self.longest_side)
