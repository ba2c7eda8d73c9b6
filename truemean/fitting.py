"""The server's answer without a server: readings go through the same statistics and estimators."""

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import get_args

import numpy as np
from numpy.typing import ArrayLike

from truemean.arrays import Indices, Vector
from truemean.errors import InputError, did_you_mean
from truemean.estimate import Estimate
from truemean.estimators import DIRECT, EstimatorName
from truemean.estimators.iterative import ITERATIVE, Algorithm1
from truemean.problem import Problem
from truemean.statistics import Statistics

_NO_ROWS, _NO_VALUES = np.empty(0, np.intp), np.empty(0)
# How finely a replay's clock resolves the time-out of a synchronous round.
_TICKS_PER_TIMEOUT = 4


def fit(
    problem: Problem,
    readings: Iterable[ArrayLike] | Mapping[str, ArrayLike],
    estimator: EstimatorName = "robust",
) -> Estimate:
    """Estimate the unknowns from readings in memory.

    Args:
        readings: For each row of the matrix, or by sensor name, an array of any length or one
            number. NaN is a missing reading. Values that the server would refuse are left out.
            They have no times, so a half-life does not apply.
        estimator: `algorithm1` takes the sensors' readings in turns.
    """
    replay = Replay(problem, estimator)
    series = _series(problem, readings)
    sizes = [len(values) for values in series]
    rows, values = np.repeat(np.arange(len(series)), sizes), np.concatenate(series)
    if estimator == Algorithm1.name:
        turn = np.arange(len(rows)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        order = np.argsort(turn, kind="stable")
        rows, values = rows[order], values[order]
    replay.add(rows, values)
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
        accepted = self.problem.accepts(rows, values)
        if not accepted.all():
            self.statistics.refuse(rows[~accepted & ~np.isnan(values)])
            rows, values, times = rows[accepted], values[accepted], times[accepted]
        if not len(values):
            return
        self.statistics.add(rows, values, times)
        # The others need only the statistics, and take all their steps at the end.
        if isinstance(self._iterative, Algorithm1):
            self._step(self._iterative, rows, values, times)
        self.now = max(self.now, float(times.max()))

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
        clock = np.maximum.accumulate(np.maximum(times, self.now))
        ticks = np.floor(clock * _TICKS_PER_TIMEOUT / self.problem.round_timeout)
        for start, end in pairwise([0, *(np.flatnonzero(np.diff(ticks)) + 1), len(rows)]):
            # Rounds that timed out in the gap close before these readings can join them.
            iteration.advance(_NO_ROWS, _NO_VALUES, self.statistics, clock[start])
            iteration.advance(rows[start:end], values[start:end], self.statistics, clock[start])


def _series(
    problem: Problem, readings: Iterable[ArrayLike] | Mapping[str, ArrayLike]
) -> list[Vector]:
    given: list[ArrayLike]
    if hasattr(readings, "columns") or isinstance(readings, Mapping):  # a data frame, too
        given = [_NO_VALUES] * len(problem.sensors)
        for name, values in readings.items():  # type: ignore[union-attr]
            given[problem.row(str(name))] = values
    else:
        given = list(readings) if np.iterable(readings) else []
    if len(given) != len(problem.sensors):
        raise InputError(
            f"There are readings for {len(given)} sensors, but the problem has "
            f"{len(problem.sensors)}. Give one array for each row of the matrix."
        )
    return [_vector(values, name) for values, name in zip(given, problem.sensors, strict=True)]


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
