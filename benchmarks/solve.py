"""A fresh `robust` estimate on a large sparse problem, beside one cold l1 solve."""

import asyncio
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
from prometheus_client.parser import text_string_to_metric_families
from scipy import sparse
from scipy.optimize import linprog
from sklearn.linear_model import QuantileRegressor

import truemean
from benchmarks.traffic import timed, verdict
from server_service.ledger import Ledger
from tests.support.server import Server, wait_for
from truemean.files import problem_file

HEIGHT, WIDTH, DENSITY, LIARS = 10_000, 1_000, 0.005, 3
PAIRS = 7
READINGS = 100  # from each sensor, to begin with
ROUNDS, SENDERS, MORE = 20, 200, 10  # then, in each round, so many sensors send so many more


def highs(matrix, means):
    """The dual program by interior point, which is the quickest form."""
    zeros = np.zeros(WIDTH)
    assert linprog(-means, A_eq=matrix.T, b_eq=zeros, bounds=(-1, 1), method="highs-ipm").success


def scikit_learn(matrix, means):
    QuantileRegressor(alpha=0, fit_intercept=False, solver="highs-ipm").fit(matrix, means)


def through_fit(matrix, readings, liars):
    estimate = truemean.fit(truemean.Problem(matrix, LIARS), readings)
    assert len(estimate.suspects) == liars
    assert np.isfinite(estimate.high).all()
    assert estimate.protected.all()


async def fill(problem, state, readings):
    async with Ledger.open(problem, str(state)) as ledger:
        await asyncio.gather(*map(ledger.submit, problem.sensors, readings))


def solves(server):
    """How many times `robust` was solved, and in how many seconds, by the server's own metrics."""
    families = text_string_to_metric_families(server.http.get("/metrics").text)
    found = {
        sample.name: sample.value
        for family in families
        for sample in family.samples
        if sample.labels == {"estimator": "robust"}
    }
    return np.array([found[f"truemean_solve_seconds_{part}"] for part in ("count", "sum")])


def in_server(matrix, means, readings, liars, rng):
    """The mean time of a solve, those that factor the matrix again included."""
    with tempfile.TemporaryDirectory() as folder:
        path, state = problem_file.save(truemean.Problem(matrix, LIARS), folder), Path(folder, "s")
        problem = truemean.load(path)
        asyncio.run(fill(problem, state, readings))
        with Server(path, state) as server:
            wait_for(lambda: server.get("/v1/problem")["certificate"], timeout=300)
            sent, before = readings.size, solves(server)
            for _ in range(ROUNDS):
                for row in rng.choice(HEIGHT, SENDERS):
                    server.post(problem.sensors[row], means[row] + rng.normal(size=MORE))
                sent += SENDERS * MORE
                estimate = server.estimate(sent)
                assert len(estimate["suspects"]) == liars
                assert all(unknown["high"] is not None for unknown in estimate["unknowns"])
            count, seconds = solves(server) - before
            return seconds / count


def main():
    rng = np.random.default_rng(0)
    matrix = sparse.random_array(
        (HEIGHT, WIDTH), density=DENSITY, rng=rng, data_sampler=rng.standard_normal, format="csr"
    )
    honest = matrix @ rng.normal(size=WIDTH)
    for liars in (LIARS, 0):
        means = honest.copy()
        means[rng.choice(HEIGHT, liars, replace=False)] += 1000
        readings = means[:, None] + rng.normal(size=(HEIGHT, READINGS))
        compare(matrix, means, readings, liars, rng)


def compare(matrix, means, readings, liars, rng):
    observed = readings.mean(axis=1)
    learn = timed(lambda: scikit_learn(matrix, observed))
    # In turns, since a shared machine's speed drifts.
    both = partial(highs, matrix, observed), partial(through_fit, matrix, readings, liars)
    cold, fit = np.median([[timed(work) for work in both] for _ in range(PAIRS)], axis=0)
    served = in_server(matrix, means, readings, liars, rng)
    print(f"{liars} sensors lie: HiGHS {cold:.2f} s, scikit-learn {learn:.1f} s")
    print(f"  in the server  {served:.3f} s, {verdict(cold / served, least=10)}")
    print(f"  truemean.fit   {fit:.3f} s, {verdict(cold / fit, least=2)}", flush=True)


if __name__ == "__main__":
    main()
