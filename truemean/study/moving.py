"""The experiment in which the truth moves, and the liars lie for a while only."""

from collections.abc import Callable

import numpy as np

from truemean.arrays import Indices, Mask, Matrix, Vector
from truemean.files.batch import Batch
from truemean.study.plan import Plan
from truemean.study.tables import Table
from truemean.tracking.recording import Recording

WINDOW = 20.0  # seconds
_NOISE, _LIE, _SWING = 0.2, 2.0, 3.0
_PERIODS = 900, 1800  # seconds, the least and the most
_RATES = 0.5, 2.0  # readings a second, likewise


def moving(plan: Plan, progress: Callable[[float], None]) -> Table:
    """Each method's error in each window, and the first run's view of the first unknown."""
    worlds = []
    for seed in np.random.default_rng(plan.seed).spawn(plan.runs):
        worlds.append(_World(plan, seed))
        progress(len(worlds) / plan.runs)
    first = worlds[0]
    blank = np.full(len(first.truth), np.nan)
    table: Table = []
    for method, answers in first.answers.items():
        errors = np.mean([w.errors(method) for w in worlds], axis=0)
        ends = first.track.low[:, 0], first.track.high[:, 0]
        named = np.mean([w.named for w in worlds], axis=0)
        covered = np.mean([w.covered for w in worlds], axis=0)
        own = (*ends, covered, named) if method == "robust" else (blank,) * 4
        figures = first.since, first.lying * 1, errors, first.truth[:, 0], answers[:, 0], *own
        keys = "since", "lying", "error", "truth", "value", "low", "high", "covered", "named"
        rows = zip(*(figure.tolist() for figure in figures), strict=True)
        table += [{"method": method, **dict(zip(keys, row, strict=True))} for row in rows]
    return table


class _World:
    """One run. Each unknown swings about its mean, and the last rows lie in the middle third."""

    def __init__(self, plan: Plan, rng: np.random.Generator) -> None:
        problem, windows = plan.problem(window=WINDOW), 45 if plan.quick else 180
        self._matrix = matrix = problem.design.toarray()
        self.since: Vector = WINDOW * np.arange(windows, dtype=np.float64)
        self.lying = np.arange(windows) * 3 // windows == 1
        liars = np.arange(plan.sensors) >= plan.sensors - plan.max_liars
        speeds = 2 * np.pi / rng.uniform(*_PERIODS, matrix.shape[1])
        phases = rng.uniform(0, 2 * np.pi, matrix.shape[1])
        ends = [np.cos((self.since + end)[:, None] * speeds + phases) for end in (0, WINDOW)]
        self.truth = plan.mean + _SWING * (ends[0] - ends[1]) / speeds / WINDOW

        rates = rng.permutation(np.linspace(*_RATES, plan.sensors))
        counts = rng.poisson(rates * WINDOW, (windows, plan.sensors))
        places, rows = np.divmod(np.repeat(np.arange(counts.size), counts.ravel()), plan.sensors)
        times = self.since[places] + rng.uniform(0, WINDOW, len(rows))
        values = _NOISE * rng.normal(size=len(rows)) + _LIE * (self.lying[places] & liars[rows])
        for column, mean, speed, phase in zip(matrix.T, plan.mean, speeds, phases, strict=True):
            values += column[rows] * (mean + _SWING * np.sin(times * speed + phase))

        self.track = track = Recording(problem, [Batch(rows, values, times)]).track()
        names = set(np.compress(liars, problem.sensors).tolist())
        self.named = [bool(names) and names <= set(suspects) for suspects in track.suspects]
        self.covered = np.all((track.low <= self.truth) & (self.truth <= track.high), axis=1)
        sums = np.zeros(counts.shape)
        np.add.at(sums, (places, rows), values)
        honest: Mask = ~(self.lying[:, None] & liars)
        self.answers = {
            "least-squares": self._fits(sums, counts),
            "long-run mean": self._fits((sums * honest).cumsum(0), (counts * honest).cumsum(0)),
            "robust": track.value,
            "oracle": self._fits(sums * honest, counts * honest),
        }

    def errors(self, method: str) -> Vector:
        return np.asarray(np.linalg.norm(self.answers[method] - self.truth, axis=1))

    def _fits(self, sums: Matrix, counts: Indices) -> Matrix:
        """Least squares on the readings that each window's sums hold."""
        roots = np.sqrt(counts)
        sides = sums / np.maximum(roots, 1)
        return np.array(
            [
                np.linalg.lstsq(self._matrix * root[:, None], side)[0]
                for root, side in zip(roots, sides, strict=True)
            ]
        )
