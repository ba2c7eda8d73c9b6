"""The record of what operators have done. Call all but `between` inside a transaction.

An action is written in the transaction of the change that it tells of. So the latest serial number
also tells a server whether anyone has muted, reloaded or revoked since it last looked.
"""

from typing import Literal, NamedTuple, TypeAlias

from server_service.store.database import Database, Row

Kind: TypeAlias = Literal[
    "reset", "mute", "unmute", "rotate", "revoke", "reload", "backup", "restore"
]

MOST_KEPT = 10_000


class Action(NamedTuple):
    """One row of `GET /v1/actions`. The detail is a sentence, and never holds a secret."""

    time: float
    kind: Kind
    sensor: str | None
    detail: str


def record(
    database: Database, now: float, kind: Kind, detail: str, sensor: str | None = None
) -> None:
    """Add an action. This takes a lock, so do it after taking any other."""
    database.lock("actions")
    serial = latest(database) + 1
    database.put("actions", [(serial, float(now), kind, sensor or "", detail)])
    database.execute("DELETE FROM actions WHERE serial <= ?", [serial - MOST_KEPT])


def latest(database: Database) -> int:
    """The serial number of the latest action, or 0."""
    return int(database.execute("SELECT coalesce(max(serial), 0) FROM actions")[0][0])


def after(database: Database, serial: int) -> list[Action]:
    """Those that followed the action of this number, oldest first."""
    query = "SELECT * FROM actions WHERE serial > ? ORDER BY serial"
    return [_action(row) for row in database.execute(query, [serial])]


def between(database: Database, since: float, until: float) -> list[Action]:
    """Those of a period, oldest first."""
    query = "SELECT * FROM actions WHERE time >= ? AND time <= ? ORDER BY serial"
    with database.reading():
        return [_action(row) for row in database.execute(query, [float(since), float(until)])]


def _action(row: Row) -> Action:
    _, time, kind, sensor, detail = row
    return Action(time, kind, sensor or None, detail)
