"""Opening the state directory's SQLite database: its schema, its version, its lock and its errors."""

import json
import sqlite3
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from sqdvision.errors import SqdvisionError
from sqdvision.storage.migrations import STEPS

Record = dict[str, Any]
Execute = Callable[..., Sequence[Any]]
"""Takes a statement and its values, and returns the rows."""

VERSION = len(STEPS)
FILE = "state.db"
_APPLICATION = 0x53514456  # "SQDV"
_OLDEST_SQLITE = (3, 35)  # It brought RETURNING.


class StoreError(SqdvisionError):
    """The state could not be read or written. What was stored before is whole."""


@contextmanager
def explained(folder: Path) -> Iterator[None]:
    try:
        yield
    except (sqlite3.OperationalError, OSError) as error:
        raise StoreError(
            f"Cannot use the state in {folder} ({error}). If the disk is full, free some space; else check the "
            "folder's permissions. Nothing stored is lost, and the next start goes on from there."
        ) from error
    except sqlite3.DatabaseError as error:
        raise StoreError(
            f"The state in {folder} is damaged ({error}). Restore it, or choose another folder."
        ) from error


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
        self._lock, self._on_disk = threading.RLock(), folder is not None

    def close(self) -> None:
        with self._lock:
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
        connection.executescript("PRAGMA auto_vacuum = INCREMENTAL; PRAGMA journal_mode = WAL")
    connection.executescript("PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 4000000")
    if version < VERSION:
        stamp = f"PRAGMA application_id = {_APPLICATION}; PRAGMA user_version = {VERSION};"
        try:  # One transaction, so a kill leaves the old version whole.
            connection.executescript(f"BEGIN IMMEDIATE; {''.join(STEPS[version:])} {stamp} COMMIT;")
        except BaseException:
            connection.close()
            raise
    return connection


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
