"""One file of a recording: what its header says, and how its pictures are read."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal, Protocol, runtime_checkable

from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.imaging.feeds.recorded.bags import Bag, is_bag
from sqdvision.imaging.feeds.recorded.file_lists import CLIP_SUFFIXES, JPEG_RUNS, PICTURE_SUFFIXES, is_picture, names
from sqdvision.imaging.feeds.recorded.stacks import JpegRun, Stack, jpeg_spans, pages_of
from sqdvision.imaging.feeds.recorded.unread_parts import unread_part
from sqdvision.imaging.pictures.decoder import explained, metadata, open_image, read_shot
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.pictures.times import Stamp, Zone, stamp_of


@runtime_checkable
class Recording(Protocol):
    """Pictures in a fixed order, which can be read more than once."""

    def __len__(self) -> int: ...

    def read(self, indices: Iterable[int] | None = None, *, longest_side: int | None = None) -> Iterator[Shot]:
        """Yield the shots at rising `indices`, or all of them."""


@dataclass(frozen=True)
class Entry:
    """A `damaged` file gives one record, which says what is wrong. `seconds` is how long a video lasts."""

    path: Path
    stamp: Stamp
    kind: Literal["picture", "stack", "jpegs", "video", "bag", "damaged"]
    seconds: float = 0.0
    pages: list[int] = field(default_factory=list)
    unread: str | None = None  # what else the file holds

    @property
    def several(self) -> bool:
        return self.kind not in ("picture", "damaged")

    def open(self, zone: Zone) -> Recording:
        try:
            if self.kind == "stack":
                return Stack(self.path, self.pages, self.stamp, zone)
            if self.kind == "jpegs":
                return JpegRun(self.path, jpeg_spans(self.path), self.stamp, zone)
            if self.kind == "bag":
                return Bag(self.path, zone)
            if self.kind == "video":
                from sqdvision.imaging.feeds.recorded.video import Video

                return Video(self.path, zone, self.stamp)
        except (SqdvisionError, OSError, ValueError):  # It has gone or changed since it was listed.
            pass
        return Single(self.path, self.stamp, zone)


@dataclass(frozen=True)
class Single:
    """A file that gives one record."""

    path: Path
    stamp: Stamp | None
    zone: Zone

    def __len__(self) -> int:
        return 1

    def read(self, indices: Iterable[int] | None = None, *, longest_side: int | None = None) -> Iterator[Shot]:
        if indices is None or next(iter(indices), None) == 0:
            shot = read_shot(self.path, longest_side=longest_side, zone=self.zone, stamp=self.stamp)
            if shot.picture is None and self.path.suffix.lower() in CLIP_SUFFIXES:
                shot = Shot(shot.source, shot.time, None, self._clip_problem(), shot.timed)
            yield shot

    def _clip_problem(self) -> str:
        try:
            if is_bag(self.path):
                Bag(self.path)
        except SqdvisionError as error:
            return str(error)
        return "The clip cannot be opened: it is unfinished, damaged, too large or no video. Copy it again."


def inspect(path: Path, zone: Zone) -> Entry:
    """Read a file's header, and none of its pixels."""
    if is_bag(path):
        try:
            return Entry(path, Bag(path, zone).stamp, "bag")
        except SqdvisionError:
            return Entry(path, stamp_of(path, None, zone), "damaged")
    try:
        with explained(), path.open("rb") as file, open_image(file, on_disk=True) as image:
            # Pillow would decode a PNG in search of EXIF.
            taken = None if image.format == "PNG" and "exif" not in image.info else metadata(image)[1]
            stamp = stamp_of(path, taken, zone)
            # After a photograph's end there may be a preview, so only the name tells a stream from one.
            if image.format in ("JPEG", "MPO") and path.suffix.lower() in JPEG_RUNS:
                return Entry(path, stamp, "jpegs")
            pages = pages_of(image)
            if len(pages) > 1:
                return Entry(path, stamp, "stack", pages=pages)
            return Entry(path, stamp, "picture", unread=unread_part(path, image))
    except UnreadablePicture:
        pass
    if path.suffix.lower() not in PICTURE_SUFFIXES and not is_picture(path, named=True):
        from sqdvision.imaging.feeds.recorded.video import Video

        try:
            video = Video(path, zone)
            return Entry(path, video.stamp, "video", video.seconds, unread=video.unread)
        except SqdvisionError:
            pass
    return Entry(path, stamp_of(path, None, zone), "damaged")


def unread_notices(parts: Iterable[tuple[Path, str | None]]) -> list[str]:
    """One for each kind of part that files hold and that is not read."""
    holders: dict[str, list[Path]] = {}
    for path, unread in parts:
        if unread:
            holders.setdefault(unread, []).append(path)
    return [f"Not read in {names(paths)}: {unread}. Export that to watch it." for unread, paths in holders.items()]
