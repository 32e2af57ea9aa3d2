"""Opening the state directory's SQLite database: its schema, its version, its lock and its errors."""

import errno
import json
import os
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.site.storage.clock import Clock
from sqdvision.site.storage.migrations import STEPS

Record = dict[str, Any]
Execute = Callable[..., Sequence[Any]]
"""Takes a statement and its values, and returns the rows."""

VERSION = len(STEPS)
FILE = "state.db"
_APPLICATION = 0x53514456  # "SQDV"
_OLDEST_SQLITE = (3, 35)  # It brought RETURNING.
_PAGE = 1024  # Bytes. A commit rewrites half a dozen pages for a few hundred bytes of news.
_LOG_BYTES = 4_000_000
_MOST_REWRITTEN = 256_000_000  # Bytes. More would hold up the start for minutes on an SD card.
_DISK_ERRORS = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG, errno.EIO, errno.EROFS)


class StoreError(SqdvisionError):
    """The state could not be read or written. What was stored before is whole."""


class Unwritable(StoreError):
    """Nothing was changed, and the same may succeed later, as when the disk is full."""

    cause = ""


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except StoreError:
        raise
    except SqdvisionError as error:  # from writing one of the state's files
        if isinstance(error.__cause__, OSError) and error.__cause__.errno in _DISK_ERRORS:
            raise _unwritable(folder, error.__cause__) from error
        raise
    except (sqlite3.OperationalError, OSError) as error:
        raise _unwritable(folder, error) from error
    except sqlite3.DatabaseError as error:
        raise StoreError(
            f"The state in {folder} is damaged ({error}). Restore it, or choose another folder."
        ) from error


def _unwritable(folder: Path, error: Exception) -> Unwritable:
    problem = Unwritable(
        f"Cannot use the state in {folder} ({error}). If the disk is full, free some space; else check the "
        "folder's permissions. Nothing stored is lost, and the next start goes on from there."
    )
    problem.cause = getattr(error, "strerror", None) or str(error)
    return problem


def to_json(record: object) -> str:
    return json.dumps(record, allow_nan=False)


class Database:
    """The one writing connection, shared by all threads. With no folder it is in memory."""

    def __init__(self, folder: Path | None) -> None:
        _check_sqlite()
        with ExitStack() as stack, explained(folder or Path()):
            self.folder = folder or Path(stack.enter_context(TemporaryDirectory(prefix="sqdvision-")))
            if folder:
                stack.enter_context(closing(lock(folder)))
            self._connection = stack.enter_context(closing(connect(folder)))
            self._resources = stack.pop_all()
        self._lock = threading.RLock()
        self._on_disk = folder is not None
        self.clock = Clock()
        self._syncing = threading.Lock()
        self._log = -1
        self._committed = self._synced = 0  # counts of the transactions that left their flush to `sync`

    def close(self) -> None:
        with self._lock, self._syncing:
            if self._log >= 0:
                os.close(self._log)
            self._log = -1
            self._on_disk = False
            self._resources.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        with self._lock, explained(self.folder):
            self._connection.execute("BEGIN IMMEDIATE")
            try:
                yield
                self._connection.execute("COMMIT")
            except BaseException:
                with suppress(sqlite3.Error):
                    self._connection.execute("ROLLBACK")
                raise

    @contextmanager
    def unsynced_transaction(self) -> Iterator[None]:
        """It outlasts a kill at once, but a power cut only after `sync`, for which no lock need be held."""
        with self._lock:
            self.execute("PRAGMA synchronous = NORMAL")
            try:
                with self.transaction():
                    yield
                self._committed += 1
            finally:
                self.execute("PRAGMA synchronous = FULL")

    def sync(self) -> None:
        """Return once all commits are on the disk. Threads that wait together share one flush of SQLite's log."""
        wanted = self._committed
        with self._syncing:
            if self._synced >= wanted or not self._on_disk:
                return
            covered = self._committed
            try:
                # In text mode, Windows would cut a last byte of 0x1A off the file as it opens it.
                if self._log < 0:  # SQLite holds no lock on this file, so closing it releases none.
                    self._log = os.open(self.folder / f"{FILE}-wal", os.O_RDWR | getattr(os, "O_BINARY", 0))
                getattr(os, "fdatasync", os.fsync)(self._log)
            except OSError as error:
                raise StoreError(f"Cannot flush the state in {self.folder} ({error}). Check the disk.") from error
            self._synced = covered

    def execute(self, statement: str, *values: object) -> list[sqlite3.Row]:
        with self._lock, explained(self.folder):
            return self._connection.execute(statement, values).fetchall()

    @contextmanager
    def reading(self) -> Iterator[Execute]:
        """For long reads, which hold up no writer. All see the state as of one commit, and give plain tuples."""
        with explained(self.folder):
            if not (self._on_disk and (connection := connect_to_read(self.folder))):
                yield lambda *query: list(map(tuple, self.execute(*query)))
                return
            with closing(connection):
                connection.row_factory = None
                connection.execute("BEGIN")
                yield lambda statement, *values: connection.execute(statement, values).fetchall()

    def vacuum(self) -> None:
        """Give free pages back to the disk."""
        with self._lock, explained(self.folder):
            self._connection.executescript("PRAGMA incremental_vacuum")


def lock(folder: Path) -> sqlite3.Connection:
    """SQLite's own file lock, which works on every system and dies with its process."""
    folder.mkdir(parents=True, exist_ok=True)
    holder = sqlite3.connect(folder / "lock", timeout=0.5, isolation_level=None, check_same_thread=False)
    try:
        holder.executescript("PRAGMA journal_mode = OFF; BEGIN EXCLUSIVE")
    except sqlite3.OperationalError as error:
        holder.close()
        if "locked" in str(error):
            raise SqdvisionError(
                f"{folder} is in use by another sqdvision process. Stop it, or choose another folder."
            ) from error
        raise
    return holder


def connect(folder: Path | None) -> sqlite3.Connection:
    """Open for writing, in memory if there is no folder. The caller holds the lock."""
    connection = sqlite3.connect(
        folder / FILE if folder else ":memory:", timeout=30, isolation_level=None, check_same_thread=False
    )
    connection.row_factory = sqlite3.Row
    version = _version(connection, folder)
    if not version:
        connection.executescript(
            f"PRAGMA page_size = {_PAGE}; PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL"
        )
    # Some builds overwrite whatever is deleted, which doubles the writing.
    connection.executescript("PRAGMA synchronous = FULL; PRAGMA secure_delete = FAST")
    if version < VERSION:
        stamp = f"PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {VERSION};"
        try:  # One transaction, so a kill leaves the old version whole.
            connection.executescript(f"BEGIN IMMEDIATE; {''.join(STEPS[version:])} {stamp} COMMIT;")
        except BaseException:
            connection.close()
            raise
    _shrink_pages(connection)
    pages = _LOG_BYTES // connection.execute("PRAGMA page_size").fetchone()[0]
    connection.executescript(
        f"PRAGMA journal_mode = WAL; PRAGMA journal_size_limit = {_LOG_BYTES}; PRAGMA wal_autocheckpoint = {pages}"
    )
    return connection


def _shrink_pages(connection: sqlite3.Connection) -> None:
    """Rewrite a database that version 1 made. A kill, a reader or a full disk leaves that to the next start."""
    size, count = connection.execute("SELECT * FROM pragma_page_size, pragma_page_count").fetchone()
    if size > _PAGE and size * count <= _MOST_REWRITTEN:
        with suppress(sqlite3.OperationalError):
            connection.executescript(f"PRAGMA journal_mode = DELETE; PRAGMA page_size = {_PAGE}; VACUUM")


def connect_to_read(folder: Path) -> sqlite3.Connection | None:
    """Open beside a running writer, with no migration. None if a first start was cut off before it stored anything."""
    _check_sqlite()
    if not (folder / FILE).is_file():
        raise SqdvisionError(f"{folder} holds no state. Name the folder that was given to `run --state`.")
    connection = sqlite3.connect(f"{(folder / FILE).absolute().as_uri()}?mode=rw", timeout=30, uri=True)
    connection.row_factory = sqlite3.Row
    connection.execute("PRAGMA query_only = ON")
    return connection if _version(connection, folder) else None


def _check_sqlite() -> None:
    if sqlite3.sqlite_version_info < _OLDEST_SQLITE:
        found, needed = (".".join(map(str, each)) for each in (sqlite3.sqlite_version_info, _OLDEST_SQLITE))
        raise SqdvisionError(
            f"This Python has SQLite {found}, and the store needs {needed} or later. Upgrade the system's SQLite, or "
            "use a Python that brings its own, such as one from uv or conda. Nothing was changed."
        )


def _version(connection: sqlite3.Connection, folder: Path | None) -> int:
    """0 if it is empty."""
    version, application, tables = connection.execute(
        "SELECT user_version, application_id, (SELECT count(*) FROM sqlite_master) "
        "FROM pragma_user_version, pragma_application_id"
    ).fetchone()
    if version > VERSION or (tables and application != _APPLICATION):
        connection.close()
        if application != _APPLICATION:
            raise SqdvisionError(f"{folder} holds another program's {FILE}. Choose another folder.")
        raise SqdvisionError(
            f"The state in {folder} is of version {version}, written by a newer sqdvision; this one reads up to "
            f"{VERSION}. Upgrade sqdvision. Nothing was changed."
        )
    return int(version) if tables else 0
