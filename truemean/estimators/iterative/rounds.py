"""Sorts readings into synchronous rounds: a sensor's k-th waiting reading goes to the k-th round.

The rules this module keeps:

- A round closes once every sensor is in it, or `round_timeout` after m + 1 are. So m sensors can
  neither stall the rounds nor make any.
- Only so many rounds may wait. Beyond that the oldest close early, and a sensor that runs further
  ahead still has its surplus dropped.
"""

from itertools import pairwise

import numpy as np

from truemean.arrays import Indices, Vector
from truemean.problem import Problem

_READING = np.dtype([("row", "<i8"), ("value", "<f8"), ("time", "<f8")])


class Rounds:
    """The readings that wait for their round to close."""

    def __init__(self, problem: Problem) -> None:
        self._problem = problem
        self._most_waiting = int(np.clip(2**18 // len(problem.sensors), 16, 4096))
        self.waiting = np.empty(0, _READING)

    def add(self, rows: Indices, values: Vector, now: float) -> list[tuple[Indices, Vector]]:
        """Queue these readings, and take out the senders and values of each closed round."""
        arrived = np.empty(len(rows), _READING)
        arrived["row"], arrived["value"], arrived["time"] = rows, values, now
        readings = np.concatenate((self.waiting, arrived))
        round_of = _earlier_equals(readings["row"])

        began = readings["time"][_earlier_equals(round_of) == self._problem.max_liars]
        complete = np.count_nonzero(np.bincount(round_of) == len(self._problem.sensors))
        overdue = np.count_nonzero(now >= began + self._problem.round_timeout)
        count = max(int(complete), int(overdue), len(began) - self._most_waiting)

        self.waiting = readings[(round_of >= count) & (round_of < count + self._most_waiting)]
        order = np.argsort(round_of, kind="stable")
        edges = np.searchsorted(round_of[order], np.arange(count + 1))
        rows, values = readings["row"][order], readings["value"][order]
        return [(rows[start:end], values[start:end]) for start, end in pairwise(edges)]


def _earlier_equals(keys: Indices) -> Indices:
    """For each entry, how many before it have the same key."""
    order = np.argsort(keys, kind="stable")
    ranks = np.empty_like(order)
    ranks[order] = np.arange(len(keys)) - np.searchsorted(keys[order], keys[order])
    return ranks
