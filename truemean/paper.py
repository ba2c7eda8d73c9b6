"""The examples of Roy et al. (2026): a network of seven paths, and a case of partial recovery."""

from typing import Any

import numpy as np

from truemean.problem import Problem

PATHS = np.array(
    [
        [0, 0, 1, 1, 0, 0, 0, 1],
        [1, 0, 0, 1, 0, 1, 0, 0],
        [0, 1, 1, 0, 0, 0, 1, 0],
        [0, 1, 1, 0, 0, 1, 0, 1],
        [0, 0, 1, 0, 1, 1, 1, 0],
        [1, 0, 0, 0, 1, 0, 1, 1],
        [0, 0, 0, 1, 1, 1, 1, 1],
    ],
    dtype=np.float64,
)
# The five edge links share one mean delay.
BASIS = np.eye(4)[[0, 0, 0, 0, 0, 1, 2, 3]]
MEAN = np.array([5.47, 7.88, 11.51, 13.58])
LIAR = "p7"

# With one liar, the first unknown can be recovered and the second cannot.
PARTIAL_RECOVERY = np.array([[1, 0], [1, 0], [1, 0], [1, -1], [1, 1]], dtype=np.float64)


def network(**settings: Any) -> Problem:
    """The paper's network. `settings` are further arguments to `Problem`."""
    return Problem(
        PATHS,
        sensors=[f"p{path}" for path in range(1, 8)],
        columns=[f"L{link}" for link in range(1, 9)],
        basis=BASIS,
        basis_columns=["edge", "L6", "L7", "L8"],
        **{"bounds": (0, 30), **settings},
    )
