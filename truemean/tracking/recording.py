"""`truemean.track`: what the server would have said live, from a recording."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from typing import Any, Unpack

import numpy as np

from truemean.algebra.threads import suited_threads
from truemean.arrays import Vector
from truemean.errors import InputError
from truemean.files.batch import Batch
from truemean.files.choice import Options
from truemean.files.errors import counted
from truemean.files.given import as_batch, as_file
from truemean.files.memory import sensors_of, turns
from truemean.kinds.hints import hints
from truemean.kinds.intake import (
    Converted,
    by_sensor,
    cells_of,
    changes_in,
    convert,
    ignored,
    require_no_times_needed,
    standing,
)
from truemean.kinds.trail import blank
from truemean.limits import within_memory
from truemean.problem import Problem
from truemean.statistics import Statistics
from truemean.tracking.replay import tables
from truemean.tracking.result import Track
from truemean.tracking.runs import Run, Runs
from truemean.tracking.tracker import Tracker
from truemean.windows import strays
from truemean.windows.cells import Cells, from_readings, index_of, joined, merged, order_by, split
from truemean.windows.ladder import ladder
from truemean.windows.pace import Pace

MOST_WINDOWS = 1_000_000
_TIMES_FOR_PACE = 1 << 22  # over all sensors


def track(
    problem: Problem | None,
    readings: Any,
    *,
    progress: Callable[[int, int], None] | None = None,
    **options: Unpack[Options],
) -> Track:
    """Follow the unknowns through a recording, window by window.

    Args:
        problem: None if all sensors read one quantity. The tolerance is then learned.
        readings: A file's path or a data frame, wide or long; or arrays of equal length, as for
            `fit`. Without times, the readings are rounds, taken a second apart.
        progress: Called with the number of windows done, and of all.
        options: Choose the columns and rows of a file or a data frame, as for `fit`.
    """
    file = as_file(readings, problem.sensors if problem else None, True, options)
    problem = problem or one_quantity(file.sensors if file else sensors_of(readings))
    with within_memory(problem):
        recording = Recording(problem, file or [as_batch(readings, problem.sensors, options)])
        for note in [*(file.notes if file else ()), *recording.notes]:
            warnings.warn(note, stacklevel=2)
        return recording.track(progress)


def one_quantity(sensors: Sequence[str], **settings: Any) -> Problem:
    """Sensors that all read the same thing. `settings` are further arguments to `Problem`."""
    if not sensors:
        raise InputError("The readings name no sensor.")
    usual: dict[str, Any] = {"tolerance": "learn", "max_liars": min(len(sensors) - 1, 1)}
    return Problem(
        np.ones((len(sensors), 1)), sensors=sensors, columns=["value"], **usual | settings
    )


class Recording:
    """Readings summed up in cells.

    Attributes:
        window: The problem's, or else one that suits how the sensors report.
        notes: What had no part in the track, in sentences.
    """

    def __init__(self, problem: Problem, batches: Iterable[Batch]) -> None:
        self.problem = problem
        self.notes: list[str] = []
        self._refused = 0
        self._last = np.full(len(problem.sensors), np.nan)
        self._rounds = np.zeros(len(problem.sensors), np.intp)
        self._trails = blank(len(problem.sensors))
        self._held: list[tuple[int, Converted]] = []
        cells = merged(joined([self._cells(batch) for batch in batches]))
        if self._refused:
            refused = counted(self._refused, "reading")
            self.notes.append(f"Refused {refused} as out of range{ignored(problem)}.")
        if not len(cells):
            raise InputError("There are no readings to follow, or too few to give a value.")
        if len(np.unique(self._rounds[self._rounds > 0])) > 1:
            raise InputError(
                "The readings have no times, and the sensors have unequal numbers of them, so they "
                "are not rounds. Add a column of times."
            )
        if (stray := strays.among(problem, cells["row"], cells["time"])).any():
            self.notes.append(f"The track {strays.note(problem, cells[stray])}")
            cells = cells.compress(~stray)
        self._kept = cells
        self._is_held = (problem.kind == "held")[self._kept["row"]]
        self.window = problem.window or self._suitable() or self._whole()
        self.notes += hints(problem, self._kept)

    def track(self, progress: Callable[[int, int], None] | None = None) -> Track:
        """Every window from the first reading's to the last's."""
        index = index_of(self._kept["time"], self.window)
        first, count = int(index.min()), int(index.max() - index.min()) + 1
        if count > MOST_WINDOWS:
            raise InputError(
                f"The readings span {count:,} windows of {self.window:g} s, and the limit is "
                f"{MOST_WINDOWS:,}. Set a longer window."
            )
        tracker, runs = Tracker(self.problem, self.window), list[Run]()
        cells = self._with_held(first * self.window, (first + count) * self.window)
        sensors = len(self.problem.sensors)
        done = 0
        with suited_threads(self.problem.design):
            for number, table in tables(cells, sensors, self.window, first, first + count):
                for run in tracker.follow(number, table):
                    runs.append(run)
                    done += len(run)
                    if progress:
                        progress(done, count)
        return Track(self.window, self.problem.unknowns, Runs(runs), tracker.incidents)

    def _cells(self, batch: Batch) -> Cells:
        rows, values, times = batch
        if times is None:
            require_no_times_needed(self.problem)
            times = (self._rounds[rows] + turns(rows)) + 0.5  # in the middle of its second
            self._rounds += np.bincount(rows, minlength=len(self._rounds))
        read = ~self.problem.is_law[rows] & ~np.isnan(values)
        kept = np.flatnonzero(read & self.problem.accepts(rows, values))
        self._refused += int(read.sum()) - len(kept)
        kept = kept[order_by(rows[kept], times[kept])]
        rows, values, times = rows[kept], values[kept], times[kept]

        odd = self.problem.special[rows]
        others = [
            self._converted(row, values[odd][own], times[odd][own])
            for row, own in by_sensor(rows[odd], times[odd])
        ]
        rows, values, times = rows[~odd], values[~odd], times[~odd]

        before = np.roll(values, 1)
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        before[firsts], self._last[rows] = self._last[rows[firsts]], values
        changes = np.abs(values - before)
        changes[~(changes > 0)] = np.inf
        plain = from_readings(rows, values, times, changes, self.problem.finest, None)
        return joined([plain, *others])

    def _converted(self, row: int, values: Vector, times: Vector) -> Cells:
        problem = self.problem
        new = convert(problem, row, values, times, self._trails[row])
        if problem.kind[row] == "held":  # to be cut into windows once their length is known
            self._held.append((row, new))
            new = Converted(values, None, times)
        cells = cells_of(problem, row, row, new, self._last[row], None)
        self._last[row] = new.values[-1] if len(new.values) else self._last[row]
        return cells

    def _with_held(self, since: float, until: float) -> Cells:
        """The cells, with each held value in every window of this period that it stood in."""
        if not self._is_held.any():
            return self._kept
        problem, parts = self.problem, [self._kept.compress(~self._is_held)]
        rows = np.flatnonzero((problem.kind == "held") & ~np.isnan(self._trails["value"])).tolist()
        open_ended = [
            (row, standing(problem, row, self._trails[row : row + 1], until)) for row in rows
        ]
        for row, (values, starts, ends) in self._held + open_ended:
            assert starts is not None
            span = np.maximum(starts, since), np.minimum(ends, until)
            parts.append(split(row, values, *span, changes_in(values, np.nan), self.window))
        return joined(parts)

    def _suitable(self) -> float | None:
        problem, sensors = self.problem, len(self.problem.sensors)
        pace = Pace.of(self._kept, sensors, max(_TIMES_FOR_PACE // sensors, 2))
        gaps = Statistics.from_cells(self._kept[self._is_held], sensors, None).mean_gaps
        return pace.holding(problem, gaps).window(problem)

    def _whole(self) -> float:
        """The shortest round window that holds everything, for sensors that reported only once."""
        ends = np.array([self._kept["time"].min(), self._kept["time"].max()])
        widths = ladder(None)
        return next((w for w in widths if not np.ptp(index_of(ends, w))), widths[-1])
