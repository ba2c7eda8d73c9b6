"""A backlog on disk, which outlives the worker.

The rules this module keeps:

- A value is in the file when `append` returns, so killing the worker loses nothing.
- The run's name and numbers are in the file too, so a restart resends and nothing counts twice.
- A power cut may take the last moments' writes, which spares a memory card a sync per reading.
  The server may have seen their numbers, so each opening skips far ahead, and syncs that.
- Times are kept on the spool's own timeline, which runs on across reboots.
"""

import secrets
import sqlite3
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, count, repeat
from pathlib import Path

import numpy as np

from truemean.arrays import Vector
from truemean.errors import InputError
from worker_service import clock
from worker_service.backlog import Slice
from worker_service.errors import SensorError

_VERSION = 1
_SCHEMA = (
    """CREATE TABLE spool (
        sensor TEXT NOT NULL, run TEXT NOT NULL, openings INTEGER NOT NULL,
        boot TEXT NOT NULL,         -- the system's name for its latest boot
        clock_offset REAL NOT NULL, -- the timeline less that boot's clock
        wall_offset REAL            -- the timeline less the wall clock, if that was set
    )""",
    "CREATE TABLE measurements (number INTEGER PRIMARY KEY, value REAL, taken REAL NOT NULL)",
    f"PRAGMA user_version = {_VERSION}",
)
_NUMBERS_PER_OPENING = 2**38  # years of writing at full speed, and 2**25 openings below 2**63
_WALL_CLOCK_IS_SET = 1.6e9  # a machine with no battery starts in 1970


class Spool:
    """One sensor's backlog, as an SQLite file in `folder`. Calls must not overlap."""

    def __init__(self, folder: Path, sensor: str) -> None:
        self._path = folder / "spool.db"
        try:
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            self._db = sqlite3.connect(self._path, timeout=1, check_same_thread=False)
        except (OSError, sqlite3.Error) as error:
            raise InputError(f"Cannot open the spool {self._path}: {error}.") from None
        try:
            self._open(sensor)
        except (sqlite3.Error, InputError) as error:
            self._db.close()
            busy = getattr(error, "sqlite_errorcode", None) == sqlite3.SQLITE_BUSY
            cause = "another worker is using it" if busy else error
            raise InputError(f"Cannot use the spool {self._path}: {cause}.") from None

    def _open(self, sensor: str) -> None:
        db = self._db
        db.execute("PRAGMA locking_mode = EXCLUSIVE")
        (version,) = db.execute("PRAGMA user_version").fetchone()
        if version > _VERSION:
            raise InputError("a newer version of truemean wrote it")
        db.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; BEGIN IMMEDIATE")
        if not version:
            for statement in _SCHEMA:
                db.execute(statement)
            db.execute("INSERT INTO spool VALUES (?, '', 0, '', 0, NULL)", (sensor,))

        owner, run, openings, boot, offset, wall = db.execute("SELECT * FROM spool").fetchone()
        if owner != sensor:
            raise InputError(f"it belongs to the sensor {owner!r}; give each sensor its own folder")
        held, first, latest = db.execute(
            "SELECT count(*), min(number), max(taken) FROM measurements"
        ).fetchone()
        # With nothing to resend, a new run is safe even if the file came from a disk image.
        self.run: str = run if held else secrets.token_hex(16)
        self._held: int = held
        self.end: int = openings * _NUMBERS_PER_OPENING
        self.first: int = first if held else self.end
        self._wall_offset: float | None = wall
        self._offset: float = offset
        if held and boot != _boot():
            self._offset = _resumed(latest, wall) - clock.now()
        db.execute(
            "UPDATE spool SET run = ?, openings = openings + 1, boot = ?, clock_offset = ?",
            (self.run, _boot(), self._offset),
        )
        self._note_wall_clock()
        db.commit()
        db.execute("PRAGMA synchronous = NORMAL")

    def __len__(self) -> int:
        return self._held

    def append(self, value: float) -> None:
        self.extend(np.array([value]))

    def extend(self, values: Vector) -> None:
        rows = zip(count(self.end), values.tolist(), repeat(self._now()))
        with self._transaction() as db:
            db.executemany("INSERT INTO measurements VALUES (?, ?, ?)", rows)
            self._note_wall_clock()
        self.end += len(values)
        self._held += len(values)

    def read(self, start: int, most: int) -> Slice:
        with self._transaction() as db:
            start = self._lowest(start)
            rows = db.execute(
                "SELECT value, taken FROM measurements WHERE number BETWEEN ? AND ?"
                " ORDER BY number",
                (start, start + most - 1),
            )
            # SQLite keeps NaN as NULL, which NumPy turns back.
            entries = np.fromiter(chain.from_iterable(rows), np.float64)
        return Slice(start, entries[0::2], np.maximum(self._now() - entries[1::2], 0))

    def discard_below(self, number: int) -> None:
        with self._transaction() as db:
            gone = db.execute("DELETE FROM measurements WHERE number < ?", (number,)).rowcount
            first = self._lowest(0)
        self._held, self.first = self._held - gone, first

    def close(self) -> None:
        self._db.close()

    def _lowest(self, start: int) -> int:
        query = "SELECT coalesce(min(number), ?) FROM measurements WHERE number >= ?"
        return int(self._db.execute(query, (self.end, start)).fetchone()[0])

    def _now(self) -> float:
        return clock.now() + self._offset

    def _note_wall_clock(self) -> None:
        """Follow the wall clock's steps, for it alone can say how long the machine was off."""
        offset, noted = self._now() - time.time(), self._wall_offset
        if time.time() > _WALL_CLOCK_IS_SET and (noted is None or abs(offset - noted) > 1):
            self._db.execute("UPDATE spool SET wall_offset = ?", (offset,))
            self._wall_offset = offset

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        try:
            with self._db:
                yield self._db
        except sqlite3.Error as error:
            raise SensorError(f"The spool {self._path} failed: {error}.") from None


def _resumed(latest: float, wall_offset: float | None) -> float:
    """The time on the timeline after a reboot. In doubt, take readings for older, never newer."""
    at_least = latest + clock.now()
    return at_least if wall_offset is None else max(at_least, time.time() + wall_offset)


def _boot() -> str:
    try:
        return Path("/proc/sys/kernel/random/boot_id").read_text().strip()
    except OSError:
        return f"{time.time() - clock.now():.0f}"  # when the clock started
