"""What is stored of each sensor's measurements. Call everything here inside a transaction.

A series belongs to a sensor's name together with its row of the matrix. So a changed row starts
a new series, and the old one lies untouched until the row is changed back.

A row of `series` holds an `ENTRY`. In format 2, the checksum of the sensor's past cells follows it,
then its trail and its recent cells. The past cells are in `windows`, which is seldom written.
"""

import math
import zlib
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from server_service.store.database import Database, Row, damaged, digest
from truemean.kinds.trail import TRAIL, Trails, blank
from truemean.problem import Problem
from truemean.statistics import RECORD, Records, Statistics, discount
from truemean.windows.timeline import Timeline

# Why a value is refused. "too_old": its time is one that runs.py or changes.py has ruled out.
CAUSES = ("not_finite", "too_large", "out_of_range", "too_old")

ENTRY = np.dtype(
    [
        ("record", RECORD),
        ("refusals", "<i8", len(CAUSES)),
        ("resets", "<i8"),
        ("half_life", "<f8"),  # the one that the record was weighted by; infinite for none
    ]
)

_TRAIL_FROM = ENTRY.itemsize + 4
_CELLS_FROM = _TRAIL_FROM + TRAIL.itemsize


@dataclass
class Entries:
    """The stored entries of some rows of the problem. Each write raises an entry's version."""

    rows: list[int]
    versions: list[int]
    entries: Records
    timeline: Timeline
    trails: Trails

    @classmethod
    def empty(cls, sensors: int, window: float | None = None) -> Self:
        """Sensors that have sent nothing."""
        entries = np.zeros(sensors, ENTRY)
        entries["record"] = Statistics.empty(sensors).records
        return cls(
            list(range(sensors)),
            [0] * sensors,
            entries,
            Timeline.empty(sensors, window),
            blank(sensors),
        )


class Series:
    """The series of one problem's sensors.

    Attributes:
        ids: Each sensor's series, by the sensor's name.
    """

    def __init__(self, database: Database, problem: Problem) -> None:
        self._database = database
        self._sensors, self._window = problem.sensors, problem.window
        # By row, the past cells last seen. They go by their checksum, so they cannot be stale.
        self._past = [(_checksum(b""), b"")] * len(problem.sensors)
        self._half_life = problem.half_life or math.inf
        self.ids = {name: series_id(problem, row) for row, name in enumerate(problem.sensors)}
        self._rows = {series: row for row, series in enumerate(self.ids.values())}

    def newer_than(self, versions: Sequence[int]) -> Entries:
        """The entries that have been written since these versions, which are given by row."""
        changed = [
            series
            for series, version in self._database.execute("SELECT id, version FROM series")
            if series in self._rows and version != versions[self._rows[series]]
        ]
        return self._unpack(self._database.among("SELECT * FROM series WHERE id {}", changed))

    def lock(self, rows: Collection[int]) -> Entries:
        """Read entries, and keep other servers off their sensors until the commit."""
        found = lock_sensors(self._database, [self._sensors[row] for row in rows])
        locked = self._unpack([stored for stored in found if stored[0] in self._rows])
        if len(locked.rows) != len(rows):
            raise damaged(self._database.name, "a sensor's statistics have vanished")
        return locked

    def write(self, locked: Entries) -> None:
        """Store entries that came from `lock`, as their next version."""
        locked.versions = [version + 1 for version in locked.versions]
        sensors = [self._sensors[row] for row in locked.rows]
        pasts = zip(locked.rows, locked.timeline.past, strict=True)
        self._write_past({row: past for row, past in pasts if past is not self._past[row][1]})
        parts = zip(
            _dumps(locked.entries), _dumps(locked.trails), locked.timeline.recent, strict=True
        )
        rows = [
            _row(self.ids[sensor], sensor, version, entry + self._past[row][0] + trail + recent)
            for row, sensor, version, (entry, trail, recent) in zip(
                locked.rows, sensors, locked.versions, parts, strict=True
            )
        ]
        self._database.put("series", rows)

    def ahead(self, rows: Iterable[int]) -> dict[int, bytes]:
        """By row, the cells that are set aside for being dated after the clock, if any."""
        ids = [self.ids[self._sensors[row]] for row in rows]
        query = "SELECT id, ahead FROM windows WHERE length(ahead) > 0 AND id {}"
        return {self._rows[series]: dump for series, dump in self._database.among(query, ids)}

    def set_ahead(self, dumps: dict[int, bytes]) -> None:
        """Replace those cells, for sensors that are locked."""
        self._write_past({row: self._past[row][1] for row in dumps}, dumps)

    def _write_past(self, pasts: dict[int, bytes], ahead: dict[int, bytes] | None = None) -> None:
        if not pasts:
            return
        ahead, rows = self.ahead(pasts) if ahead is None else ahead, []
        for row, past in pasts.items():
            sensor, self._past[row] = self._sensors[row], (_checksum(past), past)
            rows.append((self.ids[sensor], sensor, ahead.get(row, b""), past, zlib.crc32(past)))
        self._database.put("windows", rows)

    def _timeline(self, rows: list[int], dumps: list[bytes]) -> Timeline:
        sums = [dump[ENTRY.itemsize : _TRAIL_FROM] or _checksum(b"") for dump in dumps]
        stale = [row for row, due in zip(rows, sums, strict=True) if due != self._past[row][0]]
        if stale:
            ids = [self.ids[self._sensors[row]] for row in stale]
            query = "SELECT id, past FROM windows WHERE id {}"
            found: dict[bytes, bytes] = dict(self._database.among(query, ids))
            for row, series in zip(stale, ids, strict=True):
                self._past[row] = _checksum(past := found.get(series, b"")), past
            if [self._past[row][0] for row in rows] != sums:
                raise damaged(self._database.name, "a sensor's windows fail their checksum")
        recent = [dump[_CELLS_FROM:] for dump in dumps]
        return Timeline(self._window, recent, [self._past[row][1] for row in rows])

    def _unpack(self, found: list[Row]) -> Entries:
        found.sort(key=lambda stored: self._rows[stored[0]])
        entries = _entries(self._database.name, found)
        _change_half_life(entries, self._half_life)
        rows = [self._rows[stored[0]] for stored in found]
        none = blank(1).tobytes()
        tails = (stored[3][_TRAIL_FROM:_CELLS_FROM] or none for stored in found)
        trails = np.frombuffer(bytearray().join(tails), TRAIL)
        timeline = self._timeline(rows, [stored[3] for stored in found])
        return Entries(rows, [stored[2] for stored in found], entries, timeline, trails)


def start(database: Database, ids: Mapping[str, bytes]) -> None:
    """Make these sensors' series, empty, unless they exist."""
    empty = Entries.empty(1).entries.tobytes()
    rows = [_row(series, sensor, 0, empty) for sensor, series in ids.items()]
    database.put("series", rows, replace=False)


def lock_sensors(database: Database, sensors: Sequence[str]) -> list[Row]:
    """Every series of these sensors. Whoever holds them also holds the sensors' runs."""
    # By name, so that servers which disagree about a row still take turns with its runs.
    # In one order, so that they cannot deadlock.
    query = "SELECT * FROM series WHERE sensor {} ORDER BY sensor, id" + database.for_update
    return database.among(query, sensors)


def erase(database: Database, sensor: str) -> None:
    """Empty every series of a sensor, and count the reset."""
    found = lock_sensors(database, [sensor])
    blanks = Entries.empty(len(found)).entries
    blanks["resets"] = _entries(database.name, found)["resets"] + 1
    rows = [
        _row(series, sensor, version + 1, empty)
        for (series, _, version, *_), empty in zip(found, _dumps(blanks), strict=True)
    ]
    database.put("series", rows)
    database.among("DELETE FROM windows WHERE id {}", [stored[0] for stored in found])


def verify(name: str, found: Iterable[Row]) -> None:
    """Refuse rows of `series` or `windows` that are not as they were written to this state."""
    for _, sensor, _, entry, checksum in found:
        if not isinstance(entry, bytes) or zlib.crc32(entry) != checksum:
            raise damaged(name, f"the statistics of {sensor!r} fail their checksum")


def _change_half_life(entries: Records, half_life: float) -> None:
    """Under a shorter half-life, a record weighs only what its readings would have come to.

    Otherwise a year of readings would count as if all had been taken at the time of the last.
    They are taken to be evenly spread.
    """
    shortened = entries["half_life"] > half_life
    entries["half_life"] = half_life
    if shortened.any():
        records = entries["record"][shortened]
        span = np.maximum((records["newest"] - records["oldest"]) * math.log(2) / half_life, 1e-9)
        due = np.maximum(records["count"] * -np.expm1(-span) / span, 1)
        discount(records, due / np.maximum(records["weight"], due))
        entries["record"][shortened] = records


def series_id(problem: Problem, row: int) -> bytes:
    """By the columns' names, so that adding or reordering other columns changes nothing."""
    matrix = problem.matrix
    span = slice(matrix.indptr[row], matrix.indptr[row + 1])
    columns = [problem.columns[column] for column in matrix.indices[span].tolist()]
    terms = sorted(zip(columns, matrix.data[span].tolist(), strict=True))
    # Rates, held values and angles do not mix with plain samples, nor with each other.
    meaning = [problem.kind[row], problem.per[row] if problem.kind[row] == "counter" else None]
    meaning.append(None if np.isnan(problem.period[row]) else problem.period[row])
    return digest(
        problem.sensors[row], terms, *([] if meaning == ["sample", None, None] else meaning)
    )


def _row(series: bytes, sensor: str, version: int, entry: bytes) -> Row:
    return series, sensor, version, entry, zlib.crc32(entry)


def _checksum(cells: bytes) -> bytes:
    return zlib.crc32(cells).to_bytes(4)


def _dumps(entries: Records) -> list[bytes]:
    whole, size = entries.tobytes(), entries.itemsize
    return [whole[start : start + size] for start in range(0, len(whole), size)]


def _entries(name: str, found: Sequence[Row]) -> Records:
    verify(name, found)
    return np.frombuffer(bytearray().join(stored[3][: ENTRY.itemsize] for stored in found), ENTRY)
