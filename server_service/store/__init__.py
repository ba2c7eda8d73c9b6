"""The server's durable state, in SQLite or PostgreSQL.

A state is named by a string: a folder, or a postgresql:// URL. Everything here blocks;
`server_service.ledger` is the asynchronous front.
"""

from pathlib import Path

from server_service.store import series
from server_service.store.database import TABLES, Database, occupied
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
    """Open a state. Without `create`, a place that holds none is an error."""
    if _is_url(state):
        return _postgres(state, create)
    folder = Path(state).expanduser()
    if not create and not (folder / FILE_NAME).exists():
        raise StateError(f"There is no truemean state in {folder}.")
    return Sqlite(folder)


def copy(source: Database, destination: str) -> str:
    """Copy a state as of one moment to a new place, wholly or not at all. Returns its name."""
    with source.reading():
        tables = {table: source.execute(f"SELECT * FROM {table}") for table in TABLES}
    series.verify(source.name, [*tables["series"], *tables["windows"]])
    if not _is_url(destination):
        with Sqlite(Path(destination).expanduser(), seed=tables) as made:
            return made.name
    with connect(destination) as target, target.writing():
        for table, rows in tables.items():
            target.lock(table)
            if target.execute(f"SELECT 1 FROM {table} LIMIT 1"):
                raise occupied(target.name)
            target.put(table, rows)
    return target.name


def _is_url(state: str) -> bool:
    if state.startswith(("postgresql://", "postgres://")):
        return True
    # Not quoted, since a mistyped URL may hold a password.
    if "://" in state or "password=" in state or not state:
        raise StateError("The state must be a folder, or a URL that starts with postgresql://.")
    return False


def _postgres(url: str, create: bool) -> Database:
    try:
        from server_service.store.postgres import Postgres
    except ImportError:
        raise StateError("PostgreSQL needs: pip install 'truemean[postgres]'") from None
    return Postgres(url, create)
