"""Mutes: stretches of time for which an operator has taken a sensor out of service.

The rules that a mute brings:

- A reading taken during one is acknowledged and counted, and enters no statistic.
- An answer leaves out each sensor that is muted at the end of the time that the answer is for.
"""

from collections import defaultdict
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from server_service.store import actions
from server_service.store.database import Database, digest
from truemean.arrays import Mask, Vector
from truemean.files.times import moment
from truemean.problem import Problem

MOST_PER_SENSOR = 100  # past ones are kept for late readings, and for tracks of the past


class Mute(NamedTuple):
    """One row of `GET /v1/mutes`."""

    sensor: str
    reason: str
    since: float
    until: float


class Mutes:
    """The mutes of one problem's sensors, past and present."""

    def __init__(self, problem: Problem, mutes: Iterable[Mute] = ()) -> None:
        known, self._sensors = set(problem.sensors), len(problem.sensors)
        self._all = [each for each in mutes if each.sensor in known]
        self._rows = np.array([problem.row(each.sensor) for each in self._all], np.intp)
        self._since = np.array([each.since for each in self._all])
        self._until = np.array([each.until for each in self._all])
        self._by_row: dict[int, list[Mute]] = defaultdict(list)
        for row, each in zip(self._rows.tolist(), self._all, strict=True):
            self._by_row[row].append(each)

    def active(self, time: float) -> list[Mute]:
        """Those in force at this time."""
        return [self._all[k] for k in np.flatnonzero(self._holding(time)).tolist()]

    def rows_at(self, time: float) -> Mask:
        """For each row, whether it is muted at this time."""
        muted = np.zeros(self._sensors, dtype=bool)
        muted[self._rows[self._holding(time)]] = True
        return muted

    def cover(self, row: int, times: float | Vector) -> Mask | None:
        """Which of these times fall within the sensor's mutes; None if none does."""
        if row not in self._by_row:
            return None
        covered = np.zeros(np.shape(times), dtype=bool)
        for each in self._by_row[row]:
            covered |= (each.since <= times) & (times < each.until)
        return covered if covered.any() else None

    def _holding(self, time: float) -> Mask:
        return (self._since <= time) & (time < self._until)


def read(database: Database, problem: Problem) -> Mutes:
    """Call it inside a transaction."""
    query = "SELECT sensor, reason, began, ended FROM mutes ORDER BY began"
    return Mutes(problem, map(Mute._make, database.execute(query)))


def begin(database: Database, sensor: str, reason: str, now: float, until: float) -> Mute:
    """Mute a sensor. If it is muted already, that mute gets the new reason and end."""
    with database.writing():
        current = _unfinished(database, sensor, now)
        mute = Mute(sensor, reason, min(current.since, now) if current else now, until)
        database.execute("DELETE FROM mutes WHERE sensor = ? AND ended > ?", [sensor, now])
        database.put("mutes", [(digest(sensor, mute.since), *mute)])
        database.execute(
            "DELETE FROM mutes WHERE sensor = ? AND began < (SELECT began FROM mutes"
            f" WHERE sensor = ? ORDER BY began DESC LIMIT 1 OFFSET {MOST_PER_SENSOR - 1})",
            [sensor, sensor],
        )
        actions.record(database, now, "mute", f"Until {moment(round(until))}: {reason}", sensor)
    return mute


def end(database: Database, sensor: str, now: float) -> None:
    """End a sensor's mute, if it has one."""
    with database.writing():
        if mute := _unfinished(database, sensor, now):
            update = "UPDATE mutes SET ended = ? WHERE sensor = ? AND ended > ?"
            database.execute(update, [now, sensor, now])
            actions.record(database, now, "unmute", f"It was muted for: {mute.reason}", sensor)


def _unfinished(database: Database, sensor: str, now: float) -> Mute | None:
    database.lock("mutes")
    query = "SELECT sensor, reason, began, ended FROM mutes WHERE sensor = ? AND ended > ?"
    return next(map(Mute._make, database.execute(query, [sensor, now])), None)
