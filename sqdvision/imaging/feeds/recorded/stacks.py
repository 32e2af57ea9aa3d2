"""Files of several pictures: TIFF stacks, animations, and JPEGs laid end to end."""

import io
import mmap
import re
from collections.abc import Iterable, Iterator
from datetime import timedelta
from itertools import takewhile
from pathlib import Path

from PIL import Image

from sqdvision.errors import UnreadablePicture
from sqdvision.imaging.pictures.decoder import current_picture, decode_local, explained, metadata, open_image
from sqdvision.imaging.pictures.picture import Shot
from sqdvision.imaging.pictures.times import Stamp, Zone, stamp_of

_ASSUMED_RATE = 25  # Pictures a second, as FFmpeg plays JPEGs that carry no times.
_SUBFILE_TYPE, _PREVIEW_OR_MASK = 254, 0b101
_START = b"\xff\xd8\xff"
_EDGE = re.compile(b"\xff[\xd8\xd9]")


def pages_of(image: Image.Image) -> list[int]:
    """The pages that are pictures in their own right. If the file breaks off, the last is the one that fails."""
    if image.format == "MPO":  # A phone's photograph, with its preview or gain map.
        return [0]
    pages = list[int]()
    page = 0
    try:
        with explained():
            if image.format != "TIFF":
                return list(range(getattr(image, "n_frames", 1)))
            while True:
                try:
                    image.seek(page)
                except EOFError:
                    return pages or [0]
                if not image.getexif().get(_SUBFILE_TYPE, 0) & _PREVIEW_OR_MASK:
                    pages.append(page)
                page += 1
    except UnreadablePicture:
        return [*pages, max(page, 1)] if pages else [0, 1]


class Stack:
    """A page's time is its own, or else the file's plus the time that the frames before it are shown."""

    def __init__(self, path: Path, pages: list[int], stamp: Stamp, zone: Zone) -> None:
        self.path = path
        self.pages = pages
        self.stamp = stamp
        self.zone = zone

    def __len__(self) -> int:
        return len(self.pages)

    def read(self, indices: Iterable[int] | None = None, *, longest_side: int | None = None) -> Iterator[Shot]:
        wanted = takewhile(lambda at: at < len(self), range(len(self)) if indices is None else indices)
        with explained(), self.path.open("rb") as file, open_image(file, on_disk=True) as image:
            first = metadata(image)[1]
            passed = 0
            elapsed = 0.0
            for index in wanted:
                picture = None
                taken = None
                problem = None
                try:
                    with explained():
                        while passed < index and image.format not in ("TIFF", "HEIF"):
                            image.seek(passed)
                            image.load()  # Some formats tell the duration only then.
                            passed = passed + 1
                            elapsed = elapsed + image.info.get("duration", 0) / 1000
                        image.seek(self.pages[index])
                        picture, taken = current_picture(image, file, None)
                except UnreadablePicture as error:
                    problem = str(error)
                own = taken is not None and taken != first
                time = stamp_of(self.path, taken, self.zone).time if own else self.stamp.time + timedelta(0, elapsed)
                timed = own or (self.stamp.timed and index == 0)
                yield Shot(f"{self.path}#{index}", time, picture, problem, timed)


class JpegRun:
    """A saved MJPEG stream."""

    def __init__(self, path: Path, spans: list[tuple[int, int]], stamp: Stamp, zone: Zone) -> None:
        self.path = path
        self.spans = spans
        self.stamp = stamp
        self.zone = zone

    def __len__(self) -> int:
        return len(self.spans)

    def read(self, indices: Iterable[int] | None = None, *, longest_side: int | None = None) -> Iterator[Shot]:
        with explained(), self.path.open("rb") as file:
            for index in takewhile(lambda at: at < len(self), range(len(self)) if indices is None else indices):
                start, end = self.spans[index]
                file.seek(start)
                picture = None
                taken = None
                problem = None
                try:
                    picture, taken = decode_local(io.BytesIO(file.read(end - start)), longest_side)
                except UnreadablePicture as error:
                    problem = str(error)
                assumed = self.stamp.time + timedelta(seconds=index / _ASSUMED_RATE)
                time = stamp_of(self.path, taken, self.zone).time if taken else assumed
                yield Shot(f"{self.path}#{index}", time, picture, problem, taken is not None)


def jpeg_spans(path: Path) -> list[tuple[int, int]]:
    """Where each JPEG starts and ends. Headers are stepped over, since they may hold a thumbnail."""
    spans = []
    with path.open("rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        end = 0
        while (start := data.find(_START, end)) >= 0:
            at = start + 2
            while at + 4 <= len(data) and data[at] == 0xFF and data[at + 1] not in b"\xd8\xd9\xda":
                at += 1 if data[at + 1] == 0xFF else 2 + int.from_bytes(data[at + 2 : at + 4])
            edge = _EDGE.search(data, min(at, len(data)))
            end = len(data) if edge is None else edge.end() if edge[0] == b"\xff\xd9" else edge.start()
            spans.append((start, end))
    return spans
