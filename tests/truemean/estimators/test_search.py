"""The fast searches for liars, against refitting without each set in turn."""

from importlib import import_module
from itertools import combinations
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse

from truemean import Problem
from truemean.estimators import subsets
from truemean.estimators.evidence import Evidence
from truemean.estimators.least_squares import least_squares
from truemean.estimators.outer_bound import OuterBound, _sum_of_largest
from truemean.estimators.regression import Regression, System
from truemean.estimators.robust import Robust, robust
from truemean.statistics import Statistics

pytestmark = pytest.mark.filterwarnings("error")


def case(seed, height, liars, tolerance):
    rng = np.random.default_rng(seed)
    matrix, error = rng.normal(size=(height, 2)), rng.uniform(0.5, 1, height)
    means = error * rng.normal(size=height)
    means[:liars] += rng.uniform(-12, 12, liars)
    evidence = Evidence(means, 2 * error, 4 * error, np.full(height, tolerance), error, 1.0)
    system = System(sparse.csr_array(matrix), error, sparse.eye_array(2, format="csr"))
    return matrix, evidence, Regression(system, means)


def refits(matrix, evidence, liars):
    """For each set left out: whether the rest agree, their χ², their fit and its half-width."""
    for aside in combinations(range(len(matrix)), liars):
        rows = np.delete(np.arange(len(matrix)), aside)
        scale, means, offset = evidence.scale[rows], evidence.means[rows], evidence.offset[rows]
        gains = np.linalg.pinv(matrix[rows] / scale[:, None]) / scale
        rest = np.eye(len(rows)) - matrix[rows] @ gains
        limits = np.sqrt(rest**2 @ evidence.strict[rows] ** 2) + np.abs(rest) @ offset
        width = np.sqrt(gains**2 @ evidence.margin[rows] ** 2) + np.abs(gains) @ offset
        misfit = np.sum((rest @ means / scale) ** 2)
        yield set(aside), np.all(np.abs(rest @ means) <= limits), misfit, gains @ means, width


@pytest.mark.parametrize("liars", [0, 1, 2, 3])
@pytest.mark.parametrize("seed", range(8))
def test_leave_out_formulas_equal_refitting(seed, liars):
    matrix, evidence, fit = case(seed, 9, liars, 0.0)
    passing = [refit for refit in refits(matrix, evidence, liars) if refit[1]]
    sets, _, misfits, fits, widths = map(np.array, zip(*passing, strict=True))

    finding = subsets.try_all(evidence, fit, liars)

    np.testing.assert_allclose(finding.value, np.average(fits, 0, np.exp(-misfits / 2)))
    np.testing.assert_allclose(finding.low, (fits - widths).min(axis=0))
    np.testing.assert_allclose(finding.high, (fits + widths).max(axis=0))
    assert set(np.flatnonzero(finding.suspects)) == set.intersection(*sets)


@pytest.mark.parametrize("seed", range(8))
def test_with_tolerance_the_intervals_hold_those_of_refitting(seed):
    matrix, evidence, fit = case(seed, 9, 2, 0.7)
    finding = subsets.try_all(evidence, fit, 2)
    for aside, agree, _, centre, width in refits(matrix, evidence, 2):
        if agree:
            assert np.all(finding.low <= centre - width + 1e-9)
            assert np.all(finding.high >= centre + width - 1e-9)
            assert set(np.flatnonzero(finding.suspects)) <= aside


@pytest.mark.parametrize(("height", "liars"), [(30, 1), (30, 2), (24, 3)])
@pytest.mark.parametrize("tolerance", [0, 0.7])
@pytest.mark.parametrize("seed", range(3))
def test_the_outer_bound_holds_every_refit(seed, height, liars, tolerance):
    matrix, evidence, fit = case(seed, height, liars, tolerance)
    middle, reach = OuterBound(fit, liars, fit.system.targets).interval(evidence, evidence.margin)
    assert np.isfinite(reach).all()
    for *_, centre, width in refits(matrix, evidence, liars):
        assert np.all(np.abs(centre - middle) + width <= reach * (1 + 1e-6))


@pytest.mark.parametrize("seed", range(50))
def test_the_largest_terms_are_those_that_sorting_finds(seed):
    rng = np.random.default_rng(seed)
    height = rng.integers(1, 300)
    count = min(rng.choice([0, 1, 3, 20, 300]), height)
    terms = rng.geometric(rng.uniform(0.01, 0.9), (height, 4)).astype(float)  # with ties
    expected = np.sort(terms, axis=0)[height - count :].sum(axis=0)
    np.testing.assert_array_equal(_sum_of_largest(terms, count), expected)


@pytest.fixture(scope="module")
def large():
    """A sparse problem too large for the SVD, with one unknown that no sensor sees."""
    rng = np.random.default_rng(0)
    matrix = sparse.random_array((3000, 200), density=0.03, rng=rng, format="csr")
    problem = Problem(sparse.hstack([matrix, sparse.csr_array((3000, 1))]), 3)
    return problem, rng.normal(size=201)


def feed(statistics, means, count, rng):
    rows = np.repeat(np.arange(len(means)), count)
    statistics.add(rows, means[rows] + rng.normal(size=len(rows)))


def test_a_large_problem_names_its_liars_as_they_come(large):
    problem, truth = large
    rng, statistics, running = np.random.default_rng(1), Statistics.empty(3000), Robust()
    means = problem.design @ truth
    means[[10, 20]] += 1e25, -30
    for count, lie, suspects in [(60, 0, 2), (1, 0, 2), (1, 0, 2), (60, 500, 3), (1, 0, 3)]:
        means[30] += lie
        feed(statistics, means, count, rng)
        estimate, fresh = running(problem, statistics, 0), robust(problem, statistics, 0)
        assert estimate.suspects == fresh.suspects == ["s11", "s21", "s31"][:suspects]
        assert np.all((estimate.low <= truth)[:200] & (truth <= estimate.high)[:200])
        assert np.all((np.abs(estimate.value - fresh.value) < (fresh.high - fresh.low) / 8)[:200])
        assert np.isnan(estimate.value[200])


def test_a_large_inconsistent_problem_solves_one_linear_program(large, monkeypatch):
    problem, truth = large
    statistics, means = Statistics.empty(3000), problem.design @ truth
    means[:8] += 100
    feed(statistics, means, 30, np.random.default_rng(2))
    l1 = import_module("truemean.estimators.l1")  # the package gives this name to the function
    solve = Mock(wraps=l1.least_absolute_deviations)
    monkeypatch.setattr(l1, "least_absolute_deviations", solve)
    estimate = robust(problem, statistics, 0)
    assert (estimate.status, solve.call_count) == ("inconsistent", 1)
    assert estimate.value[:200] == pytest.approx(truth[:200], abs=0.3)


@pytest.mark.parametrize("chained", [False, True], ids=["by iteration", "too slow to iterate"])
def test_least_squares_on_a_large_problem_is_exact(large, chained):
    design = large[0].design[:, :200]
    if chained:
        design = sparse.vstack([sparse.eye_array(200) - sparse.eye_array(200, k=1)] * 15)
    statistics, means = Statistics.empty(3000), np.random.default_rng(3).normal(size=3000)
    statistics.add(np.arange(3000), means)
    expected = np.linalg.lstsq(design.toarray(), means)[0]
    assert least_squares(Problem(design), statistics, 0).value == pytest.approx(expected, abs=1e-9)


def test_liars_that_mask_each_other_from_least_squares_are_found():
    rng = np.random.default_rng(0)
    position = np.concatenate([np.full(4, 4.0), rng.normal(size=96)])
    problem = Problem(np.column_stack([np.ones(100), position]), 4, sigma=0.01)
    means = 1 + 2 * position + rng.normal(size=100) / 100
    means[:4] += 50
    statistics = Statistics.empty(100)
    statistics.add(np.arange(100), means)
    estimate = robust(problem, statistics, 0)
    assert estimate.suspects == ["s1", "s2", "s3", "s4"]
    assert estimate.value == pytest.approx([1, 2], abs=0.01)
