"""Runs a tracker over windows that are already in hand."""

from collections.abc import Iterator

import numpy as np

from truemean.estimate import Estimate
from truemean.tracking.tracker import Tracker
from truemean.windows.cells import Cells, index_of
from truemean.windows.table import Table

_CELLS_AT_A_TIME = 1 << 18


def follow(tracker: Tracker, cells: Cells, first: int, end: int) -> Iterator[Estimate]:
    """The estimate for each window from the one numbered `first`, up to but not including `end`."""
    sensors, width = len(tracker.problem.sensors), tracker.width
    index = index_of(cells["time"], width)
    wanted = np.flatnonzero((index >= first) & (index < end))
    order = wanted[np.argsort(index[wanted], kind="stable")]
    cells, index = cells.take(order), index[order]
    at_a_time = max(_CELLS_AT_A_TIME // sensors, 1)
    for start in range(first, end, at_a_time):
        columns = min(at_a_time, end - start)
        low, high = np.searchsorted(index, [start, start + columns])
        table = Table.of(cells[low:high], sensors, width, start, columns)
        for k in range(columns):
            yield tracker.step(start + k, table[:, k : k + 1])
