import numpy as np
import pytest
from scipy.optimize import linprog

from tests.support.feeding import Feed
from truemean import paper
from truemean.estimators import DIRECT
from truemean.estimators.iterative import TwoTimescale, metric
from truemean.problem import Problem

A = paper.PATHS @ paper.BASIS


def readings(rng, count, rates, mean=paper.MEAN):
    """The paper's network at σ = 1, with p7 adding 1000."""
    rows = rng.choice(7, count, p=np.divide(rates, np.sum(rates)))
    return rows, rng.normal(A[rows] @ mean, np.linalg.norm(A[rows], axis=1)) + 1000 * (rows == 6)


def settle(matrix, means, max_liars=1, **settings):
    problem = Problem(matrix, max_liars, **{"horizon": 10_000, **settings})
    rows = np.repeat(np.arange(len(means)), 10)
    return Feed(TwoTimescale, problem).send(rows, np.asarray(means)[rows]).estimate()


@pytest.mark.parametrize("mode", ["async", "sync"])
@pytest.mark.parametrize("when", ["before", "during", "after"])
def test_it_and_robust_converge_under_uneven_rates_and_a_flood(when, mode):
    rng, problem = np.random.default_rng(0), paper.network(mode=mode)
    honest = [readings(rng, 1500, [*np.linspace(1, 4, 6), 0]) for _ in range(20)]
    flood = [readings(rng, 150_000, [0] * 6 + [1]) for _ in range(20)]
    batches = {
        "before": flood + honest,
        "during": [batch for pair in zip(honest, flood, strict=True) for batch in pair],
        "after": honest + flood,
    }[when]
    feed = Feed(TwoTimescale, problem)
    for batch in batches:
        feed.send(*batch, budget=150)
    robust = DIRECT["robust"](problem, feed.statistics, feed.now)
    assert np.linalg.norm(feed.estimate().value - paper.MEAN) < 0.3
    assert np.linalg.norm(robust.value - paper.MEAN) < 0.3
    assert robust.suspects == ["p7"]


def test_a_flood_earns_no_steps():
    feed = Feed(TwoTimescale, paper.network(horizon=500)).send(range(7), A @ paper.MEAN)
    assert feed.send([6] * 100_000, np.zeros(100_000)).estimator.steps == 500


def test_steps_over_budget_wait():
    feed = Feed(TwoTimescale, paper.network(horizon=500)).send(range(7), np.ones(7), budget=200)
    assert [feed.send(budget=200).estimator.steps for _ in range(3)] == [400, 500, 500]


def test_it_keeps_up_with_the_exact_minimiser_as_readings_accrue():
    rng, feed = np.random.default_rng(0), Feed(TwoTimescale, paper.network(horizon=2000))
    for count in np.geomspace(50, 200_000, 40).astype(int):
        feed.send(*readings(rng, count, np.ones(7)))
    # The exact minimiser is off by about 0.02 here, and by 0.5 at the square root of this count.
    assert np.linalg.norm(feed.estimate().value - paper.MEAN) < 0.06


@pytest.mark.parametrize("mode", ["async", "sync"])
@pytest.mark.parametrize("steps", ["decaying", "constant-alpha"])
def test_it_needs_no_bounds_however_far_the_mean(mode, steps):
    mean = 100_000 + paper.MEAN
    estimate = settle(A, A @ mean + [0, 0, 0, 0, 0, 0, 1e9], mode=mode, steps=steps, horizon=30_000)
    np.testing.assert_allclose(estimate.value, mean, atol=0.01, rtol=0)


def test_pressures_settle_among_the_honest_stations():
    pressures = np.random.default_rng(0).normal(101_325, 20, 28)
    pressures[:3] = [0, 100_500, -1e30]
    estimate = settle(np.ones((28, 1)), pressures, 3)
    assert estimate.value[0] == pytest.approx(np.median(pressures), abs=3)


@pytest.mark.parametrize("bounded", [False, True])
def test_the_units_of_the_unknowns_do_not_matter(bounded):
    units = np.array([1, 1e6, 1e-6, 1])
    bounds = np.outer(units, [0, 30]) if bounded else None
    estimate = settle(A / units, A @ paper.MEAN + [0, 0, 0, 0, 0, 0, 1000], bounds=bounds)
    np.testing.assert_allclose(estimate.value / units, paper.MEAN, atol=0.01)


def test_it_finds_the_published_fit_of_stackloss(data):
    def table(name):
        return np.genfromtxt(data / "stackloss" / name, delimiter=",", skip_header=1)[:, 1:]

    estimate = settle(table("A.csv"), table("y.csv")[:, 0], 2, horizon=50_000)
    np.testing.assert_allclose(estimate.value, table("lad.csv")[:, 0], rtol=0.02, atol=0.02)


@pytest.mark.parametrize("mode", ["async", "sync"])
@pytest.mark.parametrize("most_dense", [0, 70])
def test_a_large_sparse_matrix(mode, most_dense, monkeypatch):
    monkeypatch.setattr(metric, "_MOST_DENSE_UNKNOWNS", most_dense)
    rng = np.random.default_rng(0)
    matrix, mean = 1.0 * (rng.random((700, 70)) < 0.05), rng.uniform(5, 15, 70)
    means = matrix @ mean + 1000 * (np.arange(700) < 3)
    estimate = settle(matrix, means, 3, mode=mode, horizon=4000 if mode == "sync" else 20_000)
    np.testing.assert_allclose(estimate.value, mean, atol=0.05)


@pytest.mark.parametrize("mode", ["async", "sync"])
def test_where_the_box_cuts_off_the_fit_it_finds_the_best_point_inside(mode):
    means = A @ [5, -3, 35, 10]
    # min Σt subject to −t ≤ Ax − means ≤ t
    limits = np.block([[A, -np.eye(7)], [-A, -np.eye(7)]]), np.r_[means, -means]
    best = linprog([0] * 4 + [1] * 7, *limits, bounds=[(0, 30)] * 4 + [(0, None)] * 7).fun
    x = settle(A, means, bounds=(0, 30), mode=mode).value
    assert np.all((x >= 0) & (x <= 30))
    assert np.abs(A @ x - means).sum() < 1.03 * best


def test_with_a_half_life_it_follows_a_step_long_after_the_start():
    rng = np.random.default_rng(0)
    feed = Feed(TwoTimescale, paper.network(half_life=10, horizon=1000))
    feed.send(*readings(rng, 1_000_000, np.ones(7)), now=0)
    for second in range(1000, 1200, 2):
        mean = paper.MEAN + 5 * (second >= 1100)
        feed.send(*readings(rng, 2000, np.ones(7), mean), now=second)
    assert np.linalg.norm(feed.estimate().value - mean) < 0.4
