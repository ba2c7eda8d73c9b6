"""The unit of each figure. A unit is only a label: nothing is ever converted."""

from collections.abc import Mapping, Sequence

import numpy as np

from truemean.arrays import Sparse
from truemean.errors import InputError, did_you_mean

_LONGEST = 24  # characters, so that a unit fits beside a figure


def by_name(
    given: str | Mapping[str, str] | None,
    unknowns: Sequence[str],
    columns: Sequence[str],
    basis: Sparse | None,
) -> dict[str, str]:
    """The unit of each unknown that has one, and of each entry of B·theta."""
    if given is None:
        return {}
    if not isinstance(given, str | Mapping):
        raise InputError(f'unit must be text such as "°C", or a table by unknown; not {given!r}.')
    units = dict.fromkeys(unknowns, given) if isinstance(given, str) else dict(given)
    known = {*unknowns, *columns}
    for name, unit in units.items():
        if name not in known:
            hint = did_you_mean(str(name), known)
            raise InputError(f"unit names {name!r}, which is no unknown.{hint}")
        if not (isinstance(unit, str) and unit.isprintable() and len(unit) <= _LONGEST):
            raise InputError(f"unit must be text of at most {_LONGEST} characters, not {unit!r}.")
    if basis is not None:
        implied = zip(columns, of_rows(basis, unknowns, units), strict=True)
        units = {name: unit for name, unit in implied if unit} | units
    return {name: unit for name, unit in units.items() if unit}


def of_rows(
    matrix: Sparse, columns: Sequence[str], units: Mapping[str, str]
) -> tuple[str | None, ...]:
    """A row keeps its columns' unit if it adds, subtracts or averages them.

    Any other coefficient may carry a unit of its own, as a line's susceptance does.
    """
    if not units:
        return (None,) * int(matrix.shape[0])
    labels = [units.get(name) for name in columns]

    def of_row(own: slice) -> str | None:
        weights, seen = matrix.data[own].tolist(), {labels[k] for k in matrix.indices[own]}
        adds = all(abs(weight) == 1 for weight in weights)
        keeps = adds or (min(weights) > 0 and np.isclose(sum(weights), 1, atol=0.01))
        return seen.pop() if keeps and len(seen) == 1 else None

    return tuple(map(of_row, map(slice, matrix.indptr[:-1], matrix.indptr[1:])))
