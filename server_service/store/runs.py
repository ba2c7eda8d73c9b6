"""Exactly-once delivery: each run's high-water mark, and each idempotency key.

The rules this module keeps:

- A sensor has a pool of runs and a pool of keys, and neither outgrows `MAX_RUNS`.
- To make room, the longest idle is forgotten, but never before `RETENTION`: the newcomer waits.
- A run's values from before its *horizon* are refused. A run that the pool does not know may be a
  forgotten one, so its horizon is the last moment that any forgotten run was heard from.
"""

import hashlib
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from server_service.store.batch import Batch
from server_service.store.database import Database, digest
from server_service.store.errors import KeyReused, Overloaded

MAX_RUNS = 10_000
RETENTION = 600  # seconds

_MINUTE = 60


class Novelty(NamedTuple):
    """How much of a batch is new."""

    duplicates: int = 0  # this many leading values were settled before
    next_sequence: int = 0
    horizon: float = 0.0  # values taken before this time are to be refused; 0 if none are


@dataclass(slots=True)
class _Run:
    pool: bytes
    mark: int  # for a key, a hash of its values
    horizon: float


class Runs:
    """The runs and keys of some batches, within a transaction that has locked their sensors."""

    def __init__(self, database: Database, batches: Sequence[Batch], now: float) -> None:
        self._database, self._now = database, now
        named = (batch for batch in batches if batch.run or batch.key)
        self._ids = {batch: digest(batch.sensor, batch.run, batch.key) for batch in named}
        query = "SELECT id, pool, mark, horizon FROM runs WHERE id {}"
        found = database.among(query, list(set(self._ids.values())))
        self._runs = {run: _Run(*rest) for run, *rest in found}
        self._used: set[bytes] = set()

        newcomers = defaultdict(set)
        for batch, name in self._ids.items():
            if name not in self._runs and len(batch.values):
                newcomers[_pool(batch.sensor, keys=bool(batch.key))].add(name)
        self._room = {pool: self._make_room(pool, len(runs)) for pool, runs in newcomers.items()}

    def settle(self, batch: Batch) -> Novelty:
        """Move the batch's mark. Raises `Overloaded` or `KeyReused`, and then changes nothing."""
        if not (batch.run or batch.key):
            return Novelty()
        name, size = self._ids[batch], len(batch.values)
        known = self._runs.get(name)
        if not size:
            return Novelty(next_sequence=known.mark if known and batch.run else 0)
        run = self._runs[name] = known or self._admit(batch)
        self._used.add(name)
        if batch.key:
            mark = int.from_bytes(hashlib.sha256(batch.values.tobytes()).digest()[:7])
            if known and known.mark != mark:
                raise KeyReused("This idempotency key was used before, with other values.")
            run.mark = mark
            return Novelty(duplicates=size if known else 0)
        duplicates = min(max(run.mark - batch.sequence, 0), size)
        run.mark = max(run.mark, batch.sequence + size)
        return Novelty(duplicates, run.mark, run.horizon)

    def write(self) -> None:
        """Store the marks that `settle` moved."""
        # Rounded up by over a minute: the index seldom changes, and a slow resend is covered.
        used = (int(self._now) // _MINUTE + 2) * _MINUTE
        runs = ((name, self._runs[name]) for name in self._used)
        rows = [(name, run.pool, run.mark, used, run.horizon) for name, run in runs]
        self._database.put("runs", rows)

    def _admit(self, batch: Batch) -> _Run:
        pool = _pool(batch.sensor, keys=bool(batch.key))
        if self._room[pool] <= 0:
            raise Overloaded(
                f"Sensor {batch.sensor!r} has used {MAX_RUNS:,}"
                f" {'idempotency keys' if batch.key else 'runs'} within about"
                f" {RETENTION // _MINUTE} minutes, which is the limit. Retry later."
            )
        self._room[pool] -= 1
        return _Run(pool, 0, float(self._horizon(pool)))

    def _make_room(self, pool: bytes, wanted: int) -> int:
        execute = self._database.execute
        [(size,)] = execute("SELECT count(*) FROM runs WHERE pool = ?", [pool])
        room: int = MAX_RUNS - size
        if room >= wanted:
            return room
        idle = execute(
            "SELECT id, used FROM runs WHERE pool = ? AND used <= ? ORDER BY used LIMIT ?",
            [pool, int(self._now) - RETENTION, wanted - room + len(self._runs)],
        )
        forgotten = {run: used for run, used in idle if run not in self._runs}
        forgotten = dict(list(forgotten.items())[: wanted - room])
        if forgotten:
            self._database.among("DELETE FROM runs WHERE id {}", list(forgotten))
            self._database.put("pools", [(pool, max(self._horizon(pool), *forgotten.values()))])
        return room + len(forgotten)

    def _horizon(self, pool: bytes) -> int:
        found = self._database.execute("SELECT horizon FROM pools WHERE id = ?", [pool])
        return int(found[0][0]) if found else 0


def refuse_before(database: Database, sensors: Sequence[str], now: float) -> None:
    """Move the horizon of every run that these locked sensors have at present."""
    for sensor in sensors:
        update = "UPDATE runs SET horizon = ? WHERE pool = ?"
        database.execute(update, [now, _pool(sensor, keys=False)])


def _pool(sensor: str, *, keys: bool) -> bytes:
    return digest(sensor, "keys" if keys else "runs")
