from dataclasses import replace

import numpy as np
import pytest

from tests.support.feeding import Feed
from truemean import paper
from truemean.estimators import DIRECT
from truemean.estimators.iterative import Algorithm1
from truemean.study import theorem
from truemean.study.aggregators import AGGREGATORS
from truemean.study.batch import Batch
from truemean.study.liars import Watchers
from truemean.study.served import Served
from truemean.study.simulation import simulate
from truemean.study.stepping import Bucketed, Buffered, Plain, Published
from truemean.study.trial import Trial

A = paper.PATHS @ paper.BASIS


def trial(mode="async", steps="decaying", **settings):
    usual = {"mean": paper.MEAN, "lying": [6], "methods": [], "checkpoints": [60], "runs": 2}
    problem = paper.network(mode=mode, steps=steps, horizon=60)
    return Trial(problem=problem, seed=0, **usual | settings)


def readings(mode, steps=60):
    """Who sends, and what, in two runs."""
    rng = np.random.default_rng(0)
    sent = (rng.integers(7, size=(steps, 2, 1)) == np.arange(7)) | (mode == "sync")
    return sent, rng.normal(A @ paper.MEAN, 5, sent.shape)


def fed(kind, name, case):
    method = kind(Batch([name], [case]))
    method.feed(*readings(case.problem.mode))
    return method


@pytest.mark.parametrize("mode", ["async", "sync"])
@pytest.mark.parametrize("steps", ["decaying", "constant-alpha", "constant"])
def test_the_study_and_the_services_give_the_same_answers(mode, steps):
    case, (sent, values) = trial(mode, steps), readings(mode)
    feed = Feed(Algorithm1, case.problem).send(np.nonzero(sent[:, 1])[1], values[:, 1][sent[:, 1]])
    robust = DIRECT["robust"](case.problem, feed.statistics, 0)
    np.testing.assert_allclose(
        fed(Published, "algorithm1", case).answer()[1], feed.estimate().value
    )
    np.testing.assert_allclose(fed(Served, "robust", case).answer()[1], robust.value)


def test_plain_descent_follows_the_paper():
    x, y = np.zeros(4), np.zeros(7)
    for n, values in enumerate(readings("sync")[1][:, 1]):
        y += (values - y) / (n + 1)
        gradients = [row * (row @ x - mean) for row, mean in zip(A, y, strict=True)]
        x = np.clip(x - np.median(gradients, axis=0) / (n + 1) ** 0.9, 0, 30)
    np.testing.assert_allclose(fed(Plain, "cm", trial("sync", decay=0.9)).x[1], x)


def test_buffers_wait_for_each_other_and_are_cleared():
    x, y, buffers = np.zeros(4), np.zeros(7), [[], [], []]
    for n, (sent, values) in enumerate(zip(*readings("async"), strict=True)):
        i = sent[1].argmax()
        y += (7 * values[1] * sent[1] - y) / (n + 1)
        buffers[i % 3].append(A[i] * (A[i] @ x - y[i]))
        if all(buffers):
            direction = np.median([np.mean(buffer, axis=0) for buffer in buffers], axis=0)
            x, buffers = np.clip(x - direction / (n + 1) ** 0.5, 0, 30), [[], [], []]
    np.testing.assert_allclose(fed(Buffered, "cm buffered", trial()).x[1], x)


@pytest.mark.parametrize(
    ("kind", "name", "mode"),
    [(Plain, "cm", "sync"), (Bucketed, "cm bucketed", "sync"), (Buffered, "cm buffered", "async")],
)
def test_the_papers_attack_gets_the_momentum_it_wants(kind, name, mode):
    method = fed(kind, name, trial(mode, attack="baruch"))
    sent, values = np.tile((np.arange(7) == 6) | (mode == "sync"), (2, 1)), np.full((2, 7), 30.0)
    Watchers(method).rewrite(sent, values)
    momenta = method.momenta(method.next_y(sent, values))[1, :, None] * A
    wanted = momenta[:6].mean(axis=0) + momenta[:6].std(axis=0)
    np.testing.assert_allclose(momenta[6], A[6] * (A[6] @ wanted) / (A[6] @ A[6]), rtol=1e-6)
    assert (values[:, :6] == 30).all()


@pytest.mark.parametrize(("mode", "form"), [("sync", ""), ("async", " buffered")])
def test_sharing_a_batch_changes_nothing(mode, form):
    methods = [*(name + form for name in AGGREGATORS), "algorithm1", "least-squares"]
    trials = [
        trial(mode, methods=methods, attack=attack, decay=decay, checkpoints=[30, 60])
        for attack, decay in [("noise", 0.5), ("adaptive", 0.9), ("ipm", 0.7), ("silence", 0.5)]
    ]
    for outcome in simulate(trials, lambda _: None)[1::6]:
        _, alone = simulate([replace(outcome.trial, methods=[outcome.method])], lambda _: None)
        np.testing.assert_allclose(outcome.answer, alone.answer, atol=1e-6)


def test_the_oracle_has_the_error_that_theory_gives():
    case = trial("sync", methods=["oracle"], checkpoints=[100], runs=400, sigma=10)
    (outcome,) = simulate([case], lambda _: None)
    honest = A[:6] / np.linalg.norm(A[:6], axis=1, keepdims=True)
    squared = np.sum((outcome.answer - paper.MEAN) ** 2, axis=1).mean()
    assert squared == pytest.approx(np.trace(np.linalg.inv(honest.T @ honest)), rel=0.2)


@pytest.mark.parametrize(
    ("mode", "steps", "distance", "rest"),
    [
        # By hand, for D² = 3600, Ā² = 7, r = 1/2, σ = 1, n = 100, K = 10 and E₀ = 36.03.
        # C·Δ is 9.0711 if synchronous, and 326.80 if not.
        ("sync", "constant", 144_000, 3.5 + 1235.31 + 9.0711 * 2.1460),
        ("sync", "constant-alpha", 144_000, 3.5 + 4 * 9.0711),
        ("async", "decaying", 288_000, (14 + 4 * 326.80) * 2.7726),
    ],
)
def test_the_bounds_of_the_theorem(mode, steps, distance, rest):
    for restored, factor in [(False, 1), (True, 10)]:
        bound = theorem.bound(trial(mode, steps), 100, 10, restored)
        assert 10 * bound - distance == pytest.approx(factor * rest, rel=1e-4)
