"""What is stored of each sensor's measurements.

A series belongs to a sensor's name together with its row of the matrix. So a changed row starts
a new series, and the old one lies untouched until the row is changed back.
"""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from server_service.store.database import Database, Row, damaged, digest
from truemean.errors import InputError, did_you_mean
from truemean.problem import Problem
from truemean.statistics import RECORD, Records, Statistics

# Why a value is refused. "too_old": it may have been counted in a run that has been forgotten.
CAUSES = ("not_finite", "too_large", "out_of_range", "too_old")

ENTRY = np.dtype([("record", RECORD), ("refusals", "<i8", len(CAUSES)), ("resets", "<i8")])


@dataclass
class Entries:
    """The stored entries of some rows of the problem. Each write raises an entry's version."""

    rows: list[int]
    versions: list[int]
    entries: Records

    @classmethod
    def empty(cls, sensors: int) -> Self:
        """Sensors that have sent nothing."""
        entries = np.zeros(sensors, ENTRY)
        entries["record"] = Statistics.empty(sensors).records
        return cls(list(range(sensors)), [0] * sensors, entries)


class Series:
    """The series of one problem's sensors. Call the methods inside a transaction."""

    def __init__(self, database: Database, problem: Problem) -> None:
        self._database = database
        self._sensors = problem.sensors
        self._ids = [_series_id(problem, row) for row in range(len(problem.sensors))]
        self._rows = {series: row for row, series in enumerate(self._ids)}

    def register(self) -> list[str]:
        """Start the series that are missing. Returns the sensors whose rows have changed."""
        stored = dict(self._database.execute("SELECT id, sensor FROM series"))
        missing = sorted(self._rows.keys() - stored.keys())
        sensors = [self._sensors[self._rows[series]] for series in missing]
        blank = Entries.empty(1).entries.tobytes()
        rows = [_row(*names, 0, blank) for names in zip(missing, sensors, strict=True)]
        self._database.put("series", rows, replace=False)
        return sorted(set(sensors).intersection(stored.values()))

    def newer_than(self, versions: Sequence[int]) -> Entries:
        """The entries that have been written since these versions, which are given by row."""
        changed = [
            series
            for series, version in self._database.execute("SELECT id, version FROM series")
            if series in self._rows and version != versions[self._rows[series]]
        ]
        return self._unpack(self._database.select("SELECT * FROM series WHERE id IN ({})", changed))

    def lock(self, rows: Sequence[int]) -> Entries:
        """Read entries, and keep other servers off their sensors until the commit."""
        # By name, so that servers which disagree about a row still take turns with its runs.
        # In one order, so that they cannot deadlock.
        query = "SELECT * FROM series WHERE sensor IN ({}) ORDER BY id" + self._database.for_update
        found = self._database.select(query, [self._sensors[row] for row in rows])
        locked = self._unpack([stored for stored in found if stored[0] in self._rows])
        if len(locked.rows) != len(rows):
            raise damaged(self._database.name, "a sensor's statistics have vanished")
        return locked

    def write(self, locked: Entries) -> None:
        """Store entries that came from `lock`, as their next version."""
        locked.versions = [version + 1 for version in locked.versions]
        rows = [
            _row(self._ids[row], self._sensors[row], version, entry.tobytes())
            for row, version, entry in zip(
                locked.rows, locked.versions, locked.entries, strict=True
            )
        ]
        self._database.put("series", rows)

    def _unpack(self, found: list[Row]) -> Entries:
        found.sort(key=lambda stored: self._rows[stored[0]])
        return Entries(
            [self._rows[stored[0]] for stored in found],
            [stored[2] for stored in found],
            _entries(self._database, found),
        )


def reset(database: Database, sensor: str) -> None:
    """Forget a sensor's measurements. Its runs stay, so that a resent batch is still known."""
    with database.writing():
        query = "SELECT * FROM series WHERE sensor = ? ORDER BY id" + database.for_update
        found = database.execute(query, [sensor])
        if not found:
            known = [name for (name,) in database.execute("SELECT sensor FROM series")]
            raise InputError(f"No sensor is named {sensor!r}.{did_you_mean(sensor, known)}")
        blanks = Entries.empty(len(found)).entries
        blanks["resets"] = _entries(database, found)["resets"] + 1
        rows = [
            _row(series, sensor, version + 1, blank.tobytes())
            for (series, _, version, *_), blank in zip(found, blanks, strict=True)
        ]
        database.put("series", rows)


def _series_id(problem: Problem, row: int) -> bytes:
    """By the columns' names, so that adding or reordering other columns changes nothing."""
    matrix = problem.matrix
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    columns = [problem.columns[column] for column in matrix.indices[span].tolist()]
    terms = sorted(zip(columns, matrix.data[span].tolist(), strict=True))
    return digest(problem.sensors[row], terms)


def _row(series: bytes, sensor: str, version: int, entry: bytes) -> Row:
    return series, sensor, version, entry, zlib.crc32(entry)


def _entries(database: Database, found: Sequence[Row]) -> Records:
    for _, sensor, _, entry, checksum in found:
        if not isinstance(entry, bytes) or zlib.crc32(entry) != checksum:
            raise damaged(database.name, f"the statistics of {sensor!r} fail their checksum")
    return np.frombuffer(bytearray().join(stored[3] for stored in found), ENTRY)
