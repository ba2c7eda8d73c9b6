"""What the store needs of a database, and the tables it keeps there.

The SQL is what SQLite and PostgreSQL have in common, with `?` for parameters.
"""

import hashlib
import json
import time
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager
from functools import cache
from typing import Any, Self, TypeAlias

from server_service.store.errors import Occupied, StateError
from truemean.arrays import Sparse

Row: TypeAlias = tuple[Any, ...]
Tables: TypeAlias = Mapping[str, Sequence[Row]]

# Raise this with any change to the tables, to the bytes in them or to how their ids are made.
FORMAT = 2

# The first column of each table is its key.
TABLES = {
    "sensors": "name TEXT PRIMARY KEY, series {bytes}",
    "series": "id {bytes} PRIMARY KEY, sensor TEXT, version BIGINT, entry {bytes}, checksum BIGINT",
    "runs": "id {bytes} PRIMARY KEY, pool {bytes}, mark BIGINT, used BIGINT, horizon FLOAT",
    "pools": "id {bytes} PRIMARY KEY, horizon BIGINT",
    "tokens": "holder TEXT PRIMARY KEY, token TEXT, version BIGINT",
    "checkpoints": "name TEXT PRIMARY KEY, context {bytes}, state {bytes}, checksum BIGINT",
    "history": "id {bytes} PRIMARY KEY, subject {bytes}, serial BIGINT, time FLOAT, point {bytes}",
    "windows": "id {bytes} PRIMARY KEY, sensor TEXT, ahead {bytes}, past {bytes}, checksum BIGINT",
    "incidents": (
        "id {bytes} PRIMARY KEY, sensor TEXT, kind TEXT, began FLOAT, named FLOAT, ended FLOAT,"
        " size FLOAT"
    ),
    "actions": "serial BIGINT PRIMARY KEY, time FLOAT, kind TEXT, sensor TEXT, detail TEXT",
    "mutes": "id {bytes} PRIMARY KEY, sensor TEXT, reason TEXT, began FLOAT, ended FLOAT",
    "old_tokens": "token TEXT PRIMARY KEY, holder TEXT, ended FLOAT",
    "served": "id BIGINT PRIMARY KEY, reloads BIGINT, outline TEXT",
    "row_changes": "sensor TEXT PRIMARY KEY, series {bytes}, time FLOAT",
    "notices": (
        "serial BIGINT PRIMARY KEY, subject TEXT, time FLOAT, held FLOAT, sent BIGINT, body TEXT"
    ),
}
INDEXES = {
    "series": "sensor",
    "runs": "pool, used",
    "history": "subject, serial",
    "incidents": "sensor, began",
    "notices": "subject, serial",
}
# The format that each table came with, if not the first.
_ADDED_IN = {"windows": 2, "incidents": 2}
# These are part of no format: whichever of them a state lacks are made, empty, when it is opened.
_EXTRAS = ("actions", "mutes", "old_tokens", "served", "row_changes", "notices")


class Database(ABC):
    """One connection, for one thread at a time. Its failures are raised as `StateError`.

    Attributes:
        name: Where the state is, fit for a log.
        for_update: Ends a SELECT whose rows nobody else may change until the commit.
        shared: Whether several servers may use this state at once.
        claimed: Whether this connection holds the lock that only one can, as far as it knows.
    """

    name: str
    for_update: str
    shared: bool
    claimed: bool = False
    _asked_at: float | None = None

    @property
    def waited(self) -> float:
        """Seconds for which it has been waiting for an answer, or 0. Any thread may ask."""
        asked_at = self._asked_at
        return 0.0 if asked_at is None else time.monotonic() - asked_at

    @contextmanager
    def _waiting(self) -> Iterator[None]:
        self._asked_at = time.monotonic()
        try:
            yield
        finally:
            self._asked_at = None

    @abstractmethod
    def another(self) -> Self:
        """A second connection to the same state."""

    @abstractmethod
    def execute(self, sql: str, parameters: Sequence[object] = ()) -> list[Row]:
        """Run one statement, inside `reading` or `writing`, and return its rows."""

    @abstractmethod
    def among(self, sql: str, keys: Sequence[object]) -> list[Row]:
        """Run a statement in which `{}` stands for "is one of these keys"."""

    @abstractmethod
    def put(self, table: str, rows: Sequence[Row], *, replace: bool = True) -> None:
        """Write whole rows with distinct keys. Without `replace`, an existing row is kept."""

    @abstractmethod
    def reading(self) -> AbstractContextManager[None]:
        """A transaction that sees the state as of one moment, and holds nobody up."""

    @abstractmethod
    def writing(self) -> AbstractContextManager[None]:
        """A transaction that is on disk once the block has ended without an error."""

    @abstractmethod
    def lock(self, table: str) -> None:
        """Keep other writers off a table until the commit."""

    @abstractmethod
    def claim(self) -> bool:
        """Try to become `claimed`, which lasts as long as the connection."""

    @abstractmethod
    def changed_elsewhere(self) -> bool:
        """Whether another connection may have written since the last call."""

    @abstractmethod
    def close(self) -> None:
        """End the connection."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()


def columns(table: str, bytes_type: str) -> dict[str, str]:
    """A table's column types, by name."""
    declarations = TABLES[table].format(bytes=bytes_type).split(", ")
    return {name: kind for name, kind, *_ in map(str.split, declarations)}


@cache
def on_conflict(table: str, replace: bool) -> str:
    """The end of an INSERT."""
    key, *others = columns(table, "BLOB")
    changes = ", ".join(f"{column} = excluded.{column}" for column in others)
    return f"ON CONFLICT ({key}) DO {f'UPDATE SET {changes}' if replace else 'NOTHING'}"


def schema(bytes_type: str, after: int = 0, up_to: int = FORMAT) -> list[str]:
    """The statements that take a state from one format to a later one; from 0, that make it."""
    names = [name for name in TABLES if after < _ADDED_IN.get(name, 1) <= up_to]
    return _creating(bytes_type, [name for name in names if name not in _EXTRAS])


def extras(bytes_type: str, present: Collection[str] = ()) -> list[str]:
    """The statements that make the extra tables that are not among those present."""
    return _creating(bytes_type, [name for name in _EXTRAS if name not in present])


def _creating(bytes_type: str, names: Sequence[str]) -> list[str]:
    return [
        *(f"CREATE TABLE {name} ({TABLES[name].format(bytes=bytes_type)})" for name in names),
        *(f"CREATE INDEX {n}_index ON {n} ({INDEXES[n]})" for n in names if n in INDEXES),
    ]


def require_format(found: int, name: str) -> None:
    """Refuse a state that this release could only harm."""
    if found > FORMAT:
        raise StateError(
            f"{name} was written by a newer truemean: its format is version {found}, and this"
            f" release reads up to {FORMAT}. It was left untouched. Upgrade truemean."
        )
    if found < 1:
        raise damaged(name, "it has no format version")


def damaged(name: str, cause: object) -> StateError:
    """The error for a state that cannot be trusted."""
    return StateError(
        f"{name} is damaged ({cause}). It was left untouched."
        " Restore a backup, or move it away to start afresh."
    )


def occupied(name: str) -> StateError:
    """The error for a copy that would overwrite something."""
    return Occupied(f"{name} already holds a state. It was left untouched.")


def in_use(name: str) -> StateError:
    """The error for replacing a state under a running server."""
    return StateError(f"A server is using {name}. Stop every server first.")


def digest(*parts: object) -> bytes:
    """A short id for JSON-able parts, the same in every process and release."""
    return hashlib.blake2b(json.dumps(parts).encode(), digest_size=16).digest()


def listed(matrix: Sparse) -> list[list[float]]:
    """A matrix as a part for `digest`."""
    ordered = matrix.sorted_indices()
    return [ordered.indptr.tolist(), ordered.indices.tolist(), ordered.data.tolist()]
