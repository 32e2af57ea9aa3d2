"""Opening the state directory's SQLite database: its schema, its version, its lock and its errors."""

import errno
import json
import os
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from itertools import chain
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.imaging.feeds.addresses import shown_reason
from sqdvision.site.storage.clock import Clock
from sqdvision.site.storage.folder import create_private, make_private, stored_files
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
_PASSING_ERRORS = (
    *(sqlite3.SQLITE_FULL, sqlite3.SQLITE_IOERR, sqlite3.SQLITE_NOLFS, sqlite3.SQLITE_NOMEM),
    *(sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN, sqlite3.SQLITE_PERM),
    *(sqlite3.SQLITE_BUSY, sqlite3.SQLITE_LOCKED, sqlite3.SQLITE_PROTOCOL),
)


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
    except OSError as error:
        raise _unwritable(folder, error) from error
    except (sqlite3.DatabaseError, json.JSONDecodeError) as error:
        # SQLite reports some damage as an ordinary failed statement, such as one on "malformed JSON".
        if _code(error) in _PASSING_ERRORS:
            raise _unwritable(folder, error) from error
        raise StoreError(
            f"The state in {folder} is damaged ({error}). Restore it, or choose another folder."
        ) from error


def _code(error: Exception) -> int:
    """SQLite's primary result code, or 0 for an error that Python raised."""
    return getattr(error, "sqlite_errorcode", 0) & 0xFF


def _unwritable(folder: Path, error: Exception) -> Unwritable:
    remedy = "If the disk is full, free some space; else check the folder's permissions."
    if isinstance(error, PermissionError):
        remedy = "A state is for its owner alone. Run as that user, and check the folder's permissions."
    problem = Unwritable(
        f"Cannot use the state in {folder} ({error}). {remedy} Nothing stored is lost, and the next start goes on "
        "from there."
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
            if folder:
                make_private(folder)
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
    def held(self) -> Iterator[Execute]:
        """For a few short reads that no writer may come between."""
        with self._lock, explained(self.folder):
            yield self.execute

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
    folder.mkdir(0o700, parents=True, exist_ok=True)
    create_private(folder / "lock")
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
    if folder:
        _check_not_emptied(folder)
        create_private(folder / FILE)  # SQLite gives its side files the same permissions.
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
        connection.create_function("shown_reason", 1, shown_reason)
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
    _check_not_emptied(folder)
    if not (folder / FILE).is_file():
        raise SqdvisionError(f"{folder} holds no state. Name the folder that was given to `run --state`.")
    try:
        return _reader(folder, "mode=rw")
    except sqlite3.OperationalError as error:
        if _code(error) not in (sqlite3.SQLITE_READONLY, sqlite3.SQLITE_CANTOPEN):
            raise
    # SQLite could not make the side files that readers share with a writer, so no writer is running.
    if not _size(folder / f"{FILE}-wal"):
        return _reader(folder, "immutable=1")
    # A kill left commits in the log. With no locks and in exclusive mode, SQLite indexes that in memory.
    unlocked = "win32-none" if os.name == "nt" else "unix-none"
    return _reader(folder, f"mode=ro&vfs={unlocked}", "PRAGMA locking_mode = EXCLUSIVE")


def _reader(folder: Path, options: str, setup: str = "") -> sqlite3.Connection | None:
    uri = f"{(folder / FILE).absolute().as_uri()}?{options}"
    with ExitStack() as stack:
        connection = stack.enter_context(closing(sqlite3.connect(uri, timeout=30, uri=True)))
        connection.row_factory = sqlite3.Row
        connection.executescript(f"{setup}; PRAGMA query_only = ON")
        if not _version(connection, folder):
            return None
        stack.pop_all()
    return connection


def _size(path: Path) -> int:
    try:
        return path.stat().st_size
    except (FileNotFoundError, NotADirectoryError):
        return 0


def _check_not_emptied(folder: Path) -> None:
    """Ask before SQLite opens an empty file, since it deletes the log that lies beside one."""
    if not _size(folder / FILE):
        log = folder / f"{FILE}-wal"
        _refuse_leftovers(folder, [log] if _size(log) else [])


def _refuse_leftovers(folder: Path, known: Sequence[Path] = ()) -> None:
    """A fresh start would write over the old incidents' pictures, and delete the learnt models and the addresses."""
    if left := next(chain(stored_files(folder), known), None):
        raise StoreError(
            f"The state in {folder} has lost its database: {FILE} is empty or missing, but {left.relative_to(folder)} "
            f"is from an earlier run. Restore {FILE}, or choose another folder to start afresh. Nothing was changed."
        )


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
    if folder and not tables:
        try:
            _refuse_leftovers(folder)
        except StoreError:
            connection.close()
            raise
    return int(version) if tables else 0
