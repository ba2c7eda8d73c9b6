"""Cuts cells that are already in hand into the columns that a tracker takes."""

from collections.abc import Iterator
from itertools import pairwise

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
    at_a_time = max(_CELLS_AT_A_TIME // sensors, 1)
    starts, places = range(first, end, at_a_time), (index[wanted] - first) // at_a_time
    # Stably, so that the cells of each table stay in the order in which it merges them.
    order = np.argsort(places, kind="stable")
    edges = np.searchsorted(places[order], np.arange(len(starts) + 1))
    for start, (low, high) in zip(starts, pairwise(edges), strict=True):
        own = cells.take(wanted[order[low:high]])
        yield start, Table.of(own, sensors, width, start, min(at_a_time, end - start))


def columns(
    cells: Cells, sensors: int, width: float, first: int, end: int
) -> Iterator[tuple[int, Table]]:
    """The same, a window at a time."""
    for start, table in tables(cells, sensors, width, first, end):
        for k in range(table.count.shape[1]):
            yield start + k, table[:, k : k + 1]
