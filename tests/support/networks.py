"""Trials on real networks and awkward noise: quick ones in the tests, long in the benchmarks."""

import csv
from itertools import combinations, permutations

import networkx as nx
import numpy as np
from scipy.special import ndtri

import truemean
from tests.support.trials import World, public_world
from truemean import Problem

SIGMA = 0.01


def grid(data, name="ieee118", **settings):
    """A grid whose meters each give one reading, with a declared sigma."""
    problem = truemean.load(data / name / "A.csv", sigma=SIGMA, **settings)
    return World(problem, public_world(data, name).truth / 100)


def largest_residual_test(design, readings, threshold):
    """The textbook method: drop the largest normalised residual while it is over a threshold."""
    kept = np.arange(len(design))
    while True:
        gains = np.linalg.pinv(design[kept])
        spare = np.maximum(1 - np.einsum("ij,ji->i", design[kept], gains), 1e-9)
        x = gains @ readings[kept]
        sizes = np.abs(readings[kept] - design[kept] @ x) / SIGMA / np.sqrt(spare)
        if sizes.max() <= threshold:
            return x, set(range(len(design))) - set(kept)
        kept = np.delete(kept, sizes.argmax())


def thresholds(rows):
    """The usual one, and the one that raises a false alarm in 1% of runs."""
    return {"at 3": 3.0, "at 1%": -ndtri(0.01 / rows / 2)}


def in_league(design, count, rng):
    """Rows that see one unknown, and lies for them that agree with a change in it."""
    column = rng.choice(np.flatnonzero(np.count_nonzero(design, axis=0) >= count))
    seers = np.flatnonzero(design[:, column])
    strongest = seers[np.argsort(-np.abs(design[seers, column]))[: count + 2]]
    rows = rng.choice(strongest, count, replace=False)
    return rows, design[rows, column] / np.abs(design[rows, column]).min()


def bad_meters(world, share, runs, rng, agreeing=0):
    """By method: the bad meters found, the good ones blamed, and the error over the oracle's.

    Then our share of unknowns with an interval, and of runs in which those all hold.
    """
    design, totals = world.problem.design.toarray(), {}
    bounded, covered, bad_in_all, oracle = [], [], 0, 0.0
    for _ in range(runs):
        readings = world.means + SIGMA * rng.normal(size=len(design))
        bad = rng.choice(len(design), round(share * len(design)), replace=False)
        readings[bad] += SIGMA * rng.uniform(10, 50, len(bad)) * rng.choice([-1, 1], len(bad))
        if agreeing:
            rows, lies = in_league(design, agreeing, rng)
            readings[rows] += SIGMA * rng.uniform(10, 50) * lies
            bad = np.union1d(bad, rows)
        bad_in_all, good = bad_in_all + len(bad), np.delete(np.arange(len(design)), bad)
        oracle += np.sum((np.linalg.lstsq(design[good], readings[good])[0] - world.truth) ** 2)

        estimate = truemean.fit(world.problem, readings)
        blamed = set(map(world.problem.row, estimate.suspects + estimate.doubtful))
        answers = {"truemean": (estimate.value, blamed)}
        for name, threshold in thresholds(len(design)).items():
            answers[name] = largest_residual_test(design, readings, threshold)
        for name, (x, rows) in answers.items():
            figures = len(rows & set(bad)), len(rows - set(bad)), np.sum((x - world.truth) ** 2)
            totals[name] = totals.get(name, 0) + np.array(figures)
        has = np.isfinite(estimate.low)
        bounded.append(has.mean())
        covered.append(
            np.all(((estimate.low <= world.truth) & (world.truth <= estimate.high))[has])
        )
    methods = {
        name: (int(found), int(false), np.sqrt(square / oracle))
        for name, (found, false, square) in totals.items()
    }
    return bad_in_all, methods, np.mean(bounded), np.mean(covered)


def with_liars(world, liars):
    """The same network, with a declared sigma of 1 and this `max_liars`."""
    return World(Problem(world.problem.design, liars, sigma=1), world.truth)


def honest_widths(world, rng):
    """The protected unknowns, those of them with an interval, and its width over the oracle's."""
    readings = world.honest(rng, 1)
    estimate = truemean.fit(world.problem, readings)
    widths = ((estimate.high - estimate.low) / world.oracle(readings, [])[1])[estimate.protected]
    known = widths[np.isfinite(widths)]
    return len(widths), len(known), np.median(known) if len(known) else np.nan


def league(world, runs, rng):
    """Of so many attacks by m liars in league: those that end inconsistent, that move an unknown
    beyond its interval, and that have an honest sensor accused."""
    design, outcomes = world.problem.design.toarray(), []
    for _ in range(runs):
        rows, lies = in_league(design, world.problem.max_liars, rng)
        readings = world.means + rng.normal(size=len(design))
        readings[rows] += lies * rng.choice([5, 10, 30, 1e3, 1e6])
        estimate = truemean.fit(world.problem, readings)
        outside = np.any((estimate.low > world.truth) | (world.truth > estimate.high))
        accused = set(map(world.problem.row, estimate.suspects)) - set(rows)
        outcomes.append([estimate.status == "inconsistent", outside, bool(accused)])
    return tuple(np.sum(outcomes, axis=0).tolist())


def probed_from_both_ends(data, name, **settings):
    """A backbone in which every node probes every other, and is the host of its own paths."""
    with (data / "topologies" / f"{name}.csv").open() as file:
        links = [(a, b, float(km)) for a, b, km, *_ in list(csv.reader(file))[1:]]
    graph = nx.Graph((a, b, {"km": km, "column": k}) for k, (a, b, km) in enumerate(links))
    paths = {pair: nx.shortest_path(graph, *pair, weight="km") for pair in combinations(graph, 2)}
    pairs = list(permutations(graph, 2))
    matrix = np.zeros((len(pairs), len(links)))
    for row, pair in zip(matrix, pairs, strict=True):
        hops = nx.utils.pairwise(paths.get(pair) or paths[pair[::-1]])
        row[[graph.edges[hop]["column"] for hop in hops]] = 1
    problem = Problem(matrix, hosts=[source for source, _ in pairs], **settings)
    return World(problem, np.array([km for *_, km in links]) / 100)


def lying_prober(world, host, lie, rng):
    """Whether that host alone is named, and whether every link is within its interval."""
    readings = world.honest(rng, 30)
    for row in np.flatnonzero(np.array(world.problem.hosts) == host):
        readings[row] = lie(readings[row])
    estimate = truemean.fit(world.problem, readings)
    hosts = {world.problem.hosts[world.problem.row(name)] for name in estimate.suspects}
    named = estimate.suspect_hosts == [host] and hosts == {host}
    return named, estimate.status == "ok" and world.covered(estimate)


def many_alike(draw, runs, sensors=200):
    """For honest sensors of one quantity, whose true value is 0: the shares of runs in which the
    truth is outside the interval, in which there is no interval, and in which one is accused."""
    outcomes, problem = [], Problem(np.ones((sensors, 1)))
    for _ in range(runs):
        estimate = truemean.fit(problem, [draw() for _ in range(sensors)])
        outside = estimate.low[0] > 0 or estimate.high[0] < 0
        outcomes.append([outside, np.isnan(estimate.low[0]), bool(estimate.suspects)])
    return tuple(np.mean(outcomes, axis=0).tolist())


def shared_draw(world, runs, rng, own_noise=0.0, rounds=400):
    """Coverage and the error over the oracle's, when each round's sensors see one draw of X."""
    design, covered, squares = world.problem.design.toarray(), 0, np.zeros(2)
    for _ in range(runs):
        draws = world.truth[:, None] + rng.normal(size=(design.shape[1], rounds))
        readings = design @ draws + own_noise * rng.normal(size=(len(design), rounds))
        liars = rng.choice(len(design), world.problem.max_liars, replace=False)
        readings[liars] += rng.choice([0, 0.1, 1, 1000])
        estimate = truemean.fit(world.problem, readings)
        covered += world.covered(estimate)
        fits = np.array([estimate.value, world.oracle(readings, liars)[0]])
        squares += np.sum((fits - world.truth) ** 2, axis=1)
    return covered / runs, np.sqrt(squares[0] / squares[1])


def slow_ramp(world, height, runs, rng):
    """The error over the oracle's, while m liars drift up to this many standard deviations."""
    squares = np.zeros(2)
    design = world.problem.design.toarray()
    for _ in range(runs):
        readings = np.array(world.honest(rng))
        liars = rng.choice(len(design), world.problem.max_liars, replace=False)
        readings[liars] += np.sign(design[liars, :1]) * np.linspace(0, height, readings.shape[1])
        fits = [truemean.fit(world.problem, readings).value, world.oracle(readings, liars)[0]]
        squares += np.sum((np.array(fits) - world.truth) ** 2, axis=1)
    return np.sqrt(squares[0] / squares[1])
