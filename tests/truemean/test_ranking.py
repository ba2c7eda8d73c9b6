import numpy as np
import pytest

from truemean.ranking import beyond_liars_in, median_in


@pytest.mark.parametrize("liars", [0, 1, 3, 9])
def test_the_shared_figures_are_those_of_their_definitions(liars):
    rng = np.random.default_rng(liars)
    size, count = 1000, 50
    parts, groups = rng.integers(count - 1, size=size), rng.integers(14, size=size)
    values = rng.choice([np.nan, np.inf, -np.inf, *range(12)], size)
    beyond, medians = np.full((2, count), np.nan)
    for part in range(count):
        own = (parts == part) & ~np.isnan(values)
        tops = sorted(values[own & (groups == group)].max() for group in set(groups[own]))
        beyond[part] = tops[-1 - liars] if len(tops) > liars else np.nan
        medians[part] = np.sort(values[own])[own.sum() // 2] if own.any() else np.nan
    np.testing.assert_array_equal(beyond_liars_in(parts, count, values, groups, liars), beyond)
    np.testing.assert_array_equal(median_in(parts, count, values), medians)
