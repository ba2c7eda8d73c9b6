"""Opens a state by its name, which is a folder or a postgresql:// URL."""

from pathlib import Path

from server_service.store.database import Database
from server_service.store.errors import StateError
from server_service.store.sqlite import Sqlite
from server_service.store.sqlite_files import FILE_NAME

DEFAULT_STATE = "truemean-state"

# What a file adds to the URL in it, as when a Kubernetes Secret is made from one.
_PADDING = " \t\r\n\ufeff"


def connect(state: str, *, create: bool = True, standby: bool = False) -> Database:
    """Open a state.

    Args:
        create: Whether to make one in a place that holds none.
        standby: Whether a read-only PostgreSQL will do, if the URL names no other.
    """
    if folder := folder_of(state):
        if not create and not (folder / FILE_NAME).exists():
            raise StateError(f"There is no truemean state in {folder}.")
        return Sqlite(folder)
    try:
        from server_service.store.postgres import Postgres
    except ImportError:
        raise StateError("PostgreSQL needs: pip install 'truemean[postgres]'") from None
    return Postgres(state.strip(_PADDING), create, standby)


def folder_of(state: str) -> Path | None:
    """The folder that this names, in full so that messages leave no doubt. None for a URL."""
    bare = state.strip(_PADDING)
    if bare.startswith(("postgresql://", "postgres://")):
        return None
    # Not quoted, since a mistyped URL may hold a password.
    if "://" in state or "password=" in state or not bare:
        raise StateError("The state must be a folder, or a URL that starts with postgresql://.")
    return Path(state).expanduser().absolute()
