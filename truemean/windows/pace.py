"""How often the sensors report and how late, and the window that follows from it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from truemean.arrays import Indices, Mask, Matrix, Vector
from truemean.problem import Problem
from truemean.ranking import beyond_liars
from truemean.windows.cells import Cells, index_of, order_by
from truemean.windows.ladder import ladder
from truemean.windows.table import quantile

_RECENT = 64  # times of reporting, from which a sensor's pace is judged
_NEARLY_ALL = 0.95  # the other gaps are outages
_JITTER = 1.2  # a sensor on a timer is this punctual, and gets its timer's period as a window
_STRAGGLERS = 0.1  # the share of sensors that may be too slow for the window
# Under random arrivals, a gap five times one that is seldom exceeded comes once in three million.
_SILENT_GAPS = 5
_KNOWN_PACE = 8  # gaps; with fewer, the patience grows in proportion
_SILENT_SECONDS = 10.0  # at least: a restart or a retry is no silence


@dataclass(frozen=True, eq=False)
class Pace:
    """For each sensor, in seconds; NaN until it has reported twice.

    Attributes:
        gap: A time between its reports that it has lately seldom exceeded.
        gaps: How many gaps that is judged from.
        reach: A time within which it nearly always reports. That is its period if it has a timer,
            and five mean gaps if it reports at random.
        delay: The same as `gap`, for the time that a reading takes to arrive.
    """

    gap: Vector
    gaps: Vector
    reach: Vector
    delay: Vector

    @classmethod
    def of(cls, cells: Cells, sensors: int, recent: int = _RECENT) -> Self:
        """Judged from each sensor's latest cells."""
        order = order_by(cells["row"], cells["time"])
        rows, widths = cells["row"][order], cells["width"][order]
        index = index_of(cells["time"][order], widths)
        first = np.ones(len(cells), dtype=bool)  # of its window: readings sent together count once
        first[1:] = (index[1:] != index[:-1]) | (rows[1:] != rows[:-1])
        starts = index * widths  # mean times would wobble within full cells
        figures = starts[first], cells["late"][order[first]]
        times, delays = _latest(rows[first], sensors, recent, *figures)
        gaps = np.maximum(np.count_nonzero(times == times, axis=1) - 1.0, 0)
        gap, median = usual_gap(times), usual_gap(times, 0.5)
        return cls(gap, gaps, 2 * gap - median, quantile(delays, _NEARLY_ALL))

    def holding(self, problem: Problem, mean_gaps: Vector) -> Self:
        """A held value is in every window, but tells something new only at its mean gap."""
        return replace(self, reach=np.where(problem.kind == "held", mean_gaps, self.reach))

    def window(self, problem: Problem, current: float | None = None) -> float | None:
        """The problem's window, or the shortest round one in which nearly all sensors report.

        The `current` one is kept unless it is too short, or too long even for half the pace.
        """
        if problem.window is not None:
            return problem.window
        gap = _slow_end(self.reach, problem)
        if gap is None:
            return current
        shortest, longest = (_round_up(gap * times / _JITTER) for times in (1, 2))
        return current if current and shortest <= current <= longest else shortest

    def lateness(self, problem: Problem) -> float:
        """How long nearly all sensors' readings take to arrive."""
        return _slow_end(self.delay, problem) or 0.0


def usual_gap(times: Matrix, share: float = _NEARLY_ALL) -> Vector:
    """For each row of rising times, NaN where one is missing: a gap that is seldom exceeded."""
    return quantile(np.diff(np.sort(times, axis=1), axis=1), share)


def overdue(ages: Vector, gap: Vector, gaps: Vector) -> Mask:
    """Which sensors have been quiet for far longer than a gap that is judged from so many."""
    patience = _SILENT_GAPS * np.maximum(_KNOWN_PACE / np.maximum(gaps, 1), 1)
    return np.asarray(ages > np.maximum(patience * gap, _SILENT_SECONDS))


def _round_up(seconds: float) -> float:
    widths = ladder(None)
    return next((width for width in widths if seconds <= width), widths[-1])


def _slow_end(times: Vector, problem: Problem) -> float | None:
    """A time that some honest sensor reaches, so that no m sensors can choose it."""
    known = ~np.isnan(times)
    slowest = beyond_liars(times[known], problem.groups[known], problem.max_liars)
    if np.isnan(slowest):
        return None
    return min(slowest, float(np.quantile(times[known], 1 - _STRAGGLERS, method="higher")))


def _latest(rows: Indices, sensors: int, most: int, *figures: Vector) -> list[Matrix]:
    """Each sensor's last figures, with a row per sensor. `rows` is sorted."""
    back = np.bincount(rows).cumsum()[rows] - 1 - np.arange(len(rows))
    kept, width = back < most, min(most, back.max(initial=0) + 1)
    places = (rows.astype(np.intp) * width + back)[kept]
    arrays = np.full((len(figures), sensors * width), np.nan)
    for array, figure in zip(arrays, figures, strict=True):
        array[places] = figure[kept]
    return list(arrays.reshape(len(figures), sensors, width))
