"""Checks the arguments of `Problem`, and brings each to one form. An error begins with its name."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from truemean.arrays import Indices, Mask, Matrix, Sparse, Vector
from truemean.durations import seconds
from truemean.errors import InputError, did_you_mean

# Beyond any physical quantity, below the overflow codes of instruments (9.9e37), safe to square.
MAX_MAGNITUDE = 1e30
# A smaller entry of a matrix counts as zero: dividing by it could overflow.
_VANISHING = 1e-60


def one_each(given: Any, rows: int, name: str) -> list[Any]:
    if isinstance(given, str) or not np.iterable(given):
        return [given] * rows
    if len(listed := list(given)) != rows:
        raise InputError(f"{name} must be one value, or one for each of the {rows} sensors.")
    return listed


def durations(given: Any, rows: int, name: str) -> Vector:
    each = one_each(given, rows, name)
    lengths = {time: seconds(time, name) for time in set(each)}
    return np.array([lengths[time] for time in each])


def switches(given: Any, rows: int, name: str) -> Mask:
    flags = np.array(one_each(given, rows, name))
    if flags.dtype != bool:
        raise InputError(f"{name} must be true or false.")
    return flags


def sentinels(given: Any, rows: int) -> Matrix:
    """A row of values for each sensor, filled up with NaN."""
    listed = list(given) if np.iterable(given) else [given]
    nested = any(np.iterable(each) and not isinstance(each, str) for each in listed)
    lists = [
        as_numbers(x, "ignore").ravel()
        for x in (one_each(listed, rows, "ignore") if nested else [listed])
    ]
    table = np.full((len(lists), max(map(len, lists))), np.nan)
    for row, values in zip(table, lists, strict=True):
        row[: len(values)] = values
    return np.broadcast_to(table, (rows, table.shape[1]))


def law_values(given: Mapping[str, float], rows: Sequence[str]) -> dict[str, float]:
    for name in sorted(given.keys() - set(rows), key=str):
        raise InputError(f"equals names {name!r}, which is no row.{did_you_mean(str(name), rows)}")
    values = as_numbers(list(given.values()), "equals")
    if values.ndim != 1 or not np.all(np.abs(values) <= MAX_MAGNITUDE):
        raise InputError("equals must give each law one finite number.")
    return dict(zip(given, values.tolist(), strict=True))


def as_hosts(
    given: Sequence[str | None] | None, rows: Sequence[str], equals: Mapping[str, float]
) -> tuple[str | None, ...]:
    if given is None:
        return (None,) * len(rows)
    if isinstance(given, str | Mapping) or len(given) != len(rows):
        raise InputError(f"hosts must list a name or None for each of the {len(rows)} rows.")
    hosts = tuple(
        None if host is None or row in equals else str(host)
        for host, row in zip(given, rows, strict=True)
    )
    named = sorted({host for host in hosts if host is not None})
    as_names(named, len(named), "", "host")
    return hosts


def as_groups(hosts: Sequence[str | None]) -> Indices:
    numbers: dict[str | int, int] = {}
    return np.array([numbers.setdefault(host or k, len(numbers)) for k, host in enumerate(hosts)])


def most_faults(given: int | str | None, liars: int, sensors: int) -> int:
    if given is None:
        return liars
    if isinstance(given, str):
        found = re.fullmatch(r"\s*(?:(\d{1,9})|(\d{1,2}(?:\.\d+)?)\s*%)\s*", given, re.ASCII)
        if not found:
            raise InputError(f'max_faults must be a count or a share like "5%", not {given!r}.')
        given = int(found[1]) if found[1] else max(int(float(found[2]) * sensors / 100), liars)
    faults = whole(given, 0, "max_faults")
    if faults < liars:
        raise InputError(f"max_faults is {faults}, but it cannot be below max_liars, {liars}.")
    if faults > liars and 2 * faults >= sensors:
        raise InputError(f"max_faults is {faults}, but it must be under half of {sensors} sensors.")
    return faults


def tolerances(given: ArrayLike | str, rows: int) -> tuple[Mask, Vector]:
    cells = np.array(given, dtype=object)
    learned = np.asarray(cells == "learn")
    for word in (cell for cell in cells[~learned] if isinstance(cell, str)):
        raise InputError(f'tolerance must be a number or "learn", not {word!r}.')
    sizes = spread(np.where(learned, 0.0, cells).tolist(), (rows,), "tolerance", "sensor")
    return np.broadcast_to(learned, rows).copy(), sizes


def as_matrix(given: ArrayLike | Sparse, name: str) -> Sparse:
    array: Sparse = given if sparse.issparse(given) else as_numbers(given, f"The {name}")
    if array.ndim != 2 or 0 in array.shape:
        raise InputError(f"The {name} needs rows and columns, but has the shape {array.shape}.")
    if np.iscomplexobj(array):
        raise InputError(f"The {name} must be real, not complex.")
    matrix = sparse.csr_array(array, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.data[np.abs(matrix.data) < _VANISHING] = 0
    matrix.eliminate_zeros()
    if not np.all(np.abs(matrix.data) <= MAX_MAGNITUDE):
        raise InputError(f"The {name} holds a value that is not finite, or is beyond ±1e30.")
    return matrix


def as_numbers(given: ArrayLike, name: str) -> Matrix:
    try:
        return np.asarray(given).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, in rows of one length.") from None


def as_names(given: Sequence[str] | None, count: int, prefix: str, kind: str) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{prefix}{number}" for number in range(1, count + 1))
    names = tuple(map(str, given))
    if len(names) != count:
        raise InputError(f"There are {len(names)} {kind} names for {count} {kind}s.")
    for name, uses in Counter(names).items():
        if uses > 1:
            raise InputError(f"{uses} {kind}s are named {name!r}.")
        if not name.strip() or not name.isprintable():
            raise InputError(f"The {kind} name {name!r} is blank or holds a control character.")
    return names


def spread(given: ArrayLike, shape: tuple[int, ...], name: str, owner: str) -> Matrix:
    array = as_numbers(given, name)
    if array.shape not in (shape, shape[1:]):
        what = "a number" if len(shape) == 1 else "a [low, high] pair"
        raise InputError(f"{name} must be {what}, or one for each of the {shape[0]} {owner}s.")
    return np.broadcast_to(array, shape).copy()


def as_ranges(given: ArrayLike | None, count: int, name: str, owner: str) -> Matrix:
    ranges = spread((-np.inf, np.inf) if given is None else given, (count, 2), name, owner)
    if not np.all(ranges[:, 0] < ranges[:, 1]):
        raise InputError(f"{name} must give a low end and then a higher one.")
    return ranges


def whole(given: int, least: int, name: str) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or given < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {given!r}.")
    return int(given)


def require_choice(given: str, choices: Sequence[str], name: str) -> None:
    if given not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; not {given!r}.")
