"""The server's answer without a server: readings go through the same statistics and estimators."""

import warnings
from collections.abc import Iterable, Mapping
from itertools import pairwise
from os import PathLike, fspath
from typing import Any, get_args

import numpy as np
from numpy.typing import ArrayLike

from truemean.arrays import Indices, Vector
from truemean.errors import InputError, did_you_mean
from truemean.estimate import Estimate
from truemean.estimators import DIRECT, EstimatorName
from truemean.estimators.iterative import ITERATIVE, Algorithm1
from truemean.files.errors import counted
from truemean.files.readings import Readings
from truemean.problem import Problem
from truemean.statistics import Statistics

_NO_ROWS, _NO_VALUES = np.empty(0, np.intp), np.empty(0)
_AT_A_TIME = 1 << 16  # readings, so that the work on them stays in the cache
# How finely a replay's clock resolves the time-out of a synchronous round.
_TICKS_PER_TIMEOUT = 4


def fit(
    problem: Problem,
    readings: Iterable[ArrayLike] | Mapping[str, ArrayLike] | str | PathLike[str],
    estimator: EstimatorName = "robust",
) -> Estimate:
    """Estimate the unknowns from readings in memory, or in a file.

    Args:
        readings: For each row of the matrix, or by sensor name, an array of any length or one
            number. NaN is a missing reading. Values that the server would refuse are left out.
            Arrays have no times, so a half-life does not apply to them.
            Or the path of a file, which is read as `truemean fit` reads it.
        estimator: `algorithm1` takes the readings of arrays in turns.
    """
    replay = Replay(problem, estimator)
    if isinstance(readings, str | PathLike):
        file = Readings(fspath(readings), problem.sensors, timed=replay.follows_clock)
        for batch in file:
            replay.add(*batch)
        for note in replay.notes(file):
            warnings.warn(note, stacklevel=2)
        return replay.finish()
    series = _series(problem, readings)
    sizes = [len(values) for values in series]
    rows, values = np.repeat(np.arange(len(series)), sizes), np.concatenate(series)
    if estimator == Algorithm1.name:
        turn = np.arange(len(rows)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        order = np.argsort(turn, kind="stable")
        rows, values = rows[order], values[order]
    for start in range(0, len(rows), _AT_A_TIME):
        replay.add(rows[start : start + _AT_A_TIME], values[start : start + _AT_A_TIME])
    return replay.finish()


class Replay:
    """Takes recorded readings in their order, as the server would have taken them live.

    Attributes:
        now: The latest time among the readings, which stands in for the server's clock.
        follows_clock: Whether the readings' times can change the answer.
    """

    def __init__(self, problem: Problem, estimator: EstimatorName) -> None:
        if estimator not in get_args(EstimatorName):
            hint = did_you_mean(str(estimator), get_args(EstimatorName))
            raise InputError(f"No estimator is named {estimator!r}.{hint}")
        self.problem = problem
        self.statistics = Statistics.empty(len(problem.sensors), problem.half_life)
        self.now = -np.inf
        self._name = estimator
        self._iterative = ITERATIVE[estimator](problem) if estimator in ITERATIVE else None
        self._in_rounds = estimator == Algorithm1.name and problem.mode == "sync"
        self.follows_clock = problem.half_life is not None or self._in_rounds

    def add(self, rows: Indices, values: Vector, times: Vector | None = None) -> None:
        """Take `values[i]` from sensor `rows[i]`. NaN is no reading at all."""
        times = np.broadcast_to(0.0, values.shape) if times is None else times
        began, self.now = self.now, float(times.max(initial=self.now))
        accepted = self.problem.accepts(rows, values)
        if not accepted.all():
            self.statistics.refuse(rows[~accepted & ~np.isnan(values)])
            rows, values, times = rows[accepted], values[accepted], times[accepted]
        self.statistics.add(rows, values, times)
        # The others need only the statistics, and take all their steps at the end.
        if isinstance(self._iterative, Algorithm1) and len(values):
            self._step(self._iterative, rows, values, np.maximum(times, began))

    def notes(self, file: Readings) -> list[str]:
        """What of this file, now replayed, had no part in the estimate."""
        notes = list(file.notes)
        if self.problem.half_life is not None and not file.timed:
            notes.append(f"{file.path} has no times, so the half-life does not apply.")
        if refused := int(self.statistics.records["refused"].sum()):
            notes.append(f"{file.path}: refused {counted(refused, 'reading')} as out of range.")
        return notes

    def finish(self) -> Estimate:
        """The estimate once all readings are in."""
        if self.now == -np.inf:
            self.now = 0.0
        if self._iterative is None:
            return DIRECT[self._name](self.problem, self.statistics, self.now)
        later = self.now + self.problem.round_timeout * self._in_rounds  # closes the last rounds
        self._iterative.advance(_NO_ROWS, _NO_VALUES, self.statistics, later)
        return self._iterative.estimate(self.statistics, self.now)

    def _step(self, iteration: Algorithm1, rows: Indices, values: Vector, times: Vector) -> None:
        if not self._in_rounds:
            iteration.advance(rows, values, self.statistics, self.now)
            return
        clock = np.maximum.accumulate(times)
        ticks = np.floor(clock * _TICKS_PER_TIMEOUT / self.problem.round_timeout)
        for start, end in pairwise([0, *(np.flatnonzero(np.diff(ticks)) + 1), len(rows)]):
            # Rounds that timed out in the gap close before these readings can join them.
            iteration.advance(_NO_ROWS, _NO_VALUES, self.statistics, clock[start])
            iteration.advance(rows[start:end], values[start:end], self.statistics, clock[start])


def _series(problem: Problem, readings: Any) -> list[Vector]:
    given: list[ArrayLike]
    if hasattr(readings, "items"):  # a mapping, a data frame or a series
        labels, given = list(readings.keys()), [values for _, values in readings.items()]
        # pandas labels by position what has no names.
        if labels != list(range(len(problem.sensors))) or "0" in problem.sensors:
            given = _by_name(problem, labels, given)
    else:
        given = list(readings) if np.iterable(readings) else []
    if len(given) != len(problem.sensors):
        raise InputError(
            f"There are readings for {len(given)} sensors, but the problem has "
            f"{len(problem.sensors)}. Give one array for each row of the matrix."
        )
    return [_vector(values, name) for values, name in zip(given, problem.sensors, strict=True)]


def _by_name(problem: Problem, labels: list[Any], given: list[ArrayLike]) -> list[ArrayLike]:
    by_row: dict[int, ArrayLike] = {}
    for label, values in zip(labels, given, strict=True):
        if (row := problem.row(str(label))) in by_row:
            raise InputError(f"The sensor {str(label)!r} is given more than once.")
        by_row[row] = values
    return [by_row.get(row, _NO_VALUES) for row in range(len(problem.sensors))]


def _vector(values: ArrayLike, sensor: str) -> Vector:
    try:
        array = np.asarray(values)
        if array.ndim <= 1 and array.dtype.kind in "biufO":
            vector = array.astype(np.float64, copy=False).ravel()
            if isinstance(values, np.ma.MaskedArray):
                return np.where(np.ma.getmaskarray(values), np.nan, vector)
            return vector
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"The readings of sensor {sensor!r} must be a flat array of real numbers.")
