"""What each sensor did in each window, as its own series shows it. Nothing here is learned."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from truemean.arrays import Mask, Matrix, Vector
from truemean.estimators.movement import common_time, lever
from truemean.kinds.intake import comparable
from truemean.problem import Problem
from truemean.windows.table import Table

LATELY = 7  # windows, of which one step in the quantity can spoil three

_ENOUGH_TO_SPAN = 4  # readings, whose scatter shows the movement within their window
_NEAR = 0.1  # of a window, from the time at which the sensors are compared
_OUTAGE = 3.0  # times the usual gap
_STEEPEST = 1e3  # a ratio of gaps, beyond which a slope says nothing


@dataclass(frozen=True, eq=False)
class Moves:
    """A row for each of some windows running, and a column for each sensor of the problem.

    Attributes:
        since, until, measurements, off_centre: One figure a window. The last is how far from its
            middle the sensors are compared, in windows.
        constant: Whether all its readings were one value; `repeated` if that was its previous one.
        usable: Whether its `aligned` mean, shifted to the time of comparison, can be judged.
        share: The variance of that mean, under unit noise. The shift may be wrong by `slip`.
        surprise: Its change beyond what its last slope foretold; `jump` is the lesser of the two.
        sample: What the window shows of the variance of one reading.
        lately: The most that a majority of the last few samples show; NaN if most are missing.
        last, least_change: Its latest mean, and its least change from one reading to the next.
    """

    since: Vector
    until: Vector
    measurements: Vector
    off_centre: Vector
    count: Matrix
    time: Matrix
    constant: Mask
    repeated: Mask
    usable: Mask
    aligned: Matrix
    share: Matrix
    slip: Matrix
    surprise: Matrix
    jump: Matrix
    sample: Matrix
    lately: Matrix
    last: Matrix
    least_change: Matrix

    def __len__(self) -> int:
        return len(self.since)

    def __getitem__(self, windows: int | slice) -> Self:
        return type(self)(*(array[windows] for array in vars(self).values()))


class Series:
    """Turns one table after another into moves, however the windows are dealt among them."""

    def __init__(self, problem: Problem, width: float) -> None:
        self._problem, self._width = problem, width
        sensors = len(problem.sensors)
        # The mean, time and count of each sensor's last two windows, however long ago.
        self._reports = np.full((3, 2, sensors), np.nan)
        self._samples = np.full((LATELY - 1, sensors), np.nan)
        self._least_change = np.full(sensors, np.inf)

    def moves(self, first: int, table: Table) -> Moves:
        """For the next windows, from the one of this number."""
        width, measurements = self._width, table.count.sum(axis=0)
        count, weight, mean, scatter, time, step = (
            array.T for array in vars(self._plain(table)).values()
        )
        edges = (first + np.arange(len(count) + 1, dtype=np.float64)) * width
        there, middle = (count > 0) & ~self._problem.is_law, (edges[:-1] + edges[1:]) / 2
        previous, before = self._earlier(there, np.array([mean, time, count]))
        (last, then, last_count), (older, earlier, older_count) = previous, before

        target = common_time(np.where(there, time, np.nan).T, middle)
        target = np.where(np.isnan(target), middle, target)
        pull = _or_zero(lever(time, then, target[:, None], width))
        change, one = mean - last, 1 / np.maximum(count, 1)
        shift = _or_zero(pull * change)
        gaps = np.minimum((time - then) / np.maximum(then - earlier, width / 2), _STEEPEST)
        surprise = change - gaps * (last - older)
        dilution = one + (1 + gaps) ** 2 / last_count + gaps**2 / older_count
        sample = np.where(count > 1, scatter / np.maximum(count - 1, 1), surprise**2 / dilution)

        # With no slope to go by, a few readings at one end say little of the window's middle.
        placed = (count >= _ENOUGH_TO_SPAN) | (np.abs(time - target[:, None]) <= _NEAR * width)
        # A counter's rate over an outage is not that of this window.
        timely = weight <= _OUTAGE * np.fmax(then - earlier, width)
        timely |= self._problem.kind != "counter"
        least_change = np.fmin(np.fmin.accumulate(step), self._least_change)
        self._least_change = least_change[-1]
        return Moves(
            since=edges[:-1],
            until=edges[1:],
            measurements=measurements,
            off_centre=np.abs(target - middle) / width,
            count=count,
            time=time,
            constant=scatter == 0,
            repeated=there & (scatter == 0) & (mean == last),
            usable=there & (placed | ~np.isnan(change)) & timely,
            aligned=mean + shift,
            # The shifted mean mixes this window's noise with the last one's.
            share=(1 + pull) ** 2 * one + _or_zero(pull**2 / last_count),
            # The shift may be wrong by half, or by as much as the slope has just changed.
            slip=np.fmin(np.abs(shift) / 2, np.abs(pull * surprise)),
            surprise=surprise,
            jump=_or_zero(np.fmin(np.abs(change), np.abs(surprise))),
            sample=sample,
            lately=self._lately(sample),
            last=np.where(there, mean, last),
            least_change=least_change,
        )

    def _plain(self, table: Table) -> Table:
        """A mean over time is one reading, however many made it."""
        problem = self._problem
        if not problem.special.any():
            return table
        timed = (problem.kind != "sample")[:, None] & (table.count > 0)
        table = comparable(problem, table, self._reports[0, -1])
        count, scatter = np.where(timed, 1, table.count), np.where(timed, 0, table.scatter)
        return replace(table, count=count, scatter=scatter)

    def _earlier(self, there: Mask, reports: Matrix) -> tuple[Matrix, Matrix]:
        """For each window, each sensor's last report before it, and the one before that."""
        reports = np.concatenate((self._reports, reports), axis=1)
        sensors, places = np.arange(there.shape[1]), np.arange(reports.shape[1])[:, None]
        latest = np.maximum.accumulate(places * np.pad(there, ((2, 0), (0, 0)), constant_values=1))
        # By flat places, which is several times quicker than by row and column.
        latest, flat = latest * len(sensors) + sensors, reports.reshape(len(reports), -1)
        previous = flat.take(latest[1:], axis=1)
        before = flat.take(latest.take(latest[1:] - len(sensors)), axis=1)
        self._reports = np.stack((before[:, -1], previous[:, -1]), axis=1)
        return previous[:, :-1], before[:, :-1]

    def _lately(self, sample: Matrix) -> Matrix:
        samples = np.concatenate((self._samples, sample))
        self._samples = samples[1 - LATELY :]
        return -np.sort(sliding_window_view(-samples, LATELY, axis=0))[..., LATELY // 2]


def _or_zero(values: Matrix) -> Matrix:
    return np.where(np.isnan(values), 0, values)
