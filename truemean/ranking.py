"""Figures that the sensors share, taken so that m liars cannot choose them."""

import numpy as np

from truemean.arrays import Indices, Vector

_FEW = 8  # liars, for which a pass for each liar is quicker than a sort


def beyond_liars(values: Vector, groups: Indices, liars: int) -> float:
    """The largest value once the m groups with the largest are gone; NaN if none is left.

    Some honest sensor reaches it, whatever the liars say.
    """
    return float(beyond_liars_in(np.zeros(len(values), np.intp), 1, values, groups, liars)[0])


def beyond_liars_in(
    parts: Indices, count: int, values: Vector, groups: Indices, liars: int
) -> Vector:
    """`beyond_liars` within each of `count` parts. A value of NaN is passed over."""
    if liars < _FEW:
        return _by_rounds(parts, count, values, groups, liars)
    order = _sorted_in(parts, -values)
    pairs = parts[order] * (groups.max(initial=0) + 1) + groups[order]
    order = order[np.sort(np.unique(pairs, return_index=True)[1])]  # each group's largest
    place = np.arange(len(order)) - np.searchsorted(parts[order], parts[order])
    found, chosen = np.full(count, np.nan), order[place == liars]
    found[parts[chosen]] = values[chosen]
    return found


def median_in(parts: Indices, count: int, values: Vector) -> Vector:
    """The median within each of `count` parts, the higher if there are two. NaN is passed over."""
    order = _sorted_in(parts, values)
    sizes = np.bincount(parts[order], minlength=count)
    found = np.full(count, np.nan)
    found[sizes > 0] = values[order[(np.cumsum(sizes) - (sizes + 1) // 2)[sizes > 0]]]
    return found


def _sorted_in(parts: Indices, values: Vector) -> Indices:
    """The places of the values that are not NaN, by part and then by value."""
    order = np.argsort(values)[: np.count_nonzero(values == values)]
    return order[np.argsort(parts[order], kind="stable")]


def _by_rounds(parts: Indices, count: int, values: Vector, groups: Indices, liars: int) -> Vector:
    """In each round, each part loses the group that has its largest value."""
    values = values.astype(np.float64)
    for left in range(liars, -1, -1):
        found = np.full(count, np.nan)
        np.fmax.at(found, parts, values)
        if left:
            leaders, leading = np.full(count, -1), np.flatnonzero(values == found[parts])
            leaders[parts[leading]] = groups[leading]
            values[groups == leaders[parts]] = np.nan
    return found
