"""Cuts cells that are already in hand into the columns that a tracker takes."""

from collections.abc import Iterator

import numpy as np

from truemean.windows.cells import Cells, index_of
from truemean.windows.table import Table

_CELLS_AT_A_TIME = 1 << 16


def tables(
    cells: Cells, sensors: int, width: float, first: int, end: int
) -> Iterator[tuple[int, Table]]:
    """Tables of the windows from the number `first` to before `end`, each with its first's."""
    index = index_of(cells["time"], width)
    wanted = np.flatnonzero((index >= first) & (index < end))
    order = wanted[np.argsort(index[wanted], kind="stable")]
    cells, index = cells.take(order), index[order]
    at_a_time = max(_CELLS_AT_A_TIME // sensors, 1)
    for start in range(first, end, at_a_time):
        count = min(at_a_time, end - start)
        low, high = np.searchsorted(index, [start, start + count])
        yield start, Table.of(cells[low:high], sensors, width, start, count)


def columns(
    cells: Cells, sensors: int, width: float, first: int, end: int
) -> Iterator[tuple[int, Table]]:
    """The same, a window at a time."""
    for start, table in tables(cells, sensors, width, first, end):
        for k in range(table.count.shape[1]):
            yield start + k, table[:, k : k + 1]
