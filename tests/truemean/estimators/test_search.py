"""The fast searches for liars, against refitting without each set in turn."""

from itertools import combinations
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse

from truemean import Problem
from truemean.estimators import clusters, search, subsets, whitening
from truemean.estimators.evidence import Evidence
from truemean.estimators.gains import Gains
from truemean.estimators.least_squares import least_squares
from truemean.estimators.local_bound import LocalBound
from truemean.estimators.regression import Regression, System, largest
from truemean.estimators.robust import Robust, robust
from truemean.statistics import Statistics

pytestmark = pytest.mark.filterwarnings("error")


def case(seed, height, liars, tolerance):
    rng = np.random.default_rng(seed)
    matrix, error = rng.normal(size=(height, 2)), rng.uniform(0.5, 1, height)
    means = error * rng.normal(size=height)
    means[:liars] += rng.uniform(-12, 12, liars)
    evidence = Evidence(means, error, 2 * error, 4 * error, np.full(height, tolerance), error, 1.0)
    system = System(sparse.csr_array(matrix), error, sparse.eye_array(2, format="csr"))
    return matrix, evidence, Regression(system, means)


def refits(matrix, evidence, liars, groups=None):
    """For each set left out: whether the rest agree, their χ², their fit and its half-width."""
    groups = np.arange(len(matrix)) if groups is None else groups
    for chosen in combinations(np.unique(groups), liars):
        aside = np.flatnonzero(np.isin(groups, chosen))
        rows = np.delete(np.arange(len(matrix)), aside)
        scale, means, offset = evidence.scale[rows], evidence.means[rows], evidence.offset[rows]
        gains = np.linalg.pinv(matrix[rows] / scale[:, None]) / scale
        rest = np.eye(len(rows)) - matrix[rows] @ gains
        limits = np.sqrt(rest**2 @ evidence.strict[rows] ** 2) + np.abs(rest) @ offset
        width = np.sqrt(gains**2 @ evidence.margin[rows] ** 2) + np.abs(gains) @ offset
        width[np.abs(gains @ matrix[rows] - np.eye(len(gains))).max(axis=1) > 1e-6] = np.inf
        misfit = np.sum((rest @ means / scale) ** 2)
        yield (
            set(aside),
            np.all(np.abs(rest @ means) <= limits + 1e-9),
            misfit,
            gains @ means,
            width,
        )


@pytest.mark.parametrize(
    "groups", [range(9), [0, 0, 1, 2, 2, 3, 4, 5, 6]], ids=["sensors", "hosts"]
)
@pytest.mark.parametrize("liars", [0, 1, 2, 3])
@pytest.mark.parametrize("seed", range(8))
def test_leave_out_formulas_equal_refitting(seed, liars, groups):
    (matrix, evidence, fit), groups = case(seed, 9, liars, 0.0), np.array(groups)
    passing = [refit for refit in refits(matrix, evidence, liars, groups) if refit[1]]
    sets, _, misfits, fits, widths = map(np.array, zip(*passing, strict=True))

    finding = subsets.try_all(evidence, fit, groups, liars)

    np.testing.assert_allclose(finding.value, np.average(fits, 0, np.exp(-misfits / 2)))
    np.testing.assert_allclose(finding.low, (fits - widths).min(axis=0))
    np.testing.assert_allclose(finding.high, (fits + widths).max(axis=0))
    assert set(np.flatnonzero(finding.always)) == set.intersection(*sets)


@pytest.mark.parametrize("seed", range(8))
def test_with_tolerance_the_intervals_hold_those_of_refitting(seed):
    matrix, evidence, fit = case(seed, 9, 2, 0.7)
    finding = subsets.try_all(evidence, fit, np.arange(9), 2)
    for aside, agree, _, centre, width in refits(matrix, evidence, 2):
        if agree:
            assert np.all(finding.low <= centre - width + 1e-9)
            assert np.all(finding.high >= centre + width - 1e-9)
            assert set(np.flatnonzero(finding.always)) <= aside


def bound(evidence, fit, groups, liars):
    gains = Gains(fit, fit.system.targets)
    return LocalBound(fit, groups, liars).interval(evidence, gains, evidence.margin)


@pytest.mark.parametrize("dense_rows", [2500, 0], ids=["small", "as if large"])
@pytest.mark.parametrize("seed", range(36))
def test_on_a_network_it_holds_every_refit_and_loses_only_what_they_do(
    seed, dense_rows, monkeypatch
):
    monkeypatch.setattr(clusters, "_DENSE_ROWS", dense_rows)
    rng, liars, height = np.random.default_rng(seed), 1 + seed % 3, 20
    matrix, error = np.zeros((height, 5)), rng.uniform(0.5, 1, height)
    for row in matrix:
        row[rng.choice(5, rng.integers(1, 3), replace=False, p=[0.4, 0.3, 0.15, 0.1, 0.05])] = 1
    groups = rng.integers(14, size=height) if seed % 2 else np.arange(height)
    means, offset = error * rng.normal(size=height), np.full(height, 0.5 * (seed % 4 > 1))
    means[:liars] += rng.uniform(-6, 6, liars)
    evidence = Evidence(means, error, 2 * error, 4 * error, offset, error, 1.0)
    fit = Regression(
        System(sparse.csr_array(matrix), error, sparse.eye_array(5, format="csr")), means
    )

    middle, reach = bound(evidence, fit, groups, liars)

    needed = [
        np.abs(x - middle) + width for *_, x, width in refits(matrix, evidence, liars, groups)
    ]
    assert np.all(np.max(needed, axis=0) <= reach * (1 + 1e-6))
    assert np.array_equal(np.isfinite(reach), np.isfinite(needed).all(axis=0))


@pytest.mark.parametrize("liars", [1, 2])
@pytest.mark.parametrize("seed", range(12))
def test_hosts_with_far_more_rows_than_unknowns_keep_the_bound_and_narrow_it(
    seed, liars, monkeypatch
):
    rng, groups = np.random.default_rng(seed), np.arange(7).repeat([40, 40, 40, 50, 33, 3, 1])
    reads = rng.random((7, 3)) < (1, 0.7, 0.4)[seed % 3]
    matrix, error = rng.normal(size=(207, 3)) * reads[groups], rng.uniform(0.5, 1, 207)
    means, offset = error * rng.normal(size=207), np.full(207, 0.5 * (seed % 2))
    means[:40] += matrix[:40] @ rng.normal(size=3)
    evidence = Evidence(means, error, 2 * error, 4 * error, offset, error, 1.0)
    system = System(sparse.csr_array(matrix), error, sparse.eye_array(3, format="csr"))

    middle, reach = bound(evidence, Regression(system, means), groups, liars)

    needed = [
        np.abs(x - middle) + width for *_, x, width in refits(matrix, evidence, liars, groups)
    ]
    assert np.all(np.max(needed, axis=0) <= reach * (1 + 1e-6))
    assert np.array_equal(np.isfinite(reach), np.isfinite(needed).all(axis=0))
    monkeypatch.setattr(whitening, "_TALL", 1000)
    assert np.all(reach <= bound(evidence, Regression(system, means), groups, liars)[1] * 1.000001)


@pytest.mark.parametrize(("height", "liars"), [(30, 1), (30, 2), (24, 3)])
@pytest.mark.parametrize("tolerance", [0, 0.7])
@pytest.mark.parametrize("seed", range(3))
def test_the_local_bound_holds_every_refit(seed, height, liars, tolerance):
    matrix, evidence, fit = case(seed, height, liars, tolerance)
    middle, reach = bound(evidence, fit, np.arange(height), liars)
    assert np.isfinite(reach).all()
    for *_, centre, width in refits(matrix, evidence, liars):
        assert np.all(np.abs(centre - middle) + width <= reach * (1 + 1e-6))


@pytest.mark.parametrize("seed", range(50))
def test_the_largest_terms_are_those_that_sorting_finds(seed):
    rng = np.random.default_rng(seed)
    height = rng.integers(1, 300)
    count = min(rng.choice([0, 1, 3, 20, 300]), height)
    terms = rng.geometric(rng.uniform(0.01, 0.9), (height, 4)).astype(float)  # with ties
    expected = np.sort(terms, axis=0)[::-1][:count]
    np.testing.assert_array_equal(largest(terms, count), expected)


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
    solve = Mock(wraps=search.least_absolute_deviations)
    monkeypatch.setattr(search, "least_absolute_deviations", solve)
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
