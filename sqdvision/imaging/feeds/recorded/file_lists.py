"""Which files a folder or a glob stands for, and which it passes over."""

import glob
import os
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import islice
from pathlib import Path

from PIL import Image

from sqdvision.errors import SqdvisionError, UnreadablePicture
from sqdvision.imaging.pictures.decoder import explained, open_image

MOST_NESTED = 1_000_000
JPEG_RUNS = frozenset({".mjpeg", ".mjpg"})
PICTURE_SUFFIXES = frozenset(
    {".jpg", ".jpeg", ".jpe", ".jfif", ".png", ".tif", ".tiff", ".bmp", ".webp", ".ppm", ".pgm", ".pnm", ".gif"}
    | {".heic", ".heif", ".hif", ".avif"}
)
BAG_SUFFIXES = frozenset({".bag", ".db3", ".mcap"})
CLIP_SUFFIXES = (JPEG_RUNS | BAG_SUFFIXES) | frozenset(
    {".mp4", ".m4v", ".mov", ".3gp", ".avi", ".mkv", ".webm", ".ts", ".mts", ".m2ts", ".mpg", ".mpeg", ".wmv", ".asf"}
    | {".flv", ".ogv", ".dav", ".h264", ".264", ".h265", ".265", ".hevc"}
)
RAW_SUFFIXES = frozenset(
    {".dng", ".cr2", ".cr3", ".crw", ".nef", ".nrw", ".arw", ".sr2", ".orf", ".rw2", ".raf", ".pef", ".srw", ".gpr"}
    | {".raw", ".3fr", ".iiq", ".erf", ".dcr", ".mos", ".rwl"}
)
_TWIN_SUFFIXES = RAW_SUFFIXES | {".heic", ".heif", ".hif"}  # Cameras write these beside a JPEG of the same shot.
_NEWEST = re.compile(r"last-?_?snap(shot)?|latest|newest|current|last", re.IGNORECASE)
# Archives, and recordings in forms that are read only when named, or not at all.
_UNREAD_SUFFIXES = RAW_SUFFIXES | frozenset(
    {".zip", ".tar", ".gz", ".tgz", ".7z", ".rar", ".pdf", ".jxl", ".jp2", ".exr", ".fits", ".fit", ".dcm", ".psd"}
    | {".mxf", ".vob", ".insv", ".360", ".g64", ".g64x", ".ubv", ".seq", ".csq", ".ser", ".y4m", ".npy", ".npz"}
)
_SYSTEM_FOLDER = re.compile(
    r"\..*|[_@]*(thumbs?|thumbnails?|thmbnl|avchdtn|eadir|recycle|recently-snapshot|macosx)|#(recycle|snapshot)"
    r"|\$recycle\.bin|recycler|system volume information|lost\+found|lost\.dir|found\.\d{3}",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Listing:
    """`deep` says whether clips and folders were taken in. `passed` holds those that were not."""

    files: list[Path]
    deep: bool
    passed: list[Path]
    closed: list[Path]  # folders that cannot be listed
    twins: list[Path] = field(default_factory=list)  # files that repeat a shot
    unknown: list[Path] = field(default_factory=list)  # files that may hold pictures, but cannot be read

    def notices(self, source: Path) -> list[str]:
        remedies = (
            (self.passed, "To read clips and folders too, give --recursive, or recursive = true in the region."),
            (self.closed, "They cannot be listed. Check their permissions."),
            (self.twins, "Each repeats a shot that lies beside it."),
            (
                self.unknown,
                "They are of kinds that a folder is not searched for. Name one alone, or export its pictures.",
            ),
        )
        return [f"Passed over in {str(source)!r}: {names(paths)}. {remedy}" for paths, remedy in remedies if paths]


def list_files(source: Path, deep: bool | None = None) -> Listing:
    """In natural name order. With `deep` undecided, clips and folders are read if no picture lies beside them."""
    try:
        found = list(source.iterdir()) if os.path.isdir(source) else _expand(source)
    except OSError as error:
        raise SqdvisionError(f"Cannot list {source}: {error.strerror}. Check its permissions.") from error
    files = set(filter(is_picture, found))
    others = sorted((each for each in found if each not in files), key=natural_key)
    deep = not files if deep is None else deep
    passed = []
    closed = list[Path]()
    unknown = list[Path]()
    seen = {os.path.realpath(source)}
    for other in others:
        inside = (each for each in _walk(other, seen, closed, unknown) if each not in files)
        if not deep:
            passed += [other] if any(inside) else []
            continue
        files.update(islice(inside, MOST_NESTED + 1))
        if len(files) > MOST_NESTED:
            raise SqdvisionError(f"{source} holds over the limit of {MOST_NESTED:,} files. Name a folder within it.")
    twins = _twins(files, unknown)
    unknown = sorted(set(unknown) - twins, key=natural_key)
    return Listing(
        sorted(files - twins, key=natural_key), deep, passed, closed, sorted(twins, key=natural_key), unknown
    )


def _twins(files: set[Path], unknown: list[Path]) -> set[Path]:
    """Raw files beside their JPEGs, and a recorder's link to its newest picture or its copy of that."""
    shots = {each.with_suffix("") for each in files if each.suffix.lower() in PICTURE_SUFFIXES - _TWIN_SUFFIXES}
    twins = {
        each for each in (*files, *unknown) if each.suffix.lower() in _TWIN_SUFFIXES and each.with_suffix("") in shots
    }
    if links := {each for each in files if each.is_symlink()}:
        originals = {os.path.realpath(each) for each in files - links}
        twins |= {each for each in links if os.path.realpath(each) in originals}
    newest = {each for each in files if _NEWEST.fullmatch(each.stem)}
    return twins | newest if len(files - newest) > 1 else twins


def is_picture(path: Path, *, named: bool = False) -> bool:
    """Tell pictures, damaged ones too, from stray files. Hidden files and thumbnails count only when `named`."""
    suffix = path.suffix.lower()
    if ((path.name.startswith(".") or suffix == ".thm") and not named) or not os.path.isfile(path):
        return False
    if suffix in PICTURE_SUFFIXES:
        return True
    try:
        with explained(), path.open("rb") as file, open_image(file, on_disk=True):
            return True
    except UnreadablePicture as error:
        return isinstance(error.__cause__, Image.DecompressionBombError)


def natural_key(path: Path) -> tuple[list[str | int], str]:
    parts = re.split(r"([0-9]+)", str(path).casefold())
    return [int(part) if at % 2 else part for at, part in enumerate(parts)], str(path)


def _walk(top: Path, seen: set[str], closed: list[Path], unknown: list[Path]) -> Iterator[Path]:
    """The pictures and clips at or under `top`. Links are followed, each folder once."""
    waiting = [top]
    while waiting:
        path = waiting.pop()
        if not os.path.isdir(path):
            clip = path.suffix.lower() in CLIP_SUFFIXES and not path.name.startswith(".") and os.path.isfile(path)
            if clip or is_picture(path):
                yield path
            elif path.suffix.lower() in _UNREAD_SUFFIXES and not path.name.startswith("."):
                unknown.append(path)
        elif not _SYSTEM_FOLDER.fullmatch(path.name) and (real := os.path.realpath(path)) not in seen:
            seen.add(real)
            try:
                waiting += sorted(path.iterdir(), reverse=True)
            except FileNotFoundError:
                continue
            except OSError:
                closed.append(path)


def names(paths: list[Path]) -> str:
    more = f" and {len(paths) - 20:,} more" if len(paths) > 20 else ""
    return ", ".join(repr(each.name) for each in paths[:20]) + more


def _expand(pattern: Path) -> list[Path]:
    # Folders that exist are taken literally, so that brackets in their names are not read as a pattern.
    root = next((parent for parent in pattern.parents if os.path.isdir(parent)), Path())
    rest = str(pattern.relative_to(root))
    found = glob.glob(rest, root_dir=root, recursive=True)
    return [root / name for name in found or glob.glob(rest.replace("[", "[[]"), root_dir=root, recursive=True)]
