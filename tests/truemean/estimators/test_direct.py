"""What holds for every estimator that is a function of the statistics."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.optimize import linprog

import truemean
from truemean import Problem, paper
from truemean.estimators import DIRECT
from truemean.statistics import Statistics

each_estimator = pytest.mark.parametrize("name", DIRECT)
pytestmark = pytest.mark.filterwarnings("error")


@each_estimator
def test_with_no_readings_it_waits(name):
    estimate = DIRECT[name](paper.network(), Statistics.empty(7), 0)
    assert estimate.status == "waiting"
    assert [row["value"] for row in estimate.to_json()["expanded"]] == [None] * 8


@each_estimator
@pytest.mark.parametrize("units", [1e-9, 1, 1e12])
def test_exact_readings_give_the_exact_mean_in_any_units(name, units):
    problem = paper.network()
    estimate = truemean.fit(problem, problem.design @ paper.MEAN * units, name)
    np.testing.assert_allclose(estimate.value, paper.MEAN * units, 1e-9)
    np.testing.assert_allclose(estimate.expanded.value, paper.BASIS @ paper.MEAN * units, 1e-9)
    assert estimate.status == "ok"


@each_estimator
def test_what_the_rows_do_not_determine_is_null(name):
    matrix = [[1, 0, 0, 0]] * 3 + [[0, 1, 1, 0], [0, 0, 0, 0]]
    estimate = truemean.fit(Problem(matrix, sigma=0.1), [2, 2, 2, 5, 0], name)
    np.testing.assert_allclose(estimate.value, [2, np.nan, np.nan, np.nan])
    assert estimate.status == "degraded"
    assert "x2, x3 and x4" in estimate.reason


@each_estimator
def test_the_statistics_are_left_untouched(name):
    statistics = Statistics.empty(7)
    statistics.add(np.arange(700) % 7, np.random.default_rng(0).normal(size=700))
    before = statistics.records.tobytes()
    assert DIRECT[name](paper.network(), statistics, 0).measurements == 700
    assert statistics.records.tobytes() == before


@each_estimator
@settings(max_examples=150)
@given(st.data())
@pytest.mark.trial
def test_any_matrix_and_readings_give_an_answer(name, data):
    shape = data.draw(st.tuples(st.integers(1, 7), st.integers(1, 3)))
    entries = st.sampled_from([0, 0, 1, 1, -1, 2.5, 1e-6, 1e6, 5e-324])
    matrix = data.draw(arrays(float, shape, elements=entries))
    series = st.lists(st.floats(-1e30, 1e30) | st.floats(-3, 3), max_size=12)
    readings = [data.draw(series) for _ in matrix]
    problem = Problem(matrix, data.draw(st.integers(0, len(matrix) - 1)))

    estimate = truemean.fit(problem, readings, name)

    json.dumps(estimate.to_json(), allow_nan=False)
    assert len(estimate.suspects) <= problem.max_liars
    assert not np.any((estimate.low > estimate.value) | (estimate.high < estimate.value))
    assert estimate.status != "ok" or np.isfinite(estimate.value).all()


@pytest.mark.parametrize("seed", range(10))
def test_l1_reaches_the_minimum_of_the_primal_program(seed):
    rng = np.random.default_rng(seed)
    matrix, means = rng.normal(size=(15, 4)), rng.standard_cauchy(15)
    slack = np.eye(15)
    primal = linprog(
        [0] * 4 + [1] * 30,
        A_eq=np.hstack([matrix, slack, -slack]),
        b_eq=means,
        bounds=[(None, None)] * 4 + [(0, None)] * 30,
    )
    estimate = truemean.fit(Problem(matrix), means, "l1")
    assert np.abs(estimate.residual).sum() == pytest.approx(primal.fun)


def test_l1_heeds_only_the_sign_of_a_large_lie():
    problem = paper.network()
    means = problem.design @ paper.MEAN + np.random.default_rng(0).normal(size=7) / 100
    small, huge = (truemean.fit(problem, means + np.eye(7)[6] * lie, "l1") for lie in (10, 1e29))
    np.testing.assert_allclose(huge.value, small.value, atol=1e-9)


def test_l1_follows_a_true_value_that_dwarfs_the_others():
    matrix = [[1, 0]] * 5 + [[0, 1]] * 3
    estimate = truemean.fit(Problem(matrix), [1, 2, 3, 4, 5, 1e20, 2e20, 3e20], "l1")
    np.testing.assert_allclose(estimate.value, [3, 2e20])


def test_least_squares_counts_every_reading():
    estimate = truemean.fit(Problem(np.ones((2, 1))), [[0], [4, 4, 4]], "least-squares")
    assert estimate.value == pytest.approx([3])
