"""Keeps the stored incidents whole, although a tracker starts afresh now and then.

A new tracker goes over the last windows again, and finds some of the same incidents. Those are
joined to the stored ones. A stored one that it does not find stays open until it could have.
"""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from truemean.arrays import Mask, Vector
from truemean.problem import Problem
from truemean.tracking.incidents import Incident
from truemean.tracking.spans import LENGTHS

_SIZE_CHANGE = 0.05  # an open incident is written again once its size has changed by this share


class Journal:
    """The stored incidents that are open or recent, beside one tracker's."""

    def __init__(self, problem: Problem, stored: Sequence[Incident], now: float) -> None:
        self._problem = problem
        self._known: defaultdict[tuple[str, str], list[Incident]] = defaultdict(list)
        for each in stored:
            self._known[each.sensor, each.kind].append(each)
        known, opened = set(problem.sensors), [each for each in stored if each.until is None]
        self._inherited = {id(each): each for each in opened if each.sensor in known}
        self._reported = dict.fromkeys(self._inherited, 0)
        self._back: dict[int, float] = {}
        self._pairs: list[tuple[Incident, Incident]] = []  # the tracker's, and the stored one
        retired = (each for each in opened if each.sensor not in known)
        self.unwritten = [replace(each, until=max(now, each.since)) for each in retired]

    @property
    def ongoing(self) -> list[Incident]:
        """Copies of the open incidents."""
        every = [*self._inherited.values(), *(stored for _, stored in self._pairs)]
        return [replace(each) for each in {id(each): each for each in every}.values()]

    def update(self, new: Sequence[Incident], since: float, counts: Vector) -> None:
        """Take a window: the incidents that the tracker just opened, and the sensors' counts."""
        self._pairs += [(each, self._stored(each)) for each in new]
        for live, stored in self._pairs:
            grown = not math.isclose(live.size or 0, stored.size or 0, rel_tol=_SIZE_CHANGE)
            if live.until != stored.until or grown:
                stored.until = live.until and max(live.until, stored.since)
                stored.size = stored.size if live.size is None else live.size
                self.unwritten.append(replace(stored))
        self._pairs = [pair for pair in self._pairs if pair[0].until is None]
        for key, each in list(self._inherited.items()):
            if self._is_over(key, each, since, counts):
                each.until = max(self._back.get(key, since), each.since)
                self.unwritten.append(self._inherited.pop(key))

    def end(self, rows: Mask, until: float) -> None:
        """End what is open of these sensors, and that the tracker has not found again."""
        for key, each in list(self._inherited.items()):
            if rows[self._problem.row(each.sensor)]:
                each.until = max(until, each.since)
                self.unwritten.append(self._inherited.pop(key))

    def end_forgotten(self, oldest: Vector, now: float) -> None:
        """End those whose readings are gone, as after a reset. `oldest` is each sensor's first."""
        forgotten = np.zeros(len(oldest), dtype=bool)
        for each in self._inherited.values():
            row = self._problem.row(each.sensor)
            forgotten[row] |= oldest[row] > each.named
        self.end(forgotten, now)

    def _stored(self, live: Incident) -> Incident:
        """The stored incident that this one is, which is added if there is none."""
        earlier = self._known[live.sensor, live.kind]
        for stored in earlier:
            if stored.since <= live.named and (stored.until is None or stored.until > live.since):
                self._inherited.pop(id(stored), None)
                return stored
        self.unwritten.append(replace(live))
        return replace(live)

    def _is_over(self, key: int, incident: Incident, since: float, counts: Vector) -> bool:
        if counts[self._problem.row(incident.sensor)] and since >= incident.named:
            self._back.setdefault(key, since)
            self._reported[key] += 1
        return self._reported[key] >= (1 if incident.kind == "silent" else LENGTHS[-1])
