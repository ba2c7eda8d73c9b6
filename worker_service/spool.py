"""A backlog on disk, which outlives the worker.

The rules this module keeps:

- A value is in the file when `append` returns, so killing the worker loses nothing.
- The run's name and numbers are in the file too, so a restart resends and nothing counts twice.
- A power cut may take the last moments' writes, which spares a memory card a sync per reading.
  The server may have seen their numbers, so each opening skips far ahead, and syncs that.
- Times are kept on the spool's own timeline, which runs on across reboots.
- A gateway's sensors share one file, with a table each: a file each would take 170 KB of memory.
"""

import math
import secrets
import sqlite3
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import chain, count
from pathlib import Path

import numpy as np

from truemean.arrays import Vector
from truemean.errors import InputError
from worker_service import clock
from worker_service.backlog import Slice, ages_of, newest_of
from worker_service.errors import SensorError

_VERSION = 2  # of a file with several sensors. With one it is 1, which any release can read.
_SCHEMA = (
    """CREATE TABLE IF NOT EXISTS spool (
        sensor TEXT NOT NULL, run TEXT NOT NULL, openings INTEGER NOT NULL,
        boot TEXT NOT NULL,         -- the system's name for its latest boot
        clock_offset REAL NOT NULL, -- the timeline less that boot's clock
        wall_offset REAL            -- the timeline less the wall clock, if that was set
    )""",
    "CREATE TABLE IF NOT EXISTS newest (sensor TEXT PRIMARY KEY, time REAL NOT NULL)",
)
_MEASUREMENTS = "(number INTEGER PRIMARY KEY, value REAL, taken REAL NOT NULL)"
_NUMBERS_PER_OPENING = 2**38  # years of writing at full speed, and 2**25 openings below 2**63
_WALL_CLOCK_IS_SET = 1.6e9  # a machine with no battery starts in 1970


class SpoolFile:
    """The SQLite file in `folder`, opened for these sensors. It closes with the last of them.

    Attributes:
        stranded: The other sensors whose measurements wait in it.
    """

    def __init__(self, folder: Path, sensors: Sequence[str], *, may_join: bool = True) -> None:
        self._path = folder / "spool.db"
        self._lock, self._users = threading.Lock(), set(sensors)
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._db = sqlite3.connect(self._path, timeout=1, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"Cannot open the spool {self._path}: {error}.") from None
        try:
            self.stranded = self._open(sensors, may_join)
        except (sqlite3.Error, InputError) as error:
            self._db.close()
            busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
            cause = "another worker is using it" if busy else error
            raise InputError(f"Cannot use the spool {self._path}: {cause}.") from None

    def _open(self, sensors: Sequence[str], may_join: bool) -> list[str]:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > _VERSION:
            raise InputError("a newer version of truemean wrote it")
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; BEGIN IMMEDIATE")
        for statement in _SCHEMA:
            db.execute(statement)
        rows: dict[str, int] = dict(db.execute("SELECT sensor, rowid FROM spool"))
        for sensor in sensors:
            if sensor not in rows:
                if rows and not may_join:
                    raise InputError(
                        f"it belongs to the sensor {next(iter(rows))!r}; "
                        "give each worker its own folder"
                    )
                rows[sensor] = len(rows) + 1
                db.execute("INSERT INTO spool VALUES (?, '', 0, '', 0, NULL)", (sensor,))
                db.execute(f"CREATE TABLE {_table(rows[sensor])} {_MEASUREMENTS}")
            _reopen(db, rows[sensor])
        db.execute(f"PRAGMA user_version = {1 if len(rows) == 1 else _VERSION}")
        db.commit()
        db.execute("PRAGMA synchronous = NORMAL")
        others = (sensor for sensor in rows if sensor not in self._users)
        return [s for s in others if db.execute(f"SELECT 1 FROM {_table(rows[s])}").fetchone()]

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """The connection, for one thread at a time."""
        try:
            with self._lock, self._db:
                yield self._db
        except sqlite3.Error as error:
            raise SensorError(f"The spool {self._path} failed: {error}.") from None

    def release(self, sensor: str) -> None:
        """Note that a sensor has done with the file."""
        with self._lock:
            self._users.discard(sensor)
            if not self._users:
                self._db.close()


class Spool:
    """One sensor's backlog, in a folder of its own or a shared file. Calls must not overlap."""

    def __init__(self, folder: Path | SpoolFile, sensor: str) -> None:
        if not isinstance(folder, SpoolFile):
            folder = SpoolFile(folder, [sensor], may_join=False)
        self._file, self._sensor = folder, sensor
        with self._file.transaction() as db:
            row, run, openings, offset, wall = db.execute(
                "SELECT rowid, run, openings, clock_offset, wall_offset FROM spool"
                " WHERE sensor = ?",
                (sensor,),
            ).fetchone()
            self._table = _table(row)
            self.run: str = run
            self.end: int = (openings - 1) * _NUMBERS_PER_OPENING
            self.first = self._lowest(db, 0)
            self._held: int = db.execute(f"SELECT count(*) FROM {self._table}").fetchone()[0]
            self._offset: float = offset
            self._wall_offset: float | None = wall
            newest = db.execute("SELECT time FROM newest WHERE sensor = ?", (sensor,)).fetchone()
            self.newest: float = newest[0] if newest else -math.inf
            self._note_wall_clock(db)

    def __len__(self) -> int:
        return self._held

    def append(self, value: float) -> None:
        self.extend(np.array([value]))

    def extend(self, values: Vector, times: Vector | None = None) -> None:
        taken = np.full(len(values), self._now()) - ages_of(times)
        rows = zip(count(self.end), values.tolist(), taken.tolist())
        newest = newest_of(times, self.newest)
        with self._file.transaction() as db:
            db.executemany(f"INSERT INTO {self._table} VALUES (?, ?, ?)", rows)
            if newest > self.newest:
                db.execute("REPLACE INTO newest VALUES (?, ?)", (self._sensor, newest))
            self._note_wall_clock(db)
        self.end += len(values)
        self._held += len(values)
        self.newest = newest

    def read(self, start: int, most: int) -> Slice:
        with self._file.transaction() as db:
            start = self._lowest(db, start)
            rows = db.execute(
                f"SELECT value, taken FROM {self._table} WHERE number BETWEEN ? AND ?"
                " ORDER BY number",
                (start, start + most - 1),
            )
            # SQLite keeps NaN as NULL, which NumPy turns back.
            entries = np.fromiter(chain.from_iterable(rows), np.float64)
        return Slice(start, entries[0::2], np.maximum(self._now() - entries[1::2], 0))

    def discard_below(self, number: int) -> None:
        with self._file.transaction() as db:
            gone = db.execute(f"DELETE FROM {self._table} WHERE number < ?", (number,)).rowcount
            first = self._lowest(db, 0)
        self._held, self.first = self._held - gone, first

    def close(self) -> None:
        self._file.release(self._sensor)

    def _lowest(self, db: sqlite3.Connection, start: int) -> int:
        query = f"SELECT coalesce(min(number), ?) FROM {self._table} WHERE number >= ?"
        return int(db.execute(query, (self.end, start)).fetchone()[0])

    def _now(self) -> float:
        return clock.now() + self._offset

    def _note_wall_clock(self, db: sqlite3.Connection) -> None:
        """Follow the wall clock's steps, for it alone can say how long the machine was off."""
        offset, noted = self._now() - time.time(), self._wall_offset
        if time.time() > _WALL_CLOCK_IS_SET and (noted is None or abs(offset - noted) > 1):
            db.execute("UPDATE spool SET wall_offset = ? WHERE sensor = ?", (offset, self._sensor))
            self._wall_offset = offset


def _table(row: int) -> str:
    """The table of measurements for this row of `spool`."""
    return "measurements" if row == 1 else f"measurements_{row}"


def _reopen(db: sqlite3.Connection, row: int) -> None:
    """Count one more opening of a sensor's backlog, and carry its timeline over any reboot."""
    query = "SELECT run, boot, clock_offset, wall_offset FROM spool WHERE rowid = ?"
    run, boot, offset, wall = db.execute(query, (row,)).fetchone()
    (latest,) = db.execute(f"SELECT max(taken) FROM {_table(row)}").fetchone()
    if latest is None:  # nothing to resend, so a new run is safe even on a disk image
        run = secrets.token_hex(16)
    elif boot != _boot():
        offset = _resumed(latest, wall) - clock.now()
    db.execute(
        "UPDATE spool SET run = ?, openings = openings + 1, boot = ?, clock_offset = ?"
        " WHERE rowid = ?",
        (run, _boot(), offset, row),
    )


def _resumed(latest: float, wall_offset: float | None) -> float:
    """The time on the timeline after a reboot. In doubt, take readings for older, never newer."""
    at_least = latest + clock.now()
    return at_least if wall_offset is None else max(at_least, time.time() + wall_offset)


def _boot() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return f"{time.time() - clock.now():.0f}"  # when the clock started
