"""A cell sums up one sensor's readings over one stretch of time, aligned to Unix time."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from truemean.arrays import Indices, Vector

# Stores keep these bytes, so a change here is a new version of their format.
CELL = np.dtype(
    [
        ("row", "<i4"),  # set afresh on reading, as rows move when a problem is edited
        ("late", "<f4"),  # the longest that a reading took to arrive
        ("width", "<f8"),
        ("time", "<f8"),  # the mean time of the readings, which also says where the cell lies
        ("count", "<f8"),
        ("weight", "<f8"),  # the count; or for values that stand for a time, the seconds
        ("mean", "<f8"),
        ("scatter", "<f8"),  # Σw(value − mean)²
        ("step", "<f8"),  # the least change from one reading to the next; infinite if none
    ]
)

Cells: TypeAlias = NDArray[Any]


def index_of(times: Vector, width: float | Vector) -> Vector:
    """The number of the window of this width in which each time falls."""
    return np.floor(times / width)


def from_readings(
    rows: Indices, values: Vector, times: Vector, changes: Vector, width: float, now: float | None
) -> Cells:
    """A cell for each run of readings with the same sensor and window.

    Args:
        changes: How far each value is from its sensor's previous one; infinite for not at all.
        now: When the readings arrived, if they came live.
    """
    if not len(rows):
        return np.zeros(0, CELL)
    starts = _starts(rows, index_of(times, width))
    sizes = np.diff(starts, append=len(rows))
    cells = np.zeros(len(starts), CELL)
    cells["row"], cells["width"], cells["count"] = rows[starts], width, sizes
    cells["weight"] = sizes
    cells["time"] = _mean(times, None, starts, sizes, sizes)
    cells["mean"] = means = _mean(values, None, starts, sizes, sizes)
    deviations = values - _spread(means, sizes)
    cells["scatter"] = np.add.reduceat(np.square(deviations, out=deviations), starts)
    cells["step"] = np.minimum.reduceat(changes, starts)
    if now is not None:
        cells["late"] = now - times[starts]
    return cells


def from_spans(
    row: int,
    values: Vector,
    times: Vector,
    lengths: Vector,
    changes: Vector,
    width: float,
    now: float | None = None,
) -> Cells:
    """A cell for each of one sensor's values, weighed by the seconds that it stands for."""
    cells = np.zeros(len(values), CELL)
    cells["row"], cells["width"], cells["count"], cells["weight"] = row, width, 1, lengths
    cells["time"], cells["mean"], cells["step"] = times, values, changes
    if now is not None:
        cells["late"] = now - times
    return cells


def split(
    row: int, values: Vector, starts: Vector, ends: Vector, changes: Vector, width: float
) -> Cells:
    """The cells of this width that one sensor's values stood in. Each counts in its first."""
    firsts = index_of(starts, width)
    sizes = np.where(ends > starts, np.ceil(ends / width) - firsts, 0).astype(np.intp)
    owner = np.repeat(np.arange(len(values)), sizes)
    place = np.arange(len(owner)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
    edges = (firsts[owner] + place) * width
    low, high = np.maximum(edges, starts[owner]), np.minimum(edges + width, ends[owner])
    cells = from_spans(row, values[owner], (low + high) / 2, high - low, changes[owner], width)
    cells["count"] = place == 0
    return cells[high > low]


def merged(cells: Cells, width: float | None = None) -> Cells:
    """One cell for each sensor, width and window, in that order. `width` replaces their own."""
    if not len(cells):
        return cells
    widths = cells["width"] if width is None else np.full(len(cells), width)
    index = index_of(cells["time"], widths)
    order = order_by(cells["row"], widths, index)
    cells, widths = cells.take(order), widths[order]
    starts = _starts(cells["row"], widths, index[order])
    if len(starts) == len(cells):
        cells["width"] = widths
        return cells
    sizes, weights = np.diff(starts, append=len(cells)), cells["weight"]

    whole = cells.take(starts)
    whole["width"] = widths[starts]
    whole["count"] = np.add.reduceat(cells["count"], starts)
    whole["weight"] = totals = np.add.reduceat(weights, starts)
    for field in ("time", "mean"):
        whole[field] = _mean(cells[field], weights, starts, sizes, totals)
    between = weights * (cells["mean"] - _spread(whole["mean"], sizes)) ** 2
    whole["scatter"] = np.add.reduceat(cells["scatter"] + between, starts)
    whole["step"] = np.minimum.reduceat(cells["step"], starts)
    whole["late"] = np.maximum.reduceat(cells["late"], starts)
    return whole


def joined(parts: list[Cells]) -> Cells:
    """One after another. As plain bytes they are copied several times faster than by fields."""
    if len(filled := [part for part in parts if len(part)]) == 1:
        return filled[0]
    return np.concatenate([part.view(f"V{CELL.itemsize}") for part in parts]).view(CELL)


def unpack(dumps: list[bytes], rows: Indices | None = None) -> Cells:
    """The cells in these dumps, which are those of `rows`, or else of every row in order."""
    cells = np.frombuffer(bytearray().join(dumps), CELL)
    sizes = np.fromiter(map(len, dumps), np.intp, len(dumps)) // CELL.itemsize
    cells["row"] = np.repeat(np.arange(len(dumps)) if rows is None else rows, sizes)
    return cells


def pack(cells: Cells) -> dict[int, bytes]:
    """A dump for each row. The cells must be sorted by row."""
    if not len(cells):
        return {}
    starts, whole = _starts(cells["row"]), cells.tobytes()
    edges = (np.append(starts, len(cells)) * CELL.itemsize).tolist()
    rows = cells["row"][starts].tolist()
    return {row: whole[edges[k] : edges[k + 1]] for k, row in enumerate(rows)}


def order_by(*keys: NDArray[Any]) -> Indices:
    """What sorts by the first key, then by the next. It is quick if they are in order already."""
    tied = np.ones(max(len(keys[0]) - 1, 0), dtype=bool)
    keys = tuple(map(np.ascontiguousarray, keys))
    for key in keys:
        if np.any(tied & ~(key[1:] >= key[:-1])):
            return np.lexsort(keys[::-1])
        tied &= key[1:] == key[:-1]
    return np.arange(len(keys[0]))


def _starts(*keys: NDArray[Any]) -> Indices:
    """Where each run of equal keys begins."""
    changed = keys[0][1:] != keys[0][:-1]
    for key in keys[1:]:
        changed |= key[1:] != key[:-1]
    return np.concatenate(([0], np.flatnonzero(changed) + 1))


def _mean(
    values: Vector, weights: Vector | None, starts: Indices, sizes: Indices, totals: NDArray[Any]
) -> Vector:
    """Measured from each run's first value, so that equal values give exactly that value."""
    origins = values[starts]
    deviations = values - _spread(origins, sizes)
    if weights is not None:
        deviations *= weights
    return np.asarray(origins + np.add.reduceat(deviations, starts) / totals)


def _spread(one_per_run: Vector, sizes: Indices) -> Vector:
    return one_per_run if len(sizes) == 1 else np.repeat(one_per_run, sizes)
