"""Which problem a state belongs to. It is the one that a server last started with or reloaded.

The state keeps only an outline. Each server reads the problem from its own files, and compares.
"""

import json
from dataclasses import dataclass

from server_service.store.database import Database, damaged
from server_service.store.errors import StateError, StoreUnavailable
from server_service.store.outline import Outline
from truemean.errors import listing


class Behind(StoreUnavailable):
    """The state has moved on to a problem that this server has yet to load."""


@dataclass(frozen=True)
class Served:
    """The state's problem.

    Attributes:
        reloads: Rises whenever a server asks the others to read their files again.
        retired_sensors, retired_hosts: Those that earlier problems had, and this one has not.
    """

    reloads: int
    outline: Outline
    retired_sensors: list[str]
    retired_hosts: list[str]


def read(database: Database) -> Served | None:
    """None if no server has said yet. Call it inside a transaction."""
    for reloads, text in database.execute("SELECT reloads, outline FROM served"):
        try:
            stored = json.loads(text)
            retired = stored.pop("retired_sensors"), stored.pop("retired_hosts")
            return Served(reloads, Outline(**stored), *retired)
        except (ValueError, TypeError, KeyError):
            raise damaged(database.name, "the outline of its problem cannot be read") from None
    return None


def write(database: Database, outline: Outline, before: Served | None, announce: bool) -> None:
    """Make this the state's problem, once its sensors are in the table `sensors`."""
    sensors = {name for (name,) in database.execute("SELECT name FROM sensors")}
    hosts = {*before.outline.hosts, *before.retired_hosts} if before else set()
    stored = vars(outline) | {
        "retired_sensors": sorted(sensors - set(outline.sensors)),
        "retired_hosts": sorted(hosts - set(outline.hosts)),
    }
    reloads = (before.reloads if before else 0) + announce
    database.put("served", [(1, reloads, json.dumps(stored))])


def require_same_problem(database: Database, outline: Outline, *, in_use: bool = False) -> None:
    """Refuse a problem that is not the state's own, nor an edit of it. Call it in a transaction.

    Anything read from the same file is an edit. But containers give every problem the same path, so
    while the state is `in_use` by another server, the rows must bear that out.
    """
    served = read(database)
    if served is None or outline.resembles(theirs := served.outline):
        return
    if in_use or outline.source != theirs.source:
        raise StateError(
            f"{database.name} belongs to another problem: {theirs.source or 'one'} with the sensors"
            f" {listing(theirs.sensors)}. Fewer than half of the rows are the same. Give this"
            " problem a state of its own; or, if it is that one edited, start the server once with"
            " --replace-problem."
        )
