"""Reading text as people save it, and writing files whole or not at all."""

import codecs
import hashlib
import os
import secrets
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from typing import BinaryIO

from sqdvision.errors import SqdvisionError

MAX_TEXT_BYTES = 64_000_000


def read_text(path: Path) -> str:
    """Read UTF-8, UTF-16 or UTF-32 text, with any line ends."""
    try:
        with path.open("rb") as file:
            data = file.read(MAX_TEXT_BYTES + 1)
    except OSError as error:
        raise SqdvisionError(f"Cannot read {path}: {error.strerror}. Check the path.") from error
    if len(data) > MAX_TEXT_BYTES:
        raise SqdvisionError(f"{path} is over the limit of {MAX_TEXT_BYTES // 10**6} MB. Check the path.")
    try:
        text = data.decode(_encoding(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise SqdvisionError(f"{path}, line {line}, is not UTF-8 or UTF-16. Save it as UTF-8.") from error
    return text.lstrip("\ufeff").replace("\r\n", "\n").replace("\r", "\n")


def _encoding(data: bytes) -> str:
    if data.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf-32"
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    if 0 in data[:2]:
        return "utf-16-le" if data[0] else "utf-16-be"
    return "utf-8"


def digest_of(path: Path) -> str:
    try:
        status = path.stat()
        return _digest(path.absolute(), (status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns))
    except OSError as error:
        raise SqdvisionError(f"Cannot read {path}: {error.strerror}. Check the path.") from error


@lru_cache(4096)
def _digest(path: Path, version: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def check_writable(path: Path) -> None:
    """Fail before long work whose result could not be saved."""
    if path.is_dir():
        raise SqdvisionError(f"Cannot write {path}: it is a folder. Name a file.")
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        raise SqdvisionError(f"Cannot write {path}: {folder} is not a writable folder. Choose another place.")


@contextmanager
def write_atomically(path: Path, *, private: bool = False) -> Iterator[BinaryIO]:
    """Yield a file that takes the place of `path` only once it is complete and on disk.

    A `private` one can be read by its owner alone, and so can its folder if that is new.
    """
    check_writable(path)
    partial = path.with_name(f".{secrets.token_hex(6)}.partial")
    try:
        path.parent.mkdir(0o700 if private else 0o777, parents=True, exist_ok=True)
        with open(partial, "wb", opener=lambda name, flags: os.open(name, flags, 0o600 if private else 0o666)) as file:
            yield file
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    except OSError as error:
        raise SqdvisionError(
            f"Cannot write {path}: {error.strerror}. Free some space or choose another place."
        ) from error
    finally:
        partial.unlink(missing_ok=True)


def cached_bytes(name: str, make: Callable[[], bytes]) -> bytes:
    """What `make` returns, kept with a checksum in the user's cache if there is one."""
    try:
        home = os.environ.get("CACHE_DIRECTORY") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
    except RuntimeError:
        return make()
    path = Path(home, "sqdvision", name)
    with suppress(OSError):
        if len(kept := path.read_bytes()) > 4 and kept[:4] == zlib.crc32(kept[4:]).to_bytes(4):
            return kept[4:]
    made = make()
    with suppress(SqdvisionError, OSError), write_atomically(path) as file:
        file.write(zlib.crc32(made).to_bytes(4) + made)
    return made
