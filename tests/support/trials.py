"""Seeded trials of the robust estimator: quick ones in the tests, long ones in the benchmarks."""

import csv
from dataclasses import dataclass
from itertools import combinations

import networkx as nx
import numpy as np

import truemean
from truemean import attacks, paper
from truemean.estimators.robust import robust
from truemean.statistics import Statistics

READINGS = 400


@dataclass(frozen=True)
class World:
    """A problem and its true mean. Honest noise has a standard deviation of 1."""

    problem: truemean.Problem
    truth: np.ndarray

    @property
    def means(self):
        return self.problem.design @ self.truth

    def honest(self, rng, count=READINGS):
        return [mean + rng.normal(size=count) for mean in self.means]

    def covered(self, estimate):
        return bool(np.all((estimate.low <= self.truth) & (self.truth <= estimate.high)))

    def oracle(self, readings, liars):
        """Least squares on the honest rows, and the width of its pointwise 95% intervals."""
        rows = np.delete(np.arange(len(readings)), liars)
        weights = np.sqrt([len(readings[row]) for row in rows])
        gains = np.linalg.pinv(self.problem.design.toarray()[rows] * weights[:, None])
        means = np.array([readings[row].mean() for row in rows])
        return gains @ (means * weights), 2 * 1.96 * np.linalg.norm(gains, axis=1)


def paper_world():
    return World(paper.network(), paper.MEAN)


def gaussian_world(height, width, liars):
    rng = np.random.default_rng(height)
    return World(truemean.Problem(rng.normal(size=(height, width)), liars), rng.normal(size=width))


def _standard(name):
    return lambda honest, push, rng: attacks.named(name)(
        honest, np.linspace(0, 60, len(honest)), rng
    )


def _shift(errors):
    return lambda honest, push, rng: honest + push * errors / np.sqrt(len(honest))


# Each takes a liar's honest readings, and the sign that pushes the estimate the liars' way.
LIES = {
    "none": _shift(0),
    **{f"{errors} standard errors": _shift(errors) for errors in (2, 4, 6, 10)},
    **{
        name: _standard(name)
        for name in ("offset", "scale", "sign-flip", "constant", "noise", "silence", "sleeper")
    },
    "zero variance": lambda honest, push, rng: np.full(len(honest), honest.mean() + push * 0.2),
    "huge count": lambda honest, push, rng: (
        honest.mean() + push * 0.2 + 1e-6 * rng.normal(size=100 * len(honest))
    ),
    "1e30": lambda honest, push, rng: np.full(len(honest), push * 1e30),
}


def attacked(world, lie, rng, liars=None):
    """Readings in which the liars, by default m random ones, collude. "adaptive" reads replies."""
    problem = world.problem
    if liars is None:
        liars = rng.choice(len(problem.sensors), problem.max_liars, replace=False)
    design = problem.design.toarray()
    pushes = attacks.push(design, attacks.common_direction(design.T @ design))
    readings = world.honest(rng)
    if lie == "adaptive":
        for _ in range(3):
            seen = truemean.fit(problem, readings)
            for row in liars:
                readings[row] += pushes[row] * 0.9 * seen.allowed[row] - seen.residual[row]
    else:
        for row in liars:
            readings[row] = LIES[lie](readings[row], pushes[row], rng)
    return readings, liars


def coverage(world, lie, runs, rng):
    """The shares of runs whose intervals all cover the truth, and that accuse the honest."""
    covered = accused = 0
    for _ in range(runs):
        readings, liars = attacked(world, lie, rng)
        estimate = truemean.fit(world.problem, readings)
        covered += world.covered(estimate)
        accused += bool(set(estimate.suspects) - {world.problem.sensors[row] for row in liars})
    return covered / runs, accused / runs


def against_oracle(world, row, errors, runs, rng):
    """RMS error and mean interval width, over the oracle's, for a lie of so many errors."""
    ours = theirs = 0.0
    widths = []
    for _ in range(runs):
        readings = world.honest(rng)
        readings[row] += errors / np.sqrt(READINGS)
        estimate = truemean.fit(world.problem, readings)
        value, width = world.oracle(readings, [row])
        ours += np.sum((estimate.value - world.truth) ** 2)
        theirs += np.sum((value - world.truth) ** 2)
        widths.append(np.mean((estimate.high - estimate.low) / width))
    return np.sqrt(ours / theirs), np.mean(widths)


def ever_accused(world, most, rng):
    """Whether honest sensors at uneven rates are ever doubted, polled at every 10% more data."""
    problem = world.problem
    rates = rng.uniform(1, 4, len(problem.sensors))
    statistics = Statistics.empty(len(rates))
    while statistics.measurements < most:
        rows = rng.choice(len(rates), 1 + statistics.measurements // 10, p=rates / rates.sum())
        statistics.add(rows, world.means[rows] + rng.normal(size=len(rows)))
        estimate = robust(problem, statistics, 0.0)
        if estimate.suspects or estimate.status == "inconsistent":
            return True
    return False


def delay_traces(data):
    """The round-trip times of each probe, less their mean."""
    paths = sorted((data / "rtt_ripe").glob("probe*.csv"))
    traces = [np.genfromtxt(path, delimiter=",", skip_header=1, usecols=1) for path in paths]
    return [trace[~np.isnan(trace)] - np.nanmean(trace) for trace in traces]


def resampled(trace, count, block, rng):
    """A circular block bootstrap, whose expected mean is exactly the trace's."""
    starts = rng.integers(len(trace), size=-(-count // block))
    return trace[(starts[:, None] + np.arange(block)).ravel()[:count] % len(trace)]


def delay_coverage(traces, count, block, runs, rng):
    """Coverage on the paper's network, with real noise on each path and one gross liar."""
    world, covered = paper_world(), 0
    for _ in range(runs):
        picks = rng.integers(len(traces), size=len(world.means))
        readings = [
            mean + resampled(traces[pick], count, block, rng)
            for mean, pick in zip(world.means, picks, strict=True)
        ]
        readings[rng.integers(len(readings))] += 1000
        covered += world.covered(truemean.fit(world.problem, readings))
    return covered / runs


def public_world(data, name):
    """An IEEE grid, or a backbone network with a path between each pair of nodes."""
    if name.startswith("ieee"):
        problem = truemean.load(data / name / "A.csv")
    else:
        with (data / "topologies" / f"{name}.csv").open() as file:
            links = [(a, b, float(km)) for a, b, km, *_ in list(csv.reader(file))[1:]]
        graph = nx.Graph((a, b, {"km": km, "column": k}) for k, (a, b, km) in enumerate(links))
        pairs = list(combinations(graph, 2))
        matrix = np.zeros((len(pairs), len(links)))
        for row, pair in zip(matrix, pairs, strict=True):
            hops = nx.utils.pairwise(nx.shortest_path(graph, *pair, weight="km"))
            row[[graph.edges[hop]["column"] for hop in hops]] = 1
        problem = truemean.Problem(matrix)
    return World(problem, np.random.default_rng(0).uniform(1, 10, len(problem.unknowns)))


def worst_move(world, rows, sizes, rng):
    """The furthest that one liar takes a protected unknown, in the oracle's standard errors,
    and the share of runs in which every protected unknown is within its interval."""
    worst, covered = 0.0, []
    for row in rows:
        for size in sizes:
            readings = world.honest(rng)
            readings[row] += size / np.sqrt(READINGS)
            estimate = truemean.fit(world.problem, readings)
            error = world.oracle(readings, [row])[1] / (2 * 1.96)
            safe = estimate.protected
            worst = max(worst, np.max(np.abs(estimate.value - world.truth)[safe] / error[safe]))
            inside = (estimate.low <= world.truth) & (world.truth <= estimate.high)
            covered.append(inside[safe].all())
    return worst, np.mean(covered)


@dataclass
class Weather:
    """The verdict on a replay of the weather stations."""

    errors: list
    v05_far: int = 0
    v05_missed: int = 0
    healthy_named: int = 0
    not_ok: int = 0


def replay_weather(data, start=0, end=np.inf):
    """Estimate after each five-minute step, beside the mean of the 24 stations with no fault."""
    times, names, values = zip(
        *list(csv.reader((data / "vlinder_pressure/readings.csv").read_text().splitlines()))[1:],
        strict=True,
    )
    sensors = sorted(set(names))
    times, values = np.array(times, float), np.array(values, float)
    rows = np.searchsorted(sensors, names)
    problem = truemean.Problem(np.ones((28, 1)), 3, sensors=sensors, half_life="10m", tolerance=200)
    faulty = {"v05", "v09", "v13", "v28"}
    healthy = ~np.isin(names, list(faulty))
    statistics, weather = Statistics.empty(28, problem.half_life), Weather([])
    for now in np.unique(times[(times >= start) & (times <= end)]):
        step = times == now
        statistics.add(rows[step], values[step], now)
        estimate = robust(problem, statistics, now)
        reference = values[step & healthy].mean()
        weather.errors.append(abs(estimate.value[0] - reference))
        far = bool(np.any(np.abs(values[step & (rows == problem.row("v05"))] - reference) >= 500))
        weather.v05_far += far
        weather.v05_missed += far and "v05" not in estimate.suspects
        weather.healthy_named += bool(set(estimate.suspects) - faulty)
        weather.not_ok += estimate.status != "ok"
    return weather
