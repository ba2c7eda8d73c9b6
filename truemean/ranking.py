"""Figures that the sensors share, taken so that m liars cannot choose them."""

import numpy as np

from truemean.arrays import Indices, Vector


def beyond_liars(values: Vector, groups: Indices, liars: int) -> float:
    """The largest value once the m groups with the largest are gone; NaN if none is left.

    Some honest sensor reaches it, whatever the liars say.
    """
    return float(beyond_liars_in(np.zeros(len(values), np.intp), 1, values, groups, liars)[0])


def beyond_liars_in(
    parts: Indices, count: int, values: Vector, groups: Indices, liars: int
) -> Vector:
    """`beyond_liars` within each of `count` parts. A value of NaN is passed over."""
    order = np.lexsort((-values, parts))
    order = order[~np.isnan(values[order])]
    pairs = parts[order] * (groups.max(initial=0) + 1) + groups[order]
    order = order[np.sort(np.unique(pairs, return_index=True)[1])]  # each group's largest
    place = np.arange(len(order)) - np.searchsorted(parts[order], parts[order])
    found, chosen = np.full(count, np.nan), order[place == liars]
    found[parts[chosen]] = values[chosen]
    return found


def median_in(parts: Indices, count: int, values: Vector) -> Vector:
    """The median within each of `count` parts, the higher if there are two. NaN is passed over."""
    order = np.lexsort((values, parts))
    order = order[~np.isnan(values[order])]
    sizes = np.bincount(parts[order], minlength=count)
    found = np.full(count, np.nan)
    found[sizes > 0] = values[order[(np.cumsum(sizes) - (sizes + 1) // 2)[sizes > 0]]]
    return found
