"""Allows for what the quantity did in the part of a window that no sensor saw."""

from dataclasses import replace
from typing import TypeVar

import numpy as np

from truemean.arrays import Vector
from truemean.estimate import Estimate, Values
from truemean.problem import Problem
from truemean.windows.table import quantile

_CHANGES = 16  # between windows, that are remembered
# A random walk's mean over a window is 1/√3 of a step from its start, which is half a window from
# the middle. So two deviations of that are 2.3 steps for each window of distance.
_REACH = 2.3

V = TypeVar("V", bound=Values)


class Drift:
    """Sensors that all report at one end of a window agree there, and miss the rest of it."""

    def __init__(self, problem: Problem) -> None:
        width = len(problem.unknowns) + len(problem.columns) * (problem.basis is not None)
        self._period, self._last, self._error = np.full((3, width), np.nan)
        for column, rows in problem.angles.items():
            self._period[column] = problem.period[rows[0]]
        self._excess = np.empty((width, 0))

    def widened(self, estimate: Estimate, distance: float) -> Estimate:
        """The estimate, for sensors that were compared so many windows from the middle."""
        parts = [estimate, *filter(None, [estimate.expanded])]
        value = np.concatenate([part.value for part in parts])
        error = np.concatenate([part.error for part in parts if part.error is not None])
        change = np.abs(value - self._last)
        change = np.fmin(change, self._period - change)
        # What the noise of the two values explains is no movement.
        excess = change**2 - error**2 - self._error**2
        self._excess = np.column_stack((self._excess[:, 1 - _CHANGES :], excess))
        self._last, self._error = value, error

        # The upper quartile of a normal variable's squares is 1.3 times their mean.
        usual = np.sqrt(np.fmax(quantile(self._excess, 0.75), 0))
        more = distance * np.fmax(_REACH * usual, np.sqrt(np.fmax(excess, 0)))
        own, rest = np.split(more, [len(estimate.names)])
        return replace(
            _wider(estimate, own), expanded=estimate.expanded and _wider(estimate.expanded, rest)
        )


def _wider(values: V, more: Vector) -> V:
    return replace(values, low=values.low - more, high=values.high + more)
