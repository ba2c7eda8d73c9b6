import numpy as np
import pytest

import truemean
from tests.support import brute_force
from truemean import InputError, Problem, paper
from truemean.certificate.partial import Split


def partial(matrix, liars=1, **spans):
    return truemean.check(Problem(matrix, liars), clock=lambda: 0.0, **spans).partial


def test_the_papers_example_recovers_its_first_unknown_and_not_its_second():
    assert partial(paper.PARTIAL_RECOVERY, u=[[1], [0]], v=[[0], [1]]).condition == "holds"
    second = partial(paper.PARTIAL_RECOVERY, u=[[0], [1]])
    assert (second.condition, second.protected) == ("fails", False)
    assert second.witness.moves == ["x2"]


def test_protection_asks_less_than_the_condition():
    verdict = partial([[1], [1], [5]], u=[[1]])
    assert (verdict.condition, verdict.protected) == ("fails", True)


def test_agrees_with_the_papers_definition():
    rng, verdicts = np.random.default_rng(4), []
    while len(verdicts) < 30:
        matrix = brute_force.small_matrix(rng, most_rows=6, most_columns=3)
        width = matrix.shape[1]
        if width == 1:
            continue
        # More sensors of the first unknown make the interesting case common: only it survives.
        matrix = np.vstack((matrix, np.eye(width)[[0] * rng.integers(1, 7)]))
        columns = np.triu(rng.integers(1, 3, (width, width))).astype(float).T
        wanted = int(rng.integers(1, width))
        expected = brute_force.partially_recoverable(matrix, 1, np.linalg.inv(columns)[:wanted])
        verdict = partial(matrix, u=columns[:, :wanted], v=columns[:, wanted:])
        assert verdict.condition == ("holds" if expected else "fails")
        verdicts.append(expected)
    assert 3 <= sum(verdicts) <= 27


@pytest.mark.parametrize("liar", range(5))
def test_an_l1_fit_recovers_alpha_whoever_lies(liar):
    mixing = np.array([[2.0, 1], [-1, 3]])
    problem = Problem(paper.PARTIAL_RECOVERY @ np.linalg.inv(mixing), sigma=1e-6)
    spans = {"u": mixing[:, :1], "v": mixing[:, 1:]}
    assert truemean.check(problem, **spans).partial.condition == "holds"
    readings = problem.design @ (mixing @ [7, -2])
    readings[liar] += 1000
    estimate = truemean.fit(Split(2, **spans).restate(problem), readings, "l1")
    assert estimate.value[0] == pytest.approx(7)


@pytest.mark.parametrize(
    ("spans", "cause"),
    [
        ({"u": [[1], [0], [0]]}, "3 rows, but there are 2 unknowns"),
        ({"u": [[1], [1]], "v": [[2], [2]]}, "rank 1"),
        ({"u": [[0], [0]]}, "independent columns"),
        ({"u": [[np.nan], [1]]}, "U: .* not finite"),
        ({"v": [[0], [1]]}, "without U"),
    ],
)
def test_u_and_v_must_split_the_unknowns(spans, cause):
    with pytest.raises(InputError, match=cause):
        partial(paper.PARTIAL_RECOVERY, **spans)
