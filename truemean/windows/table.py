"""All sensors cut at the same instants: a row per sensor, and a column per window."""

from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from truemean.arrays import Indices, Mask, Matrix, Vector
from truemean.windows.cells import Cells, index_of, merged


@dataclass(frozen=True, eq=False)
class Table:
    """The fields of cells. Where a sensor sent nothing, count and weight are 0, and the rest NaN.

    A held value counts once in each window that it stood in.
    """

    count: Matrix
    weight: Matrix
    mean: Matrix
    scatter: Matrix
    time: Matrix
    step: Matrix

    @classmethod
    def of(cls, cells: Cells, sensors: int, width: float, first: int, columns: int) -> Self:
        """So many windows of this width, from the one numbered `first`."""
        place = index_of(cells["time"], width) - first
        cells = merged(cells.compress((place >= 0) & (place < columns)), width)
        # Clipped, as rounding can put a mean time a hair outside its window.
        place = np.clip(index_of(cells["time"], width) - first, 0, columns - 1)
        places = cells["row"].astype(np.intp) * columns + place.astype(np.intp)
        arrays = {field.name: np.full((sensors, columns), np.nan) for field in fields(cls)}
        arrays["count"][:] = arrays["weight"][:] = 0
        cells["count"] = np.maximum(cells["count"], 1)
        for name, array in arrays.items():
            array.ravel()[places] = cells[name]
        return cls(**arrays)

    def __getitem__(self, part: Mask | tuple[slice | Mask, slice | Indices]) -> Self:
        return type(self)(*(array[part] for array in vars(self).values()))

    def followed_by(self, later: "Table", most: int) -> Self:
        """The last `most` columns of the two."""
        pairs = zip(vars(self).values(), vars(later).values(), strict=True)
        return type(self)(*(np.concatenate(pair, axis=1)[:, -most:] for pair in pairs))


def quantile(values: Matrix, share: float) -> Vector:
    """Of each row, passing over NaN; NaN for a row of nothing else. Quicker than NumPy's."""
    if not values.shape[1]:
        return np.full(len(values), np.nan)
    ordered, rows = np.sort(values, axis=1), np.arange(len(values))
    place = share * np.maximum(np.count_nonzero(values == values, axis=1) - 1, 0)
    below = ordered[rows, np.floor(place).astype(np.intp)]
    above = ordered[rows, np.ceil(place).astype(np.intp)]
    return np.asarray(below + (above - below) * (place % 1))
