"""The estimates over time: what a point holds, how it is stored, and a copy to answer from."""

import asyncio
import json
import math
import time
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from server_service.clock import SLACK
from server_service.ledger import Ledger
from truemean.arrays import Vector
from truemean.estimate import Estimate, Status

_REREAD_SECONDS = 0.5
# The store thins out old points. The copy follows suit once it has grown by this many.
_MOST_ADDED = 128


@dataclass(frozen=True, eq=False)
class Point:
    """The robust estimator's verdict at one time, and each running estimator's figures.

    Attributes:
        estimates: By estimator, its "value" and, if it gives intervals, "low" and "high".
    """

    time: float
    status: Status
    suspects: list[str]
    measurements: int
    estimates: dict[str, dict[str, Vector]]

    @classmethod
    def of(cls, time: float, robust: Estimate, others: Sequence[Estimate]) -> Self:
        """The point for these estimates."""
        estimates = {"robust": {"value": robust.value, "low": robust.low, "high": robust.high}}
        estimates |= {other.estimator: {"value": other.value} for other in others}
        return cls(time, robust.status, robust.suspects, robust.measurements, estimates)

    def to_bytes(self) -> bytes:
        """A line of JSON, then the arrays that it lists. Stores keep these bytes."""
        head = {
            "status": self.status,
            "suspects": self.suspects,
            "measurements": self.measurements,
            "arrays": [[name, key] for name, arrays in self.estimates.items() for key in arrays],
        }
        numbers = [array for arrays in self.estimates.values() for array in arrays.values()]
        return json.dumps(head).encode() + b"\n" + np.array(numbers, "<f8").tobytes()

    @classmethod
    def from_bytes(cls, time: float, dump: bytes) -> Self:
        """The inverse of `to_bytes`."""
        line, _, numbers = dump.partition(b"\n")
        head = json.loads(line)
        arrays = np.frombuffer(numbers, "<f8").reshape(len(head["arrays"]), -1)
        estimates: dict[str, dict[str, Vector]] = {}
        for (name, key), array in zip(head["arrays"], arrays, strict=True):
            estimates.setdefault(name, {})[key] = array
        return cls(time, head["status"], head["suspects"], head["measurements"], estimates)


class HistoryCopy:
    """The stored points. However many ask for them, the store is read twice a second at most."""

    def __init__(self, ledger: Ledger) -> None:
        self._ledger = ledger
        self._points: list[Point] = []
        self._added = 0
        self._read_at = -math.inf
        self._reading = asyncio.Lock()

    async def append(self, point: Point) -> None:
        """Store a point."""
        await self._ledger.append_history(point.time, point.to_bytes())

    async def points(self) -> list[Point]:
        """All that are kept, oldest first."""
        async with self._reading:
            if time.monotonic() - self._read_at > _REREAD_SECONDS:
                await self._catch_up()
                self._read_at = time.monotonic()
        return self._points

    async def _catch_up(self) -> None:
        kept = self._points if self._added < _MOST_ADDED else []
        plausible = self._ledger.clock.now() + SLACK  # a wrong clock dated any point beyond
        if kept and kept[-1].time > plausible:
            kept = []
        stored = await self._ledger.history(since=kept[-1].time if kept else 0.0)
        stored = [entry for entry in stored if entry[0] <= plausible]
        self._points = kept + await asyncio.to_thread(_decoded, stored)
        self._added = self._added + len(stored) if kept else 0


def _decoded(stored: list[tuple[float, bytes]]) -> list[Point]:
    return [Point.from_bytes(*entry) for entry in stored]
