"""The committed statistics, in memory, where estimators can read them without waiting."""

import threading
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from server_service.store.mutes import Mutes
from server_service.store.series import CAUSES, Entries
from truemean.arrays import Mask
from truemean.problem import Problem
from truemean.statistics import Records, Statistics


@dataclass(frozen=True)
class Snapshot:
    """What had been committed at one moment. It is the caller's own copy.

    Attributes:
        statistics: A record for each row of the problem.
        refusals: For each cause, how many values of each row were refused.
        version: Differs between two snapshots if anything else does.
        epoch: Rises when a sensor is reset. Whatever was computed from an earlier one is stale.
        muted: For each row, whether one of the `mutes` holds at that moment.
    """

    statistics: Statistics
    refusals: dict[str, NDArray[np.int64]]
    version: int
    epoch: int
    mutes: Mutes
    muted: Mask

    @cached_property
    def unmuted(self) -> Statistics:
        """What the estimators read: of a muted sensor, nothing but its count."""
        if not self.muted.any():
            return self.statistics
        rest, rows = self.statistics.copy(), np.flatnonzero(self.muted).tolist()
        nothing = Entries.empty(len(rows))
        nothing.entries["record"]["count"] = rest.records["count"][rows]
        rest.records[rows] = nothing.entries["record"]
        if rest.timeline:
            rest.timeline.replace(rows, nothing.timeline)
        return rest


class Mirror:
    """Updated by the writer's thread, and read by any."""

    def __init__(self, problem: Problem) -> None:
        self._half_life = problem.half_life
        self._lock = threading.Lock()
        empty = Entries.empty(len(problem.sensors), problem.window)
        self._entries, self._timeline, self._trails = empty.entries, empty.timeline, empty.trails
        self.versions = [-1] * len(problem.sensors)
        self.version = 0
        self.mutes = Mutes(problem)

    def set_mutes(self, mutes: Mutes) -> None:
        """Take in the mutes. It makes a new version, even if they are the same."""
        with self._lock:
            self.mutes = mutes
            self.version += 1

    def update(self, stored: Entries) -> None:
        """Take in entries that have been committed."""
        if not stored.rows:
            return
        with self._lock:
            self._entries[stored.rows] = stored.entries
            self._trails[stored.rows] = stored.trails
            self._timeline.replace(stored.rows, stored.timeline)
            self.version += 1
        for row, version in zip(stored.rows, stored.versions, strict=True):
            self.versions[row] = version

    @property
    def newest(self) -> float:
        """The time of the latest reading."""
        with self._lock:
            return float(self._entries["record"]["newest"].max())

    def snapshot(self, now: float) -> Snapshot:
        """A copy that later commits leave alone."""
        with self._lock:
            return Snapshot(
                Statistics(
                    _copy(self._entries["record"]),
                    self._half_life,
                    self._timeline.copy(),
                    _copy(self._trails),
                ),
                dict(zip(CAUSES, self._entries["refusals"].T.copy(), strict=True)),
                self.version,
                int(self._entries["resets"].sum()),
                self.mutes,
                self.mutes.rows_at(now),
            )


def _copy(records: Records) -> Records:
    """As bytes, since NumPy would go field by field."""
    return records.view(f"V{records.itemsize}").copy().view(records.dtype)
