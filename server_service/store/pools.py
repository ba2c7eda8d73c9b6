"""Bounds how many runs, and how many idempotency keys, are remembered for a sensor.

The rules this module keeps:

- A sensor has a pool of runs and a pool of keys, and neither outgrows `MAX_RUNS`.
- To make room, the longest idle is forgotten, but never before `RETENTION`: the newcomer waits.
- A run that the pool does not know may be a forgotten one. So its values are refused if they are
  from before the pool's *horizon*: the last moment that any forgotten run was heard from.
"""

from collections.abc import Set

from server_service.store.database import Database, digest
from server_service.store.errors import Overloaded

MAX_RUNS = 10_000
RETENTION = 600  # seconds


class Pool:
    """One pool, within a transaction that has locked its sensor.

    Args:
        busy: The runs that this transaction uses, which are not idle whatever is stored.
    """

    def __init__(self, database: Database, sensor: str, keys: bool, busy: Set[bytes]) -> None:
        self.id = pool_id(sensor, keys=keys)
        self._database, self._sensor, self._keys, self._busy = database, sensor, keys, busy
        [(self._size,)] = database.execute("SELECT count(*) FROM runs WHERE pool = ?", [self.id])
        found = database.execute("SELECT horizon FROM pools WHERE id = ?", [self.id])
        self._horizon: int = found[0][0] if found else 0

    def admit(self, now: float) -> float:
        """Take in one more, and return its horizon. Raises `Overloaded` if there is no room."""
        while self._size >= MAX_RUNS:
            self._forget_idlest(now)
        self._size += 1
        return float(self._horizon)

    def _forget_idlest(self, now: float) -> None:
        idle = self._database.execute(
            "SELECT id, used FROM runs WHERE pool = ? AND used <= ? ORDER BY used LIMIT ?",
            [self.id, int(now) - RETENTION, len(self._busy) + 1],
        )
        for run, used in idle:
            if run not in self._busy:
                self._size, self._horizon = self._size - 1, max(self._horizon, used)
                self._database.execute("DELETE FROM runs WHERE id = ?", [run])
                self._database.put("pools", [(self.id, self._horizon)])
                return
        raise Overloaded(
            f"Sensor {self._sensor!r} has used {MAX_RUNS:,}"
            f" {'idempotency keys' if self._keys else 'runs'} within about"
            f" {RETENTION // 60} minutes, which is the limit. Retry later."
        )


def pool_id(sensor: str, *, keys: bool) -> bytes:
    """What the rows of `runs` call a pool."""
    return digest(sensor, "keys" if keys else "runs")
