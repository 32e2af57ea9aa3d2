"""Recorded sources: a folder, a glob, one picture, a video file, a ROS bag, or arrays."""

import logging
import os
from bisect import bisect_right
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime, tzinfo
from functools import cached_property
from itertools import accumulate, groupby
from pathlib import Path

import numpy as np

from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.imaging.feeds.addresses import is_address
from sqdvision.imaging.feeds.recorded.bags import Bag, is_bag, split_topic
from sqdvision.imaging.feeds.recorded.entries import Entry, Recording, inspect, unread_notices
from sqdvision.imaging.feeds.recorded.file_lists import Listing, is_picture, list_files
from sqdvision.imaging.feeds.recorded.file_order import in_order, with_settled_times
from sqdvision.imaging.pictures.picture import Picture, Shot
from sqdvision.imaging.pictures.times import Zone, zone_named

Source = str | os.PathLike[str] | Iterable[np.ndarray] | Iterable[str | os.PathLike[str]]

_log = logging.getLogger(__name__)


class Files:
    """Files of any kind, or arrays, as one recording."""

    def __init__(self, items: Sequence[Entry | np.ndarray], zone: Zone) -> None:
        self.items = items
        self.zone = zone

    @property
    def paths(self) -> list[Path]:
        return [each.path for each in self.items if isinstance(each, Entry)]

    def __len__(self) -> int:
        return self._starts[-1]

    @cached_property
    def _parts(self) -> list[Recording | np.ndarray]:
        return [each.open(self.zone) if isinstance(each, Entry) else each for each in self.items]

    @cached_property
    def _starts(self) -> list[int]:
        pairs = zip(self.items, self._parts, strict=True)
        return list(accumulate((len(part) if isinstance(item, Entry) else 1 for item, part in pairs), initial=0))

    def read(self, indices: Iterable[int] | None = None, *, longest_side: int | None = None) -> Iterator[Shot]:
        if indices is None:
            for at in range(len(self.items)):
                yield from self._read(at, None, longest_side)
            return
        for at, group in groupby(indices, lambda index: bisect_right(self._starts, index) - 1):
            if at == len(self.items):
                return
            wanted = [index - self._starts[at] for index in group]
            shots = self._read(at, wanted, longest_side)
            # A clip may decode to fewer frames than it holds, and later ones must keep their place.
            for index in wanted:
                yield next(shots, None) or self._lost(at, f"#{index}", "The frame cannot be decoded. Copy it again.")

    def _read(self, at: int, indices: list[int] | None, longest_side: int | None) -> Iterator[Shot]:
        item, part = self.items[at], self._parts[at]
        if not isinstance(item, Entry):
            yield array_shot(item, f"array {at}")
        elif not isinstance(part, np.ndarray):
            try:
                yield from part.read(indices, longest_side=longest_side)
            except SqdvisionError as error:  # It has gone since it was listed.
                yield self._lost(at, "", str(error))

    def _lost(self, at: int, suffix: str, problem: str) -> Shot:
        entry = self.items[at]
        assert isinstance(entry, Entry)
        return Shot(f"{entry.path}{suffix}", entry.stamp.time, None, problem, False)


def array_shot(array: np.ndarray, source: str, time: datetime | None = None) -> Shot:
    timed = time is not None
    time = (time or datetime.now()).astimezone(time.tzinfo if time else None)
    try:
        return Shot(source, time, Picture.from_array(array), timed=timed)
    except UnreadablePicture as error:
        return Shot(source, time, None, str(error))


def open_recording(
    source: Source | Recording, *, recursive: bool = False, timezone: str | tzinfo | None = None
) -> Recording:
    """Open whatever a user names as a set of pictures. A list keeps its order. Notices are logged as warnings."""
    zone = zone_named(timezone)
    if isinstance(source, Recording):
        return source
    if isinstance(source, str) and is_address(source):
        raise SqdvisionError("A live feed cannot be used here. Name a folder, a glob, a picture or a video file.")
    if not isinstance(source, str | os.PathLike):
        items = [inspect(Path(each), zone) if isinstance(each, str | os.PathLike) else each for each in source]
        if not items:
            raise SqdvisionError("The set of pictures is empty. Give at least one.")
        _warn(unread_notices((each.path, each.unread) for each in items if isinstance(each, Entry)))
        settled = iter(with_settled_times([each for each in items if isinstance(each, Entry)], zone))
        return Files([next(settled) if isinstance(each, Entry) else each for each in items], zone)
    path = Path(source).expanduser()
    if is_bag(path):
        return Bag(path, zone)
    if is_video(path):
        from sqdvision.imaging.feeds.recorded.video import Video

        video = Video(path, zone)
        _warn(unread_notices([(path, video.unread)]))
        return video
    listing = _listing(path, recursive)
    entries, notices = in_order(with_settled_times([inspect(each, zone) for each in listing.files], zone), path)
    _warn(listing.notices(path) + notices + unread_notices((each.path, each.unread) for each in entries))
    return Files(entries, zone)


def _warn(notices: list[str]) -> None:
    for notice in notices:
        _log.warning("%s", notice)


def check_source(path: Path) -> None:
    """Raise what `open_recording` would."""
    if is_video(path):
        open_recording(path)
    else:
        _listing(path, False)


def is_video(path: Path) -> bool:
    """Of a file that a user named: what is no picture is left to FFmpeg. A bag counts as one."""
    return is_bag(path) or (os.path.isfile(path) and not is_picture(path, named=True))


def list_pictures(path: Path) -> list[Path]:
    """The files of a folder or a glob, in natural name order. Of a bag, the bag itself."""
    if is_bag(path):
        return list(filter(os.path.exists, split_topic(path)[:1]))
    return list_files(path).files


def _listing(path: Path, recursive: bool) -> Listing:
    listing = Listing([path], False, [], []) if os.path.isfile(path) else list_files(path, recursive or None)
    if listing.files:
        return listing
    if os.path.isdir(path):
        why = "".join(f" {each}" for each in listing.notices(path))
        raise SqdvisionError(f"No pictures in {path}, and no clips. Name the folder that holds them, or a video.{why}")
    raise SqdvisionError(f"No pictures at {path}. Name a folder, a quoted glob, a picture or a video file.")
