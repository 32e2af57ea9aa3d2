"""Recorded sources: a folder, a glob, one picture, a video file, or arrays."""

import glob
import os
import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from pathlib import Path
from typing import Protocol, runtime_checkable

import numpy as np
from PIL import Image

from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.feeds.addresses import is_address
from sqdvision.pictures.decode import FORMATS, read_shot
from sqdvision.pictures.picture import Picture, Shot

PICTURE_SUFFIXES = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".tif", ".tiff", ".bmp", ".webp", ".ppm", ".pgm", ".pnm", ".gif"}
    | {".heic", ".heif", ".avif"}  # Not decoded, but plainly meant as pictures: they get a record.
)

Source = str | os.PathLike[str] | Iterable[np.ndarray] | Iterable[str | os.PathLike[str]]


@runtime_checkable
class Recording(Protocol):
    """Pictures in a fixed order, which can be read more than once."""

    def __len__(self) -> int: ...

    def read(self, indices: Iterable[int] | None = None, *, longest_side: int | None = None) -> Iterator[Shot]:
        """Yield the shots at rising `indices`, or all of them."""


class Stills:
    """Picture files or arrays."""

    def __init__(self, items: Sequence[Path | np.ndarray]) -> None:
        self.items = items

    def __len__(self) -> int:
        return len(self.items)

    def read(self, indices: Iterable[int] | None = None, *, longest_side: int | None = None) -> Iterator[Shot]:
        for index in range(len(self)) if indices is None else indices:
            item = self.items[index]
            if isinstance(item, Path):
                yield read_shot(item, longest_side=longest_side)
            else:
                yield array_shot(item, f"array {index}")


def array_shot(array: np.ndarray, source: str, time: datetime | None = None) -> Shot:
    timed, time = time is not None, (time or datetime.now()).astimezone(time.tzinfo if time else None)
    try:
        return Shot(source, time, Picture.from_array(array), timed=timed)
    except UnreadablePicture as error:
        return Shot(source, time, None, str(error))


def open_recording(source: Source | Recording) -> Recording:
    """Open whatever a user names as a set of pictures."""
    if isinstance(source, Recording):
        return source
    if isinstance(source, str) and is_address(source):
        raise SqdvisionError("A live feed cannot be used here. Name a folder, a glob, a picture or a video file.")
    if not isinstance(source, str | os.PathLike):
        items = [Path(item) if isinstance(item, str | os.PathLike) else item for item in source]
        if not items:
            raise SqdvisionError("The set of pictures is empty. Give at least one.")
        return Stills(items)
    path = Path(source).expanduser()
    if os.path.isfile(path):
        if is_picture(path, named=True):
            return Stills([path])
        from sqdvision.feeds.video import Video

        return Video(path)
    paths = list_pictures(path)
    if paths:
        return Stills(paths)
    if os.path.isdir(path):
        raise SqdvisionError(
            f"No pictures in {path}. Name the folder that holds them, a video file, or a glob such as "
            f"'{path}/**/*.jpg'."
        )
    raise SqdvisionError(f"No pictures at {path}. Name a folder, a quoted glob, a picture or a video file.")


def list_pictures(path: Path) -> list[Path]:
    """The pictures in a folder or matching a glob, in natural name order."""
    try:
        found = list(path.iterdir()) if os.path.isdir(path) else _expand(path)
    except OSError as error:
        raise SqdvisionError(f"Cannot list {path}: {error.strerror}. Check its permissions.") from error
    return sorted(filter(is_picture, found), key=natural_key)


def is_picture(path: Path, *, named: bool = False) -> bool:
    """Tell pictures, damaged ones too, from stray files. Hidden files count only when `named` one by one."""
    if (path.name.startswith(".") and not named) or not path.is_file():
        return False
    if path.suffix.lower() in PICTURE_SUFFIXES:
        return True
    try:
        with Image.open(path, formats=FORMATS):
            return True
    except Image.DecompressionBombError:
        return True
    except (OSError, ValueError):
        return False


def natural_key(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], str(path)


def _expand(pattern: Path) -> list[Path]:
    # Folders that exist are taken literally, so that brackets in their names are not read as a pattern.
    root = next((parent for parent in pattern.parents if os.path.isdir(parent)), Path())
    rest = str(pattern.relative_to(root))
    names = glob.glob(rest, root_dir=root, recursive=True)
    return [root / name for name in names or glob.glob(rest.replace("[", "[[]"), root_dir=root, recursive=True)]
