"""The state in the schema `truemean` of a PostgreSQL database, which several servers may share."""

import copy
import os
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from itertools import zip_longest
from typing import Any, Self, TypeVar

import psycopg
from psycopg.abc import PQGen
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

# A connection that is silent for this long is dropped. It outlasts a frozen server's locks.
DEADLINE_SECONDS = 15.0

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
    "target_session_attrs": "read-write",  # of several hosts, libpq would settle for a standby
}

# A server that freezes or vanishes loses its locks, and no commit is answered before it is on disk.
_SESSION = """
    SET search_path = truemean;
    SET idle_in_transaction_session_timeout = '10s';
    SET lock_timeout = '15s';
    SELECT set_config('synchronous_commit', 'on', false)
        WHERE current_setting('synchronous_commit') = 'off'
"""

_TAKE_CLAIM = (
    f"SELECT pg_try_advisory_lock({_CLAIM}), set_config('idle_session_timeout', '10s', false)"
)

T = TypeVar("T")


class _Connection(psycopg.Connection[Row]):
    """Has a deadline of its own. PostgreSQL's do not cover a commit that awaits a standby."""

    def wait(self, gen: PQGen[T], *arguments: Any, **options: Any) -> T:
        return super().wait(self._with_deadline(gen), *arguments, **options)

    def _with_deadline(self, exchange: PQGen[T]) -> PQGen[T]:
        heard = time.monotonic()
        try:
            wanted = next(exchange)
            while True:
                if ready := (yield wanted):
                    heard = time.monotonic()
                elif time.monotonic() - heard > DEADLINE_SECONDS:
                    # Not cancelled, which would show others a commit that no standby has.
                    self.close()
                    raise psycopg.OperationalError(f"no answer in {DEADLINE_SECONDS:g} s")
                wanted = exchange.send(ready)
        except StopIteration as done:
            result: T = done.value
            return result


class Postgres(Database):
    """A connection that is made again whenever it is found broken."""

    for_update = " FOR UPDATE"
    shared = True

    def __init__(self, url: str, create: bool, standby: bool) -> None:
        given = _parse(url)
        if standby and "," not in given.get("host", ""):
            given.setdefault("target_session_attrs", "any")
        # Under SQL_ASCII, text would otherwise come back as bytes.
        self._conninfo = make_conninfo("", **(_DEFAULTS | given | {"client_encoding": "utf8"}))
        self.name = _name(given)
        with self._explained():
            self._connect(create)

    def another(self) -> Self:
        other = copy.copy(self)
        other.claimed = False
        with other._explained():
            other._connect(create=False)
        return other

    def execute(self, sql: str, parameters: Sequence[object] = ()) -> list[Row]:
        with self._waiting():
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
                [(self.claimed, _)] = self.execute(_TAKE_CLAIM)
        return self.claimed

    def changed_elsewhere(self) -> bool:
        return True

    def close(self) -> None:
        self.claimed = False
        self._connection.close()

    def _connect(self, create: bool) -> None:
        with self._waiting():
            self._connection = _Connection.connect(self._conninfo, autocommit=True)
        try:
            self._run(_SESSION)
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

    def _run(self, sql: str) -> None:
        with self._waiting():
            self._connection.execute(sql, prepare=False)

    @contextmanager
    def _transaction(self, begin: str) -> Iterator[None]:
        with self._explained():
            try:
                self._run(begin)
            except psycopg.Error:
                # Nothing has been written yet, so this is the one safe moment to try again.
                self.close()
                self._connect(create=False)
                self._run(begin)
            try:
                yield
            except BaseException:
                with suppress(psycopg.Error), self._waiting():
                    self._connection.rollback()
                raise
            with self._waiting():
                self._connection.commit()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except psycopg.Error as error:
            if isinstance(error, psycopg.errors.ReadOnlySqlTransaction):
                self.close()  # the primary is now elsewhere, and the next connection looks for it
            self.claimed = self.claimed and not self._connection.closed
            cause = str(error).partition("\n")[0].rstrip(".")
            raise StoreUnavailable(f"Cannot use {self.name}: {cause}.") from None


def _name(given: Mapping[str, str]) -> str:
    """The URL less its user and options, with what the environment supplies."""
    variables = {"host": "PGHOST", "port": "PGPORT", "dbname": "PGDATABASE", "user": "PGUSER"}
    host, port, dbname, user = (given.get(k) or os.getenv(v, "") for k, v in variables.items())
    places = zip_longest(host.split(","), port.split(","), fillvalue="")
    addresses = ",".join(f"{host}:{port}" if port else host for host, port in places)
    return f"postgresql://{addresses}/{dbname or user}"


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
