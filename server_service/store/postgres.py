"""The state in the schema `truemean` of a PostgreSQL database, which several servers may share."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress

import psycopg
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from server_service.store.database import (
    FORMAT,
    Database,
    Row,
    columns,
    extras,
    on_conflict,
    require_format,
    schema,
)
from server_service.store.errors import StateError, StoreUnavailable

# Keys of advisory locks.
_CREATING = int.from_bytes(b"TrMnMake")
_CLAIM = int.from_bytes(b"TrMnLead")

# Notice a database that has vanished. The URL may override these.
_DEFAULTS = {
    "application_name": "truemean",
    "connect_timeout": "5",
    "keepalives_idle": "5",
    "keepalives_interval": "2",
    "keepalives_count": "3",
    "tcp_user_timeout": "10000",
}

# A server that freezes or vanishes loses its locks, and no commit is answered before it is on disk.
_SESSION = """
    SET search_path = truemean;
    SET idle_in_transaction_session_timeout = '10s';
    SET idle_session_timeout = '10s';
    SET lock_timeout = '15s';
    SELECT set_config('synchronous_commit', 'on', false)
        WHERE current_setting('synchronous_commit') = 'off'
"""


class Postgres(Database):
    """A connection that is made again whenever it is found broken."""

    for_update = " FOR UPDATE"
    shared = True

    def __init__(self, url: str, create: bool) -> None:
        given = _parse(url)
        self._conninfo = make_conninfo("", **(_DEFAULTS | given))
        port = f":{given['port']}" if "port" in given else ""
        self.name = f"postgresql://{given.get('host', '')}{port}/{given.get('dbname', '')}"
        with self._explained():
            self._connect(create)

    def execute(self, sql: str, parameters: Sequence[object] = ()) -> list[Row]:
        cursor = self._connection.execute(sql.replace("?", "%b"), parameters, binary=True)
        return cursor.fetchall() if cursor.rownumber is not None else []

    def among(self, sql: str, keys: Sequence[object]) -> list[Row]:
        return self.execute(sql.format("= ANY(?)"), [list(keys)]) if keys else []

    def put(self, table: str, rows: Sequence[Row], *, replace: bool = True) -> None:
        # An array for each column: one statement, parsed once, whatever the number of rows.
        if rows:
            arrays = ", ".join(f"?::{kind}[]" for kind in columns(table, "BYTEA").values())
            self.execute(
                f"INSERT INTO {table} SELECT * FROM unnest({arrays}) {on_conflict(table, replace)}",
                [list(column) for column in zip(*rows, strict=True)],
            )

    def reading(self) -> AbstractContextManager[None]:
        return self._transaction("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")

    def writing(self) -> AbstractContextManager[None]:
        # At this level, what is read after waiting for a lock includes the holder's commit.
        return self._transaction("BEGIN ISOLATION LEVEL READ COMMITTED")

    def lock(self, table: str) -> None:
        self.execute(f"LOCK TABLE {table} IN EXCLUSIVE MODE")

    def claim(self) -> bool:
        if not self.claimed:
            with self.reading():
                [(self.claimed,)] = self.execute(f"SELECT pg_try_advisory_lock({_CLAIM})")
        return self.claimed

    def changed_elsewhere(self) -> bool:
        return True

    def close(self) -> None:
        self.claimed = False
        self._connection.close()

    def _connect(self, create: bool) -> None:
        self._connection = psycopg.connect(self._conninfo, autocommit=True)
        try:
            self._connection.execute(_SESSION)
            with self._connection.transaction():
                if not self._exists():
                    if not create:
                        raise StateError(f"There is no truemean state in {self.name}.")
                    self._create()
                [(found,)] = self.execute("SELECT coalesce(max(version), 0) FROM format")
                require_format(found, self.name)
                if found < FORMAT:
                    self._migrate(found)
                self._add_extras()
        except BaseException:
            self.close()
            raise

    def _exists(self) -> bool:
        self.execute("SET TRANSACTION ISOLATION LEVEL READ COMMITTED")
        self.execute(f"SELECT pg_advisory_xact_lock({_CREATING})")
        return bool(self.execute("SELECT 1 FROM pg_tables WHERE schemaname = 'truemean'"))

    def _migrate(self, found: int) -> None:
        for statement in schema("BYTEA", after=found):
            self.execute(statement)
        self.execute(f"UPDATE format SET version = {FORMAT}")

    def _add_extras(self) -> None:
        present = self.execute(
            "SELECT tablename::text FROM pg_tables WHERE schemaname = 'truemean'"
        )
        for statement in extras("BYTEA", [name for (name,) in present]):
            self.execute(statement)

    def _create(self) -> None:
        if not self.execute("SELECT 1 FROM pg_namespace WHERE nspname = 'truemean'"):
            self.execute("CREATE SCHEMA truemean")
        for statement in schema("BYTEA"):
            self.execute(statement)
        self.execute(f"CREATE TABLE format AS SELECT {FORMAT} AS version")

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[None]:
        with self._explained():
            try:
                self._connection.execute(begin)
            except psycopg.Error:
                # Nothing has been written yet, so this is the one safe moment to try again.
                self.close()
                self._connect(create=False)
                self._connection.execute(begin)
            try:
                yield
            except BaseException:
                with suppress(psycopg.Error):
                    self._connection.rollback()
                raise
            self._connection.commit()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            self.claimed = self.claimed and not self._connection.closed
            cause = str(error).partition("\n")[0].rstrip(".")
            raise StoreUnavailable(f"Cannot use {self.name}: {cause}.") from None


def _parse(url: str) -> dict[str, str]:
    # libpq's complaints quote the URL, and it takes a password's bare @ or / for an address.
    with suppress(psycopg.Error, UnicodeError):
        given = {key: str(value) for key, value in conninfo_to_dict(url).items()}
        address = given.get("host", "") + given.get("port", "") + given.get("dbname", "")
        if "@" not in address and set(given.get("port", "")) <= set("0123456789,"):
            return given
    raise StateError(
        "The PostgreSQL URL is malformed. Write postgresql://USER:PASSWORD@HOST:PORT/DATABASE,"
        " and percent-encode any @, /, ? or % in the password."
    )
