"""Which files in a state's folder are the state's own, and keeping them from the machine's other users.

The folder may hold the user's files too, as with `--state .`, and those are left as they are.
"""

import logging
import re
import stat
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_PARTIAL = r"\.[0-9a-f]{12}\.partial"
_HEX = "[0-9a-f]+"
# By subfolder, the names of what the database refers to.
_CONTENTS = {
    "pictures": r"\d+-(picture|clearest|latest|thumbnail|alert|heat|reference|before(-\d)?)\.jpg",
    "clips": r"\d+\.mp4",
    "models": rf"learnt-{_HEX}\.sqd",
    "views": r"[0-9a-f]{16}\.jpg",
    "learning": r"[0-9a-f]{12}",
}
_SECRETS = r"secrets-[0-9a-f]{8}\.json"
_TOP = rf"state\.db(-wal|-shm|-journal)?|lock|token|sessions\.json|{_SECRETS}|{_PARTIAL}"
_OTHERS = stat.S_IRWXG | stat.S_IRWXO
_log = logging.getLogger(__name__)


def stored_files(folder: Path) -> Iterator[Path]:
    """Those that only a database with content can have left."""
    yield from _named(folder, _SECRETS)
    for name, pattern in _CONTENTS.items():
        yield from _named(folder / name, pattern)


def create_private(path: Path) -> None:
    """A file that is there is never opened, since closing it would release this process's locks on it."""
    with suppress(FileExistsError):
        path.touch(0o600, exist_ok=False)


def make_private(folder: Path) -> None:
    """Close what an earlier release, or a copy, left open to others."""
    try:
        for name, pattern in _CONTENTS.items():
            # A subfolder is closed last, so one that is closed needs no walk through its thousands of files.
            if (folder / name).is_dir() and (folder / name).stat().st_mode & _OTHERS:
                _close_contents(folder / name, f"{pattern}|{_PARTIAL}")
        for path in _named(folder, _TOP):
            _close(path)
        _close_if_own(folder, "|".join([_TOP, *_CONTENTS]))
    except OSError as error:  # It is another user's, or its file system has no permissions.
        _log.warning(
            "Other users may be able to read the state in %s, since its permissions cannot be changed (%s). Give it "
            "to this user, or keep it on another disk.",
            *(folder, error.strerror),
        )


def _close_contents(folder: Path, pattern: str) -> None:
    own = _named(folder, pattern)
    for path in own:
        for inner in path.iterdir() if path.is_dir() else ():
            _close(inner)
        _close(path)
    _close_if_own(folder, pattern)


def _close_if_own(folder: Path, pattern: str) -> None:
    shared = folder.stat().st_mode & stat.S_ISVTX  # as /tmp is
    if not shared and all(re.fullmatch(pattern, each.name) for each in folder.iterdir()):
        _close(folder)


def _close(path: Path) -> None:
    with suppress(FileNotFoundError):  # SQLite's side files come and go.
        mode = stat.S_IMODE(path.stat().st_mode)
        if mode & _OTHERS:
            path.chmod(mode & ~_OTHERS)


def _named(folder: Path, pattern: str) -> list[Path]:
    return [each for each in folder.iterdir() if re.fullmatch(pattern, each.name)] if folder.is_dir() else []
