"""Allows for what the quantity did in the part of a window that no sensor saw."""

from dataclasses import replace

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from truemean.arrays import Vector
from truemean.problem import Problem
from truemean.tracking.runs import Run
from truemean.windows.table import quantile

_CHANGES = 16  # between windows, that are remembered
# A random walk's mean over a window is 1/√3 of a step from its start, which is half a window from
# the middle. So two deviations of that are 2.3 steps for each window of distance.
_REACH = 2.3


class Drift:
    """Sensors that all report at one end of a window agree there, and miss the rest of it."""

    def __init__(self, problem: Problem) -> None:
        width = len(problem.unknowns) + len(problem.columns) * (problem.basis is not None)
        self._period, self._last, self._error = np.full((3, width), np.nan)
        for column, rows in problem.angles.items():
            self._period[column] = problem.period[rows[0]]
        self._excess = np.full((_CHANGES - 1, width), np.nan)

    def widened(self, run: Run, distance: Vector) -> Run:
        """The run, for sensors that were compared so many windows from each one's middle."""
        values, errors = np.vstack((self._last, run.value)), np.vstack((self._error, run.error))
        change = np.abs(np.diff(values, axis=0))
        change = np.fmin(change, self._period - change)
        # What the noise of the two values explains is no movement.
        excess = change**2 - errors[1:] ** 2 - errors[:-1] ** 2
        kept = np.vstack((self._excess, excess))
        self._last, self._error, self._excess = values[-1], errors[-1], kept[1 - _CHANGES :]

        # The upper quartile of a normal variable's squares is 1.3 times their mean.
        recent = sliding_window_view(kept, _CHANGES, axis=0).reshape(-1, _CHANGES)
        usual = np.sqrt(np.fmax(quantile(recent, 0.75), 0)).reshape(excess.shape)
        more = distance[:, None] * np.fmax(_REACH * usual, np.sqrt(np.fmax(excess, 0)))
        return replace(run, low=run.low - more, high=run.high + more)
