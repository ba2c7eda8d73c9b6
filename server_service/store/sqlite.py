"""The state as one SQLite file in a private folder."""

import copy
import os
import sqlite3
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from itertools import chain
from pathlib import Path
from typing import Self, TypeVar

from server_service.store import sqlite_files
from server_service.store.database import FORMAT, Database, Row, extras, on_conflict, schema
from server_service.store.errors import StoreUnavailable
from server_service.store.sqlite_files import FILE_NAME, explained, log_of

_MOST_PARAMETERS = 8192
_LOG_PAGES = 256  # the write-ahead log starts over at 1 MiB, so the folder soon stops growing
_LOG_BYTES = 4 << 20  # what it shrinks back to, if a long reader has let it grow

T = TypeVar("T")


class Sqlite(Database):
    """A connection to the state in `folder`, which is made if it is missing."""

    for_update = ""  # a writer has the whole file to itself
    shared = False

    def __init__(self, folder: Path, name: str | None = None) -> None:
        self._path = folder / FILE_NAME
        self.name = name or str(self._path)
        with explained(self.name):
            sqlite_files.create(self._path)
            found = sqlite_files.prepare(self._path, self.name)
            self._connect()
            if found < FORMAT or self._missing_extras():
                self._migrate()

    def _connect(self) -> None:
        self._claim: int | None = None
        self._data_version: int | None = None
        self._connection = sqlite_files.open_file(self._path)
        self.execute("PRAGMA journal_mode = WAL")
        self.execute("PRAGMA synchronous = FULL")
        self.execute("PRAGMA fullfsync = ON")  # macOS's plain fsync does not flush
        self.execute(f"PRAGMA wal_autocheckpoint = {_LOG_PAGES}")
        self.execute(f"PRAGMA journal_size_limit = {_LOG_BYTES}")
        self.execute("PRAGMA user_version")  # a first read, which makes the log
        self._files = {path: path.stat() for path in (self._path, log_of(self._path))}
        allowed = self._connection.getlimit(sqlite3.SQLITE_LIMIT_VARIABLE_NUMBER)  # 999 before 3.32
        self._most_parameters = min(allowed, _MOST_PARAMETERS)

    def _migrate(self) -> None:
        with self.writing():
            [(found,)] = self.execute("PRAGMA user_version")  # another process may have been first
            for statement in schema("BLOB", after=found) + self._missing_extras():
                self.execute(statement)
            self.execute(f"PRAGMA user_version = {FORMAT}")

    def _missing_extras(self) -> list[str]:
        return extras("BLOB", [name for (name,) in self.execute("SELECT name FROM sqlite_master")])

    def another(self) -> Self:
        other = copy.copy(self)
        other.claimed = False
        with explained(self.name):
            other._connect()
        return other

    def execute(self, sql: str, parameters: Sequence[object] = ()) -> list[Row]:
        with self._waiting():
            return self._connection.execute(sql, parameters).fetchall()

    def among(self, sql: str, keys: Sequence[object]) -> list[Row]:
        rows = []
        for some in _chunks(keys, self._most_parameters):
            rows += self.execute(sql.format(f"IN ({_blanks(len(some))})"), some)
        return rows

    def put(self, table: str, rows: Sequence[Row], *, replace: bool = True) -> None:
        # Many rows in one statement, since each statement has to win the GIL back.
        width = len(rows[0]) if rows else 1
        for some in _chunks(rows, self._most_parameters // width):
            values = ",".join([f"({_blanks(width)})"] * len(some))
            self.execute(
                f"INSERT INTO {table} VALUES {values} {on_conflict(table, replace)}",
                list(chain.from_iterable(some)),
            )

    def reading(self) -> AbstractContextManager[None]:
        return self._transaction("BEGIN")

    @contextmanager
    def writing(self) -> Iterator[None]:
        with self._transaction("BEGIN IMMEDIATE"):
            yield
            self._require_files()

    def lock(self, table: str) -> None:
        """`writing` has locked every table already."""

    def claim(self) -> bool:
        if self._claim is None:
            with explained(self.name):
                self._claim = sqlite_files.lock_folder(self._path.parent)
            self.claimed = self._claim is not None
        return self.claimed

    def changed_elsewhere(self) -> bool:
        before = self._data_version
        with explained(self.name):
            self._require_files()
            self._data_version = int(self.execute("PRAGMA data_version")[0][0])
        return self._data_version != before

    def close(self) -> None:
        with self._waiting():
            self._connection.close()
        if self._claim is not None:
            os.close(self._claim)
            self._claim, self.claimed = None, False

    def _require_files(self) -> None:
        """SQLite would write on to a deleted file, and all of it would go with the process."""
        with self._waiting():
            for path, opened in self._files.items():
                if not (path.exists() and os.path.samestat(path.stat(), opened)):
                    raise StoreUnavailable(
                        f"Cannot use {self.name}: {path.name} has been deleted, moved or replaced."
                    )

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[None]:
        with explained(self.name), self._connection:
            self.execute(begin)
            yield
            self.execute("COMMIT")


def _chunks(items: Sequence[T], size: int) -> Iterator[Sequence[T]]:
    return (items[start : start + size] for start in range(0, len(items), size))


def _blanks(count: int) -> str:
    return ",".join("?" * count)
