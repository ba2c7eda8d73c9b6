"""`check` against the reference values and against brute force, and what it costs."""

import argparse
import sys
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

import truemean
from tests.conftest import SHARED_DATA
from tests.support import brute_force
from tests.support.certificates import TABLE, table_problem

Result = tuple[str, bool]


def reference_values(data: Path) -> Iterator[Result]:
    for name, liars, share, condition, _ in TABLE:
        found = truemean.check(table_problem(name, liars, data), clock=time.process_time)
        same = found.share == share or abs((found.share or 9) - (share or 0)) < 5e-7
        yield (
            f"{name}, m = {liars}: {found.condition}, share {found.share} "
            f"(target {condition}, {share})",
            same and found.condition == condition,
        )


def against_brute_force(count: int) -> Iterator[Result]:
    rng, wrong, held = np.random.default_rng(0), 0, 0
    for _ in range(count):
        matrix = brute_force.small_matrix(rng, most_rows=14, most_columns=4)
        liars, width = int(rng.integers(1, min(4, len(matrix)))), matrix.shape[1]
        found = truemean.check(truemean.Problem(matrix, liars), clock=time.process_time)
        safe = brute_force.protected(matrix, liars, np.eye(width)).tolist()
        right = [unknown.protected for unknown in found.unknowns] == safe
        holds = False
        if np.linalg.matrix_rank(matrix) == width:
            share, eta = brute_force.share_and_eta(matrix, liars)
            holds = share < 0.5 - 1e-9
            right &= np.isclose(found.share, share) and (not holds or np.isclose(found.eta, eta))
        wrong += not (right and found.condition == ("holds" if holds else "fails"))
        held += holds
    yield (
        f"{count} random matrices, m up to 3, of which {held} hold: "
        f"{wrong} differ from brute force (target 0)",
        not wrong,
    )


def one_lp_per_row(matrix: sparse.csr_array) -> float:
    """The share for m = 1, from each row's dual LP: the quickest plain way that we know."""
    height = matrix.shape[0]
    limits = [(-1, 1)] * height + [(0, None)]
    shares = []
    for row in range(height):
        balance = sparse.hstack((matrix.T, -matrix[[row]].T))
        costs, zeros = np.append(np.zeros(height), -1), np.zeros(matrix.shape[1])
        shares.append(-1 / linprog(costs, A_eq=balance, b_eq=zeros, bounds=limits).fun)
    return max(shares)


def cpu_seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def speed(data: Path) -> Iterator[Result]:
    grid = table_problem("ieee118", 1, data)
    ours = cpu_seconds(lambda: truemean.check(grid, clock=time.process_time))
    theirs = cpu_seconds(lambda: one_lp_per_row(grid.design))
    yield (
        f"ieee118: check {ours:.2f} s, one cold LP per row {theirs:.2f} s, "
        f"ratio {ours / theirs:.2f} (target under 0.5)",
        ours < theirs / 2,
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED_DATA, help="The public data sets.")
    parser.add_argument("--matrices", type=int, default=300, help="How many random ones.")
    options = parser.parse_args()
    parts = [against_brute_force(options.matrices)]
    if options.data.is_dir():
        parts += [reference_values(options.data), speed(options.data)]
    else:
        print(f"Skipping the reference values and speeds: there is no {options.data}.")
    met = True
    for words, passed in (result for part in parts for result in part):
        print("ok    " if passed else "MISSED", words, flush=True)
        met &= bool(passed)
    sys.exit(not met)


if __name__ == "__main__":
    main()
