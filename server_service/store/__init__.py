"""The server's durable state, in SQLite or PostgreSQL.

A state is named by a string: a folder, or a postgresql:// URL. Everything here blocks;
`server_service.ledger` is the asynchronous front.
"""

from server_service.store.copies import copy, restore
from server_service.store.database import Database
from server_service.store.errors import KeyReused, Overloaded, StateError, StoreUnavailable
from server_service.store.places import DEFAULT_STATE, connect

__all__ = [
    "DEFAULT_STATE",
    "Database",
    "KeyReused",
    "Overloaded",
    "StateError",
    "StoreUnavailable",
    "connect",
    "copy",
    "restore",
]
