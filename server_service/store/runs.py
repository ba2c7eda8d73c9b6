"""Exactly-once delivery: each run's high-water mark, and each idempotency key.

The rules this module keeps:

- A run's values numbered below its mark are duplicates. So are all of a key that is known.
- A run's values from before its *horizon* are refused. That is its pool's at first (see pools.py),
  and moves when its sensor starts afresh.
"""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from server_service.store.batch import Batch
from server_service.store.database import Database, digest
from server_service.store.errors import KeyReused
from server_service.store.pools import Pool, pool_id

_MINUTE = 60


class Settled(NamedTuple):
    """What its run or key says of a batch."""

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
        self._found = frozenset(self._runs)
        self._pools: dict[tuple[str, bool], Pool] = {}
        self._used: set[bytes] = set()

    def settle(self, batch: Batch) -> Settled:
        """Move the batch's mark. Raises `Overloaded` or `KeyReused`, and then moves nothing."""
        if batch.key and len(batch.values):
            return self._settle_key(batch)
        return self._settle_run(batch) if batch.run else Settled()

    def write(self) -> None:
        """Store the marks that `settle` moved."""
        # Rounded up by over a minute: the index seldom changes, and a slow resend is covered.
        used = (int(self._now) // _MINUTE + 2) * _MINUTE
        runs = ((name, self._runs[name]) for name in self._used)
        rows = [(name, run.pool, run.mark, used, run.horizon) for name, run in runs]
        self._database.put("runs", rows)

    def _settle_run(self, batch: Batch) -> Settled:
        if not (size := len(batch.values)):  # a greeting, which takes no room
            known = self._runs.get(self._ids[batch])
            return Settled(next_sequence=known.mark if known else 0)
        run = self._use(batch, first_mark=0)
        duplicates = min(max(run.mark - batch.sequence, 0), size)
        run.mark = max(run.mark, batch.sequence + size)
        return Settled(duplicates, run.mark, run.horizon)

    def _settle_key(self, batch: Batch) -> Settled:
        known = self._ids[batch] in self._runs
        mark = int.from_bytes(hashlib.sha256(batch.values.tobytes()).digest()[:7])
        if self._use(batch, first_mark=mark).mark != mark:
            raise KeyReused("This idempotency key was used before, with other values.")
        return Settled(duplicates=len(batch.values) if known else 0)

    def _use(self, batch: Batch, first_mark: int) -> _Run:
        """The batch's run or key, which joins its pool if it is new."""
        if (name := self._ids[batch]) not in self._runs:
            if (which := (batch.sensor, bool(batch.key))) not in self._pools:
                self._pools[which] = Pool(self._database, *which, busy=self._found)
            pool = self._pools[which]
            self._runs[name] = _Run(pool.id, first_mark, pool.admit(self._now))
        self._used.add(name)
        return self._runs[name]


def refuse_before(database: Database, sensors: Sequence[str], now: float) -> None:
    """Move the horizon of every run that these locked sensors have at present."""
    for sensor in sensors:
        update = "UPDATE runs SET horizon = ? WHERE pool = ?"
        database.execute(update, [now, pool_id(sensor, keys=False)])
