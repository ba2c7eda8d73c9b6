"""The events that wait for the webhook. Only the leading server adds to them.

The rules this module keeps:

- An event is stored in the transaction of the change that it tells of, and stays until it is sent.
- Events go out in order, but for those of a subject that flaps. These are held, and then go out
  together, in order among themselves. A subject is one sensor, or one status.
"""

import json
import logging
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

from server_service.store.database import Database

Event: TypeAlias = dict[str, Any]

# A subject flaps once it has had so many events in so many seconds. One fault makes at most six:
# a start and an end for each of three symptoms.
FLAP_EVENTS, FLAP_SECONDS = 6, 600.0
# Its events are then held for this long, and twice as long each time that it goes on.
FIRST_HOLD_SECONDS, LONGEST_HOLD_SECONDS = 60.0, 900.0
MOST_KEPT = 100_000
_MOST_IN_A_POST = 1000
_KEEP_SECONDS = 3600  # once sent, to tell who flaps

log = logging.getLogger(__name__)


class Due(NamedTuple):
    """The events for one post: a single one, or some that were held together."""

    serials: list[int]
    events: list[Event]


def add(database: Database, events: Sequence[tuple[str, Event]], now: float) -> None:
    """Queue events, each with its subject. Call it inside a transaction."""
    if not events:
        return
    database.lock("notices")
    [(serial,)] = database.execute("SELECT coalesce(max(serial), 0) FROM notices")
    for subject, event in events:
        serial, body = serial + 1, json.dumps({"id": uuid.uuid4().hex, "time": now} | event)
        database.put("notices", [(serial, subject, now, _hold(database, subject, now), 0, body)])
    _trim(database, serial, now)


def add_status(database: Database, subject: str, event: Event, now: float) -> bool:
    """Queue a status, unless it is the last one queued. Returns whether this server leads."""
    query = "SELECT body FROM notices WHERE subject = ? ORDER BY serial DESC LIMIT 1"
    with database.writing():
        if not database.claimed:
            return False
        last = [json.loads(body)["status"] for (body,) in database.execute(query, [subject])]
        if (previous := last[0] if last else "waiting") != event["status"]:
            add(database, [(subject, event | {"previous": previous})], now)
    return True


def due(database: Database, now: float) -> Due | None:
    """What is to be posted next, if anything."""
    # A hold that ends further off than the longest was dated by a clock that has been set back.
    first = (
        "SELECT serial, subject, held, body FROM notices WHERE sent = 0"
        " AND (held <= ? OR held > ?) ORDER BY serial LIMIT 1"
    )
    alike = (
        "SELECT serial, subject, held, body FROM notices WHERE sent = 0 AND subject = ?"
        f" AND held = ? ORDER BY serial LIMIT {_MOST_IN_A_POST}"
    )
    with database.reading():
        if not (found := database.execute(first, [now, now + 2 * LONGEST_HOLD_SECONDS])):
            return None
        if found[0][2]:
            found = database.execute(alike, found[0][1:3])
    return Due([row[0] for row in found], [json.loads(row[3]) for row in found])


def mark_sent(database: Database, serials: Sequence[int]) -> None:
    """Say that the receiver has taken these."""
    with database.writing():
        for serial in serials:
            database.execute("UPDATE notices SET sent = 1 WHERE serial = ?", [serial])


def waiting(database: Database) -> int:
    """How many events have yet to be sent, held ones included."""
    with database.reading():
        return int(database.execute("SELECT count(*) FROM notices WHERE sent = 0")[0][0])


def _hold(database: Database, subject: str, now: float) -> float:
    """Until when a new event of this subject is to be held; 0 if it is not."""
    query = "SELECT time, held FROM notices WHERE subject = ? ORDER BY serial DESC LIMIT ?"
    latest = database.execute(query, [subject, FLAP_EVENTS])
    if (last_hold := float(latest[0][1]) if latest else 0.0) > now:
        return last_hold
    if len(latest) < FLAP_EVENTS or not 0 <= now - latest[-1][0] < FLAP_SECONDS:
        return 0.0
    if not last_hold:
        return now + FIRST_HOLD_SECONDS
    query = "SELECT min(time) FROM notices WHERE subject = ? AND held = ?"
    [(began,)] = database.execute(query, [subject, last_hold])
    return now + min(2 * (last_hold - float(began)), LONGEST_HOLD_SECONDS)


def _trim(database: Database, newest: int, now: float) -> None:
    """Each subject's last event stays, since it holds the status that was last told."""
    older = "serial NOT IN (SELECT max(serial) FROM notices GROUP BY subject)"
    beyond = newest - MOST_KEPT
    query = f"SELECT count(*) FROM notices WHERE sent = 0 AND serial <= ? AND {older}"
    if lost := database.execute(query, [beyond])[0][0]:
        log.error("The webhook is %d events behind, so the oldest %d are lost.", MOST_KEPT, lost)
    database.execute(
        f"DELETE FROM notices WHERE (serial <= ? OR (sent = 1 AND time < ?)) AND {older}",
        [beyond, now - _KEEP_SECONDS],
    )
