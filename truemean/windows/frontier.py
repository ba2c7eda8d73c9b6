"""The newest cells of a timeline that keeps growing, without going over all the older ones."""

import numpy as np

from truemean.arrays import Vector
from truemean.windows.cells import Cells, unpack
from truemean.windows.timeline import Timeline


class Frontier:
    """A sensor's past changes seldom, so its weight and its end are remembered until it does."""

    def __init__(self, sensors: int) -> None:
        self._past = [b""] * sensors
        self._weight, self._end = np.zeros(sensors), np.full(sensors, -np.inf)

    def split(self, timeline: Timeline, time: float) -> tuple[Vector, Cells]:
        """Each sensor's weight in the cells before this time; and the other cells."""
        self._follow(timeline.past)
        rows, reaching = np.arange(len(self._past)), self._end >= time
        dumps = [self._past[row] for row in rows[reaching].tolist()]
        cells = unpack(dumps + timeline.recent, np.append(rows[reaching], rows))
        early = cells["time"] < time
        weight = np.bincount(cells["row"], cells["weight"] * early, len(rows))
        return weight + self._weight * ~reaching, cells.compress(~early)

    def _follow(self, past: list[bytes]) -> None:
        changed = [row for row, dump in enumerate(past) if dump is not self._past[row]]
        cells = unpack([past[row] for row in changed], np.array(changed, np.intp))
        self._past, self._weight[changed], self._end[changed] = past.copy(), 0, -np.inf
        np.add.at(self._weight, cells["row"], cells["weight"])
        np.maximum.at(self._end, cells["row"], cells["time"])
