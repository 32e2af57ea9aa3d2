"""What a recorded source still holds: files that keep landing in a folder, or the rest of a video."""

import os
import time
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

from sqdvision.feeds.recordings import is_picture, list_pictures, open_recording
from sqdvision.pictures.decode import read_shot
from sqdvision.pictures.picture import Shot

_STILL = 0.25  # Seconds that a file must lie unchanged before it is read.


@dataclass(frozen=True)
class Item:
    """A file, or a frame of a video. `name` and `mark` are stored with its observation, so that it is read once."""

    path: Path
    frame: int | None
    name: str
    mark: str


class Backlog:
    """`marks` maps each name that was read to its mark. `patience` is the seconds to wait for a half-written file."""

    def __init__(self, source: Path, marks: dict[str, str], patience: float) -> None:
        self.source, self.marks, self.patience = source, marks, patience
        self.video = os.path.isfile(source) and not is_picture(source, named=True)
        self.unfinished = 0
        self._changes: dict[str, tuple[str, float]] = {}

    def pending(self) -> Iterator[Item]:
        """The items not yet read, in natural order. Each counts as read once it is yielded."""
        self.unfinished = 0
        if self.video:
            name = self.source.name
            # Past the last frame too, since a file that is cut short yields one record more than it holds.
            for frame in range(int(self.marks.get(name, 0)), len(open_recording(self.source)) + 1):
                self.marks[name] = str(frame + 1)
                yield Item(self.source, frame, name, self.marks[name])
            return
        root = next(each for each in (self.source, *self.source.absolute().parents) if os.path.isdir(each))
        paths = [self.source] if os.path.isfile(self.source) else list_pictures(self.source)
        for path in paths:
            name = os.fsencode(path.absolute().relative_to(root.absolute())).decode(errors="backslashreplace")
            try:
                if mark := self._new_mark(path, name):
                    self.marks[name] = mark
                    yield Item(path, None, name, mark)
            except FileNotFoundError:
                continue

    def gone(self) -> list[str]:
        """Forget the files that were deleted, and return their names. A missing or empty folder may be unmounted."""
        if not os.path.isdir(self.source) or not (present := set(os.listdir(self.source))):
            return []
        names = [name for name in self.marks if name not in present and "\\" not in name]
        for name in names:
            del self.marks[name]
        return names

    def _new_mark(self, path: Path, name: str) -> str | None:
        status, known = path.stat(), self.marks.get(name, "")
        stamp = f"{status.st_size}:{status.st_mtime_ns}:"
        if known.startswith(stamp):
            return None
        # The file's own clock may be another machine's, so the time since it was seen to change counts too.
        if self._changes.get(name, ("",))[0] != stamp:
            self._changes[name] = stamp, time.monotonic()
        age = max(time.time() - status.st_mtime, time.monotonic() - self._changes[name][1])
        if age < _STILL or (age < self.patience and read_shot(path, longest_side=16).picture is None):
            self.unfinished += 1
            return None
        del self._changes[name]
        mark = stamp + _content(path, status.st_size)
        if known.split(":")[::2] == mark.split(":")[::2]:  # Only its date changed, as when it is copied back.
            self.marks[name] = mark
            return None
        return mark


def _content(path: Path, size: int) -> str:
    try:
        with path.open("rb") as file:
            return str(zlib.crc32(file.read(min(size, 4_000_000))))
    except PermissionError:
        return ""


class Reader:
    """Reads items, whose paths are relative to `folder`. A video stays open between its frames."""

    def __init__(self, longest_side: int, folder: Path = Path()) -> None:
        self.longest_side, self.folder = longest_side, folder
        self._video: tuple[Path, int, Iterator[Shot]] | None = None

    def read(self, item: Item) -> Shot | None:
        """None if a video has ended."""
        path = self.folder / item.path
        if item.frame is None:
            return replace(read_shot(path, longest_side=self.longest_side), source=str(item.path))
        if self._video is None or self._video[:2] != (path, item.frame):
            self._video = path, item.frame, open_recording(path).read(range(item.frame, 2**62))
        self._video = path, item.frame + 1, self._video[2]
        shot = next(self._video[2], None)
        return shot and replace(shot, source=f"{item.path}#{item.frame}")
