"""The committed statistics, in memory, where estimators can read them without waiting."""

import threading
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from server_service.store.series import CAUSES, Entries
from truemean.problem import Problem
from truemean.statistics import Statistics


@dataclass(frozen=True)
class Snapshot:
    """What had been committed at one moment. It is the caller's own copy.

    Attributes:
        statistics: A record for each row of the problem.
        refusals: For each cause, how many values of each row were refused.
        version: Differs between two snapshots if anything else does.
        epoch: Rises when a sensor is reset. Whatever was computed from an earlier one is stale.
    """

    statistics: Statistics
    refusals: dict[str, NDArray[np.int64]]
    version: int
    epoch: int


class Mirror:
    """Updated by the writer's thread, and read by any."""

    def __init__(self, problem: Problem) -> None:
        self._half_life = problem.half_life
        self._lock = threading.Lock()
        empty = Entries.empty(len(problem.sensors), problem.window)
        self._entries, self._timeline, self._trails = empty.entries, empty.timeline, empty.trails
        self.versions = [-1] * len(problem.sensors)
        self.version = 0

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

    def snapshot(self) -> Snapshot:
        """A copy that later commits leave alone."""
        with self._lock:
            return Snapshot(
                Statistics(
                    self._entries["record"].copy(),
                    self._half_life,
                    self._timeline.copy(),
                    self._trails.copy(),
                ),
                dict(zip(CAUSES, self._entries["refusals"].T.copy(), strict=True)),
                self.version,
                int(self._entries["resets"].sum()),
            )
