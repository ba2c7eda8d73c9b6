import numpy as np
import pytest
from scipy import sparse

from truemean import InputError, Problem, paper

ONES = np.ones((3, 1))


def test_the_design_is_the_matrix_times_the_basis():
    problem = paper.network()
    np.testing.assert_array_equal(problem.design.toarray(), paper.PATHS @ paper.BASIS)
    assert problem.unknowns == ("edge", "L6", "L7", "L8")


def test_a_sparse_matrix_stays_sparse_and_is_not_shared():
    matrix = sparse.eye_array(100_000, format="csr")
    problem = Problem(matrix)
    matrix.data[:] = 7
    assert problem.design.nnz == problem.design.sum() == 100_000


def test_only_finite_sane_and_valid_values_are_accepted():
    values = np.array([0, 5e-324, 60, 61, -41, np.nan, np.inf, 1e308])
    assert Problem(ONES, valid=(-40, 60)).accepts(0, values).tolist() == [True] * 3 + [False] * 5
    assert Problem(ONES).accepts(0, values).tolist() == [True] * 5 + [False] * 3


def test_a_misspelt_sensor_suggests_the_right_one():
    with pytest.raises(InputError, match="Did you mean 'boiler'"):
        Problem(ONES, sensors=["attic", "boiler", "cellar"]).row("Boilr")


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"matrix": [1, 2, 3]}, "rows and columns"),
        ({"matrix": [[1], [2, 3]]}, "rows of one length"),
        ({"matrix": [[1], [np.nan]]}, "not finite"),
        ({"max_liars": 3}, "only 3 sensors"),
        ({"max_liars": 0.5}, "whole number"),
        ({"sensors": ["a", "a", "b"]}, "2 sensors are named 'a'"),
        ({"sensors": ["a", "b", "\x1b[2J"]}, "control character"),
        ({"basis": np.eye(2)}, "basis has 2 rows"),
        ({"bounds": (1, 0)}, "low end"),
        ({"sigma": 0}, "positive"),
        ({"tolerance": [1, 2]}, "each of the 3 sensors"),
        ({"half_life": "soon"}, "half_life"),
        ({"mode": "fast"}, "async, sync"),
    ],
)
def test_a_bad_setting_names_its_cause(settings, cause):
    with pytest.raises(InputError, match=cause):
        Problem(**{"matrix": ONES, **settings})
