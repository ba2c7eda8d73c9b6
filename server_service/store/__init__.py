"""The server's durable state, in SQLite or PostgreSQL.

A state is named by a string: a folder, or a postgresql:// URL. Everything here blocks;
`server_service.ledger` is the asynchronous front.
"""

from pathlib import Path

from server_service.store.database import TABLES, Database
from server_service.store.errors import KeyReused, Overloaded, StateError, StoreUnavailable
from server_service.store.sqlite import FILE_NAME, Sqlite

__all__ = [
    "DEFAULT_STATE",
    "Database",
    "KeyReused",
    "Overloaded",
    "StateError",
    "StoreUnavailable",
    "connect",
    "copy",
]

DEFAULT_STATE = "truemean-state"


def connect(state: str, *, create: bool = True) -> Database:
    """Open a state. Without `create`, a folder that holds none is an error."""
    if state.startswith(("postgresql://", "postgres://")):
        try:
            from server_service.store.postgres import Postgres
        except ImportError:
            raise StateError("PostgreSQL needs: pip install 'truemean[postgres]'") from None
        return Postgres(state)
    if "://" in state or "password=" in state or not state:
        raise StateError("The state must be a folder, or a URL that starts with postgresql://.")
    folder = Path(state).expanduser()
    if not create and not (folder / FILE_NAME).exists():
        raise StateError(f"There is no truemean state in {folder}.")
    return Sqlite(folder)


def copy(source: Database, target: Database) -> None:
    """Copy a state as of one moment into an empty one, wholly or not at all."""
    with source.reading():
        tables = {table: source.execute(f"SELECT * FROM {table}") for table in TABLES}
    with target.writing():
        for table in tables:
            target.lock(table)
            if target.execute(f"SELECT 1 FROM {table} LIMIT 1"):
                raise StateError(f"{target.name} already holds a state. It was left untouched.")
        for table, rows in tables.items():
            target.put(table, rows)
