import numpy as np
import pytest

from tests.support import brute_force
from truemean import InputError, Problem, check, paper


def safe(matrix, extra):
    return brute_force.protected(np.vstack((matrix, *extra)), 1, np.eye(matrix.shape[1]))


@pytest.mark.parametrize("action", ["duplicate", "add"])
def test_advice_protects_all_that_can_be_and_has_no_row_to_spare(action):
    rng, advised = np.random.default_rng(5), 0
    for _ in range(25):
        matrix = brute_force.small_matrix(rng, most_rows=6, most_columns=3)
        pool = rng.integers(-1, 2, (5, matrix.shape[1])) if action == "add" else None
        advice = check(Problem(matrix), candidates=pool, clock=lambda: 0.0).advice
        if safe(matrix, []).all():
            assert advice is None
            continue
        rows = [(matrix if pool is None else pool)[int(name[1:]) - 1] for name in advice.sensors]
        reached = safe(matrix, rows)
        assert advice.action == action
        assert reached.tolist() == safe(matrix, [matrix] * 2 if pool is None else pool).tolist()
        assert advice.leaves == [f"x{k + 1}" for k in np.flatnonzero(~reached)]
        for place in range(len(rows)):
            assert safe(matrix, rows[:place] + rows[place + 1 :]).sum() < reached.sum()
        advised += bool(rows)
    assert advised >= 8


def test_candidates_are_in_the_matrixs_columns_even_with_a_basis():
    candidates = np.repeat(np.eye(8)[4:], 3, axis=0)
    advice = check(paper.network(max_liars=2), candidates=candidates, clock=lambda: 0.0).advice
    assert advice.sensors
    assert not advice.leaves
    with pytest.raises(InputError, match="4 columns, but the matrix has 8"):
        check(paper.network(), candidates=np.eye(4))


def test_advice_in_words():
    advice = check(Problem([[1, 0], [1, 0]], 1), clock=lambda: 0.0).advice
    assert str(advice) == "Duplicate s1 to protect x1. No duplicates were found that protect x2."
