"""`algorithm1` against the paper's pseudo-code, written out with lists and loops."""

import math

import numpy as np
import pytest

from tests.support.feeding import Feed
from truemean import paper
from truemean.estimators.iterative import Algorithm1
from truemean.problem import Problem

A = paper.PATHS @ paper.BASIS
REGIMES = ["decaying", "constant-alpha", "constant"]
N = 200
# It excludes the origin and cuts off the truth, so the projection acts at both ends.
LOW, HIGH = 1.0, 9.0


def step_sizes(regime, t):
    return {
        "constant": (N**-0.5, (math.log(N) - 2 * math.log(math.log(N))) / (2 * 0.5 * N)),
        "constant-alpha": (N**-0.5, 1 / (t + 1)),
        "decaying": ((t + 1) ** -0.5, 1 / (t + 1)),
    }[regime]


def sign(row, x, y):
    residual = y - sum(a * b for a, b in zip(row, x, strict=True))
    return (residual > 0) - (residual < 0)


def naive_async(matrix, regime, senders, values):
    xs, y = [[LOW] * len(matrix[0])], [0.0] * len(matrix)
    for t, (i, value) in enumerate(zip(senders, values, strict=True)):
        (alpha, beta), x = step_sizes(regime, t), xs[-1]
        s = sign(matrix[i], x, y[i])
        xs.append([min(max(x[k] + alpha * a * s, LOW), HIGH) for k, a in enumerate(matrix[i])])
        y = [y[j] + beta * (len(y) * value * (j == i) - y[j]) for j in range(len(y))]
        yield xs, y


def naive_sync(matrix, regime, rounds, divisor):
    xs, y = [[LOW] * len(matrix[0])], [0.0] * len(matrix)
    for t, values in enumerate(rounds):
        (alpha, beta), x = step_sizes(regime, t), xs[-1]
        signs = [sign(row, x, mean) for row, mean in zip(matrix, y, strict=True)]
        total = [
            sum(row[k] * s for row, s in zip(matrix, signs, strict=True)) for k in range(len(x))
        ]
        xs.append([min(max(x[k] + alpha * g / divisor, LOW), HIGH) for k, g in enumerate(total)])
        y = [y[j] + beta * (values[j] - y[j]) for j in range(len(y))]
        yield xs, y


def assert_same(estimator, regime, xs, y):
    np.testing.assert_allclose(estimator.x, xs[-1], rtol=1e-12)
    np.testing.assert_allclose(estimator.y, y, rtol=1e-12)
    n = len(xs) - 1
    # The paper's k is ⌈n/2⌉. Ours is that up to n = 64, and then keeps its five leading bits.
    k = math.ceil(n / 2)
    k -= k % (1 << max(k.bit_length() - 5, 0))
    weights = [step_sizes(regime, t)[0] for t in range(k, n + 1)]
    np.testing.assert_allclose(estimator.average, np.average(xs[k:], 0, weights), rtol=1e-12)


def matrices():
    rng = np.random.default_rng(1)
    large = rng.normal(size=(110, 50)) * (rng.random((110, 50)) < 0.1)
    return [pytest.param(A, id="dense"), pytest.param(large, id="sparse")]


@pytest.mark.parametrize("matrix", matrices())
@pytest.mark.parametrize("regime", REGIMES)
def test_asynchronous_steps_equal_the_pseudo_code(matrix, regime):
    rng = np.random.default_rng(0)
    senders = rng.integers(len(matrix), size=N).tolist()
    values = rng.normal(matrix[senders] @ np.resize(paper.MEAN, matrix.shape[1]), 5).tolist()
    feed = Feed(Algorithm1, Problem(matrix, bounds=(LOW, HIGH), steps=regime, horizon=N))
    for t, (xs, y) in enumerate(naive_async(matrix.tolist(), regime, senders, values)):
        assert_same(feed.send([senders[t]], [values[t]]).estimator, regime, xs, y)


@pytest.mark.parametrize("matrix", matrices())
@pytest.mark.parametrize("regime", REGIMES)
@pytest.mark.parametrize("sync_step", ["sum", "average"])
def test_synchronous_steps_equal_the_equations(matrix, regime, sync_step):
    rng, rows = np.random.default_rng(0), len(matrix)
    rounds = rng.normal(matrix @ np.resize(paper.MEAN, matrix.shape[1]), 5, (80, rows))
    settings = {"mode": "sync", "sync_step": sync_step, "steps": regime, "horizon": N}
    feed = Feed(Algorithm1, Problem(matrix, bounds=(LOW, HIGH), **settings))
    divisor = rows if sync_step == "average" else 1
    for t, (xs, y) in enumerate(naive_sync(matrix.tolist(), regime, rounds.tolist(), divisor)):
        order = rng.permutation(rows)
        assert_same(feed.send(order, rounds[t, order]).estimator, regime, xs, y)


@pytest.mark.parametrize("mode", ["async", "sync"])
def test_a_batch_equals_its_readings(mode):
    rng = np.random.default_rng(0)
    rows, values = rng.integers(7, size=300), rng.normal(30, 5, 300)
    whole, single = (Feed(Algorithm1, paper.network(mode=mode)) for _ in range(2))
    whole.send(rows, values)
    for row, value in zip(rows, values, strict=True):
        single.send([row], [value])
    assert whole.estimator.steps > 20
    np.testing.assert_array_equal(whole.estimator.average, single.estimator.average)


@pytest.mark.parametrize(("ratio", "least", "most"), [(1, 0, 3), (4, 10, np.inf)])
def test_it_is_right_only_at_equal_rates(ratio, least, most):
    rng, rates = np.random.default_rng(0), np.linspace(1, ratio, 7)
    rows = rng.choice(7, 20_000, p=rates / rates.sum())
    values = rng.normal(A[rows] @ paper.MEAN) + 1000 * (rows == 6)
    estimate = Feed(Algorithm1, paper.network()).send(rows, values).estimate()
    assert least < np.linalg.norm(estimate.value - paper.MEAN) < most


def test_skipping_over_budget_hears_sensors_that_take_turns():
    rows = np.tile(np.arange(7), 1000)
    estimator = Feed(Algorithm1, paper.network()).send(rows, np.ones(7000), budget=1000).estimator
    assert estimator.steps == 1000
    np.testing.assert_allclose(estimator.y, 1, atol=0.3)


def test_a_silent_liar_cannot_stall_a_round():
    feed = Feed(Algorithm1, paper.network(mode="sync", round_timeout=1))
    rows = np.tile(np.arange(6), 200)
    assert feed.send(rows, A[rows] @ paper.MEAN, now=10).send(now=10.9).estimator.steps == 0
    assert feed.send(now=11).estimator.steps == 200
    without = Feed(Algorithm1, Problem(A[:6], bounds=(0, 30), mode="sync"))
    without.send(rows, A[rows] @ paper.MEAN)
    np.testing.assert_allclose(feed.estimate().value, without.estimate().value)


def test_a_full_round_does_not_wait():
    feed = Feed(Algorithm1, paper.network(mode="sync"))
    assert feed.send(range(7), np.ones(7)).estimator.steps == 1


def test_liars_alone_make_no_rounds():
    feed = Feed(Algorithm1, paper.network(mode="sync"))
    assert feed.send([6] * 10_000, np.ones(10_000)).send(now=100).estimator.steps == 0
    assert feed.send(range(6), np.ones(6)).estimator.steps == 1
