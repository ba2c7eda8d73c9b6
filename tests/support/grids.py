"""Large power grids, with both ends of each line and each injection metered."""

from pathlib import Path

import numpy as np
from scipy import sparse


def metered(starts, ends, susceptances):
    """The meters' rows, in the buses' angles. The first bus is the reference, and has no column."""
    lines = np.arange(len(starts))
    shape = len(lines), max(starts.max(), ends.max()) + 1
    incidence = sparse.csr_array(
        (np.repeat([1.0, -1.0], len(lines)), (np.tile(lines, 2), np.append(starts, ends))), shape
    )
    flows = sparse.diags_array(susceptances) @ incidence
    return sparse.vstack((flows, -flows, incidence.T @ flows), format="csr")[:, 1:]


def mesh(side, rng=None):
    """A square of side² buses. Its lines are all alike, unless `rng` draws their susceptances."""
    buses = np.arange(side * side).reshape(side, side)
    starts = np.append(buses[:, :-1], buses[:-1])
    ends = np.append(buses[:, 1:], buses[1:])
    return metered(starts, ends, rng.uniform(1, 5, len(ends)) if rng else np.ones(len(ends)))


def pegase():
    """The 1,354 buses of a part of Europe's grid. The file says where it comes from."""
    path = Path(__file__).with_name("pegase1354.txt")
    starts, ends, susceptances = np.loadtxt(path, encoding="utf-8").T
    return metered(starts.astype(int), ends.astype(int), susceptances)
