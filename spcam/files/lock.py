"""Keeping a second program from writing a file that is in use."""

import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from spcam.errors import FileError


@contextmanager
def sole_writer(path: Path) -> Iterator[None]:
    """Hold an empty SQLite database beside `path` exclusively. That is portable, and ends with the process."""
    real = path.resolve()
    lock = real.with_name(f"{real.name}-lock")
    try:
        db = sqlite3.connect(lock, timeout=0)
    except sqlite3.Error as error:
        raise FileError(f"cannot write {path}: {error} (check free space and permissions)") from None
    with closing(db):
        try:
            db.execute("PRAGMA journal_mode = OFF")
            db.execute("BEGIN EXCLUSIVE")
        except sqlite3.Error as error:
            busy = error.sqlite_errorcode == sqlite3.SQLITE_BUSY
            raise FileError(f"cannot write {path}: {'a running capture is using it' if busy else error}") from None
        try:
            yield
        finally:
            db.close()
            with suppress(OSError):
                lock.unlink()
