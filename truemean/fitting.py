"""The server's answer without a server: readings go through the same statistics and estimators."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from itertools import pairwise
from os import PathLike
from typing import Literal, Unpack, get_args

import numpy as np
from numpy.typing import ArrayLike

from truemean.algebra.threads import suited_threads
from truemean.arrays import Indices, Vector
from truemean.errors import InputError, did_you_mean
from truemean.estimate import Estimate
from truemean.estimators import DIRECT, EstimatorName
from truemean.estimators.iterative import ITERATIVE, Algorithm1
from truemean.files.batch import Batch
from truemean.files.choice import Options
from truemean.files.errors import counted
from truemean.files.given import as_batch, as_file
from truemean.files.memory import turns
from truemean.files.readings import Readings
from truemean.kinds.hints import hints
from truemean.kinds.intake import as_of, ignored, require_no_times_needed, require_plain, take
from truemean.limits import within_memory
from truemean.problem import Problem
from truemean.statistics import Statistics
from truemean.windows import strays
from truemean.windows.timeline import ROOM, Timeline

_NO_ROWS, _NO_VALUES = np.empty(0, np.intp), np.empty(0)
_AT_A_TIME = 1 << 16  # readings, so that the work on them stays in the cache
# How finely a replay's clock resolves the time-out of a synchronous round.
_TICKS_PER_TIMEOUT = 4
_CELLS_UNFOLDED = 1 << 18  # over all sensors: folding many at once is far quicker


def fit(
    problem: Problem,
    readings: Iterable[ArrayLike] | Mapping[str, ArrayLike] | str | PathLike[str],
    estimator: EstimatorName = "robust",
    **options: Unpack[Options],
) -> Estimate:
    """Estimate the unknowns from readings in memory, or in a file.

    Args:
        readings: For each row of the matrix, or by sensor name, an array of any length or one
            number. NaN is a missing reading. Values that the server would refuse are left out.
            Arrays have no times, so a half-life does not apply to them. Those of equal length
            are taken as rounds. Or a data frame, wide or long, whose times are kept.
            Or the path of a file, which is read as `truemean fit` reads it.
        estimator: `algorithm1` takes the readings of arrays in turns.
        options: Choose the columns and rows of a file or a data frame, as the command's flags
            do: `sensor_column`, `value_column`, `time_column`, `where` and `skip_unknown`; and
            `encoding`, `decimal` and `time_format`.
    """
    with within_memory(problem):
        replay = Replay(problem, estimator)
        file = as_file(readings, problem.sensors, replay.follows_clock, options)
        for batch in file or _pieces(as_batch(readings, problem.sensors, options), estimator):
            replay.add(*batch)
        for note in replay.notes(file):
            warnings.warn(note, stacklevel=2)
        return replay.finish()


def _pieces(whole: Batch, estimator: EstimatorName) -> Iterator[Batch]:
    rows, values, times = whole
    if times is None and estimator == Algorithm1.name:
        order = np.argsort(turns(rows), kind="stable")
        rows, values = rows[order], values[order]
    for start in range(0, len(rows), _AT_A_TIME):
        part = slice(start, start + _AT_A_TIME)
        yield Batch(rows[part], values[part], None if times is None else times[part])


class Replay:
    """Takes recorded readings in their order, as the server would have taken them live.

    Attributes:
        now: The latest time among the readings, which stands in for the server's clock.
        follows_clock: Whether the answer needs the readings' times, or only gains by them.
    """

    def __init__(self, problem: Problem, estimator: EstimatorName) -> None:
        if estimator not in get_args(EstimatorName):
            hint = did_you_mean(str(estimator), get_args(EstimatorName))
            raise InputError(f"No estimator is named {estimator!r}.{hint}")
        if estimator == Algorithm1.name:
            require_plain(problem)
        self.problem = problem
        count = len(problem.sensors)
        timeline = Timeline.empty(count, problem.window, max(_CELLS_UNFOLDED // count, ROOM))
        self.statistics = Statistics.empty(count, problem.half_life, timeline)
        self.now = -np.inf
        self._name = estimator
        self._iterative = ITERATIVE[estimator](problem) if estimator in ITERATIVE else None
        self._in_rounds = estimator == Algorithm1.name and problem.mode == "sync"
        self._timed_kinds = bool(np.any(problem.kind != "sample"))
        self.follows_clock: bool | Literal["optional"] = (
            problem.half_life is not None
            or self._in_rounds
            or self._timed_kinds
            or (estimator == "robust" and "optional")
        )

    def add(self, rows: Indices, values: Vector, times: Vector | None = None) -> None:
        """Take `values[i]` from sensor `rows[i]`. NaN is no reading at all."""
        if times is None:
            require_no_times_needed(self.problem)
            self.statistics.timeline, times = None, np.broadcast_to(0.0, values.shape)
        if self.problem.equals:  # a law's column says nothing new
            read = ~self.problem.is_law[rows]
            rows, values, times = rows[read], values[read], times[read]
        began, self.now = self.now, float(times.max(initial=self.now))
        accepted = self.problem.accepts(rows, values)
        if not accepted.all():
            self.statistics.refuse(rows[~accepted & ~np.isnan(values)])
            rows, values, times = rows[accepted], values[accepted], times[accepted]
        take(self.problem, self.statistics, rows, values, times)
        # The others need only the statistics, and take all their steps at the end.
        if isinstance(self._iterative, Algorithm1) and len(values):
            self._step(self._iterative, rows, values, np.maximum(times, began))

    def notes(self, file: Readings | None) -> list[str]:
        """What of the readings, now replayed from this file or from memory, had no part."""
        if file is None:
            return [*(f"The estimate {note}" for note in self._leave_out_strays()), *self._hints()]
        notes = [*file.notes, *(f"{file.path}: {note}" for note in self._leave_out_strays())]
        if self.problem.half_life is not None and not file.timed:
            notes.append(f"{file.path} has no times, so the half-life does not apply.")
        if refused := int(self.statistics.records["refused"].sum()):
            readings = counted(refused, "reading")
            notes.append(f"{file.path}: refused {readings} as out of range{ignored(self.problem)}.")
        return [*notes, *self._hints()]

    def _hints(self) -> list[str]:
        timeline = self.statistics.timeline
        return hints(self.problem, timeline.cells) if timeline else []

    def _leave_out_strays(self) -> list[str]:
        """Under a half-life, one reading dated next year would outweigh all the others."""
        statistics, timeline = self.statistics, self.statistics.timeline
        if timeline is None or statistics.half_life is None:
            return []
        cells, records = timeline.cells, statistics.records
        stray = strays.among(self.problem, cells["row"], cells["time"])
        if not (stray := stray & (cells["time"] > cells["time"][~stray].max(initial=0))).any():
            return []
        rest = Statistics.from_cells(
            cells[~stray], len(records), timeline.window, statistics.half_life
        )
        rest.records["refused"] = records["refused"]
        rows = cells["row"][stray]
        records[rows], statistics.timeline = rest.records[rows], rest.timeline
        self.now = float(records["newest"].max())
        return [strays.note(self.problem, cells[stray])]

    def finish(self) -> Estimate:
        """The estimate once all readings are in."""
        self._leave_out_strays()
        if self.now == -np.inf:
            self.now = 0.0
        self.statistics = as_of(self.problem, self.statistics, self.now)
        if self._iterative is None:
            with suited_threads(self.problem.design):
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
