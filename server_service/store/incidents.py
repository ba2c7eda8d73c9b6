"""The incidents. Each sensor has a limit of its own, so one that flaps displaces no other's.

An incident is known by its sensor, kind and start. A missing figure is stored as ∞.
"""

import math
from collections.abc import Mapping, Sequence

from server_service.store import events, notices
from server_service.store.database import Database, Row, digest
from server_service.store.notices import Event
from truemean.tracking.incidents import Incident

MOST_PER_SENSOR = 1000


def write(database: Database, incidents: Sequence[Incident], now: float, notify: bool) -> bool:
    """Add or replace these, unless another server has the lead. Returns whether it did.

    With `notify`, the starts and ends that this stores are queued for the webhook.
    """
    rows = {row[0]: row for row in map(_row, incidents)}
    with database.writing():
        if not database.claimed:
            return False
        if notify:
            notices.add(database, _events(database, rows), now)
        database.put("incidents", list(rows.values()))
        for sensor in {each.sensor for each in incidents if each.until is not None}:
            database.execute(
                "DELETE FROM incidents WHERE sensor = ? AND ended < ? AND began <"
                " (SELECT began FROM incidents WHERE sensor = ?"
                f" ORDER BY began DESC LIMIT 1 OFFSET {MOST_PER_SENSOR - 1})",
                [sensor, math.inf, sensor],
            )
    return True


def read(
    database: Database, since: float, until: float, sensor: str | None, most: int | None
) -> list[Incident]:
    """Those that overlap a period, oldest first. Of too many, the open and the latest."""
    query = "SELECT * FROM incidents WHERE ended >= ? AND began <= ?"
    parameters: list[object] = [float(since), float(until)]
    if sensor is not None:
        query, parameters = f"{query} AND sensor = ?", [*parameters, sensor]
    if most is not None:
        query += f" ORDER BY ended DESC, began DESC LIMIT {most:d}"
    with database.reading():
        found = [_incident(row) for row in database.execute(query, parameters)]
    return sorted(found, key=lambda each: (each.since, each.sensor, each.kind))


def _events(database: Database, rows: Mapping[bytes, Row]) -> list[tuple[str, Event]]:
    """In the order in which they happened."""
    stored = database.among("SELECT id, ended FROM incidents WHERE id {}", list(rows))
    was_open = {key: math.isinf(ended) for key, ended in stored}
    found = [
        each
        for key, row in rows.items()
        for each in events.of_incident(_incident(row), was_open.get(key))
    ]
    return sorted(found, key=lambda each: _noticed(each[1]["incident"]))


def _noticed(incident: dict[str, float]) -> float:
    return max(incident["named"], incident["until"] or 0)


def _row(each: Incident) -> Row:
    until, size = (math.inf if x is None else float(x) for x in (each.until, each.size))
    key = digest(each.sensor, each.kind, each.since)
    return key, each.sensor, each.kind, each.since, each.named, until, size


def _incident(row: Row) -> Incident:
    _, sensor, kind, since, named, *rest = row
    return Incident(sensor, kind, since, named, *(None if math.isinf(x) else x for x in rest))
