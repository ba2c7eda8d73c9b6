"""The directions in which d − 1 independent rows vanish.

They are the corners of the ball ‖Ax‖₁ ≤ 1, so share and η are attained on them, and every
direction that few sensors see is a sum of them. With few unknowns they can all be listed.
"""

from collections.abc import Iterator
from itertools import combinations, islice
from math import comb

import numpy as np

from truemean.arrays import Indices, Matrix
from truemean.certificate.frame import BATCH, Frame


def ray_work(frame: Frame, rows: int) -> int:
    """About how many array elements `rays` and its caller go through, for so many rows."""
    # A count that large would never be listed, and takes long even to work out.
    chosen = min(max(frame.rank - 1, 0), max(rows - frame.rank + 1, 0), 64)
    return comb(rows, chosen) * int(frame.height + 6 * frame.rank**2 + 50)


def rays(frame: Frame, rows: Indices) -> Iterator[Matrix]:
    """Batches of unit vectors in the frame's coordinates, with every ray of these rows among them.

    Dependent rows give some other direction, which does no harm to a search for the worst.
    """
    if frame.rank == 1:
        yield np.ones((1, 1))
        return
    normals = frame.rows(rows)
    subsets = combinations(range(len(rows)), frame.rank - 1)
    while chosen := list(islice(subsets, 1 + BATCH // (frame.height + frame.rank**2))):
        spans = normals[np.array(chosen)].transpose(0, 2, 1)
        yield np.linalg.qr(spans, mode="complete").Q[:, :, -1]
