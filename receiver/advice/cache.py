"""The SQLite file behind the index. It holds nothing that cannot be worked out again."""

import logging
import sqlite3
from collections.abc import Iterable, Sequence
from contextlib import closing, suppress
from pathlib import Path
from typing import Any

from receiver.scaling.stored import SCALER_VERSION

log = logging.getLogger(__name__)

FILE_NAME = ".advice-index.sqlite"

# The first number rises when the tables, or what goes into them, change.
_VERSION = 2 * 1000 + SCALER_VERSION
_LOCK_TIMEOUT_S = 10.0
_TABLES = {
    "folders": "(folder BLOB PRIMARY KEY, names BLOB, files BLOB, kinds TEXT, readings BLOB)",
    "months": "(key TEXT PRIMARY KEY, plasma BLOB, muf BLOB)",
}
_DAMAGED = (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)


class Cache:
    """A damaged file is begun again. One that cannot be written is copied into memory."""

    def __init__(self, folder: Path | None) -> None:
        self._file = folder.absolute() / FILE_NAME if folder else None
        self._connection: sqlite3.Connection | None = None

    def read(self, statement: str, *values: Any) -> list[Any]:
        return self._execute(statement, [values])

    def write(self, statement: str, rows: Iterable[Sequence[Any]]) -> None:
        if rows := list(rows):
            self._execute(statement, rows)

    def close(self) -> None:
        if self._connection:
            self._connection.close()
            self._connection = None

    def _execute(self, statement: str, rows: list[Any], may_rebuild: bool = True) -> list[Any]:
        try:
            if self._connection is None:
                self._connection = sqlite3.connect(self._file or ":memory:", _LOCK_TIMEOUT_S)
                _prepare(self._connection)
            with self._connection as connection:
                return [connection.execute(statement, row).fetchall() for row in rows][-1]
        except sqlite3.DatabaseError as error:
            if self._file is None:
                raise
            self.close()
            if may_rebuild and getattr(error, "sqlite_errorcode", 0) & 0xFF in _DAMAGED:
                log.warning("%s is damaged, so it is being built again", self._file)
                with suppress(OSError):
                    self._file.unlink()
            else:
                log.warning("cannot keep %s (%s); going on in memory", self._file, error)
                self._connection, self._file = _copy_of(self._file), None
            return self._execute(statement, rows, may_rebuild=False)


def _prepare(connection: sqlite3.Connection) -> None:
    def current() -> bool:
        return bool(connection.execute("PRAGMA user_version").fetchone()[0] == _VERSION)

    if current():
        return
    with connection:
        connection.execute("BEGIN IMMEDIATE")
        # Another process may have been quicker.
        if not current():
            for name, columns in _TABLES.items():
                connection.execute(f"DROP TABLE IF EXISTS {name}")
                connection.execute(f"CREATE TABLE {name} {columns}")
            connection.execute(f"PRAGMA user_version = {_VERSION}")


def _copy_of(file: Path) -> sqlite3.Connection:
    memory = sqlite3.connect(":memory:")
    # With nothing to copy, every file is read afresh.
    with (
        suppress(sqlite3.DatabaseError),
        closing(sqlite3.connect(f"{file.as_uri()}?mode=ro", 0, uri=True)) as stored,
    ):
        # Takes the lock, or fails; `backup` would wait for it for ever.
        stored.execute("BEGIN")
        if stored.execute("PRAGMA quick_check").fetchone() == ("ok",):
            stored.backup(memory)
    _prepare(memory)
    return memory
