"""Readings on their way from a file to the statistics."""

from typing import NamedTuple

import numpy as np

from truemean.arrays import Indices, Matrix, Vector

BATCH_CELLS = 2**16


class Batch(NamedTuple):
    """Readings in the file's order: `values[i]` is from sensor `rows[i]`, at `times[i]` seconds."""

    rows: Indices
    values: Vector
    times: Vector | None


def from_grid(rows: Indices, values: Matrix, times: Vector | None = None) -> Batch:
    """The cells that are not missing, line by line.

    Args:
        rows: The sensors, as one row for all lines or as one column for all cells of a line.
        times: One for each line.
    """
    there = ~np.isnan(values)
    if times is not None:
        times = np.broadcast_to(times[:, None], values.shape)[there]
    return Batch(np.broadcast_to(rows, values.shape)[there], values[there], times)
