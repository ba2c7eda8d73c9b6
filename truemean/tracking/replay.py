"""Cuts cells that are already in hand into the columns that a tracker takes."""

from collections.abc import Iterator

import numpy as np

from truemean.windows.cells import Cells, index_of
from truemean.windows.table import Table

_CELLS_AT_A_TIME = 1 << 18


def columns(
    cells: Cells, sensors: int, width: float, first: int, end: int
) -> Iterator[tuple[int, Table]]:
    """Each window's number and table, from the number `first` up to but not including `end`."""
    index = index_of(cells["time"], width)
    wanted = np.flatnonzero((index >= first) & (index < end))
    order = wanted[np.argsort(index[wanted], kind="stable")]
    cells, index = cells.take(order), index[order]
    at_a_time = max(_CELLS_AT_A_TIME // sensors, 1)
    for start in range(first, end, at_a_time):
        count = min(at_a_time, end - start)
        low, high = np.searchsorted(index, [start, start + count])
        table = Table.of(cells[low:high], sensors, width, start, count)
        for k in range(count):
            yield start + k, table[:, k : k + 1]
