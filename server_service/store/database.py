"""What the store needs of a database, and the tables it keeps there.

The SQL is what SQLite and PostgreSQL have in common, with `?` for parameters.
"""

import hashlib
import json
from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager
from typing import Any, Self, TypeAlias

from server_service.store.errors import StateError

Row: TypeAlias = tuple[Any, ...]

# Raise this with any change to the tables, to the bytes in them or to how their ids are made.
FORMAT = 1

# The first column of each table is its key.
TABLES = {
    "series": "id {bytes} PRIMARY KEY, sensor TEXT, version BIGINT, entry {bytes}, checksum BIGINT",
    "runs": "id {bytes} PRIMARY KEY, pool {bytes}, mark BIGINT, used BIGINT, horizon BIGINT",
    "pools": "id {bytes} PRIMARY KEY, horizon BIGINT",
    "tokens": "holder TEXT PRIMARY KEY, token TEXT, version BIGINT",
    "checkpoints": "name TEXT PRIMARY KEY, context {bytes}, state {bytes}, checksum BIGINT",
    "history": "id {bytes} PRIMARY KEY, subject {bytes}, serial BIGINT, time FLOAT, point {bytes}",
}
INDEXES = {"series": "sensor", "runs": "pool, used", "history": "subject, serial"}

_MOST_PARAMETERS = 8192


class Database(ABC):
    """One connection, for one thread at a time. Its failures are raised as `StateError`.

    Attributes:
        name: Where the state is, fit for a log.
        for_update: Ends a SELECT whose rows nobody else may change until the commit.
        shared: Whether several servers may use this state at once.
    """

    name: str
    for_update: str
    shared: bool

    @abstractmethod
    def execute(self, sql: str, parameters: Sequence[object] = ()) -> list[Row]:
        """Run one statement, inside `reading` or `writing`, and return its rows."""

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
        """Take or keep the lock that only one connection can hold. It ends with the connection."""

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

    def select(self, sql: str, keys: Sequence[object]) -> list[Row]:
        """Run a statement whose `IN ({})` stands for any number of keys."""
        rows = []
        for start in range(0, len(keys), _MOST_PARAMETERS):
            some = keys[start : start + _MOST_PARAMETERS]
            rows += self.execute(sql.format(",".join("?" * len(some))), some)
        return rows

    def put(self, table: str, rows: Sequence[Row], *, replace: bool = True) -> None:
        """Write whole rows. Many go in one statement, which saves round trips and GIL handovers."""
        key, *others = (column.split()[0] for column in TABLES[table].split(","))
        changes = ",".join(f"{column}=excluded.{column}" for column in others)
        action = f"UPDATE SET {changes}" if replace else "NOTHING"
        blanks = f"(?{',?' * len(others)})"
        step = _MOST_PARAMETERS // (1 + len(others))
        for start in range(0, len(rows), step):
            some = rows[start : start + step]
            self.execute(
                f"INSERT INTO {table} VALUES {','.join([blanks] * len(some))}"
                f" ON CONFLICT ({key}) DO {action}",
                [value for row in some for value in row],
            )


def schema(bytes_type: str) -> list[str]:
    """The statements that make an empty state."""
    return [
        *(f"CREATE TABLE {name} ({of.format(bytes=bytes_type)})" for name, of in TABLES.items()),
        *(f"CREATE INDEX {name}_index ON {name} ({of})" for name, of in INDEXES.items()),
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


def digest(*parts: object) -> bytes:
    """A short id for JSON-able parts, the same in every process and release."""
    return hashlib.blake2b(json.dumps(parts).encode(), digest_size=16).digest()
