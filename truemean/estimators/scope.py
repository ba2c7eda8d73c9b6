"""What the sensors heard from can tell, whatever they say. It changes seldom, so it is cached."""

from copy import copy
from functools import cached_property
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

import numpy as np
from scipy import sparse

from truemean import laws
from truemean.arrays import Indices, Mask, Sparse, Vector
from truemean.certificate.protection import protected
from truemean.estimate import Values
from truemean.estimators.peers import Peers
from truemean.estimators.regression import Regression, System
from truemean.problem import Problem
from truemean.statistics import CLOCK_SLACK, Statistics

# A sensor silent for so long has a sixteenth of its weight left, and is no longer heard from.
HALF_LIVES_HEARD = 4
_KEPT = 16  # scopes of one problem, as sensors miss windows in turn

K = TypeVar("K")
V = TypeVar("V")


def heard_from(statistics: Statistics, now: float) -> Mask:
    """The sensors that have a mean, and under a half-life, not too long ago."""
    heard: Mask = statistics.records["weight"] > 0
    if statistics.half_life is None:
        return heard
    ages, patience = now - statistics.records["newest"], HALF_LIVES_HEARD * statistics.half_life
    recent: Mask = (ages <= patience) & (ages >= -max(patience, CLOCK_SLACK))
    return heard & recent


class Scope:
    """A problem cut down to the sensors heard from, in coordinates that obey its laws.

    Attributes:
        design: Their rows. A sensor reads `baseline + design @ z`.
        targets: A row for each quantity to report, which is `origin + targets @ z`: the unknowns,
            then with a basis B·theta.
        groups: A number for each row, from 0. Rows that can lie together share theirs.
        peers: Whose noise can be compared with whose.
    """

    def __init__(self, problem: Problem, peers: Peers, heard: Mask, lawful: bool) -> None:
        self.problem, self.heard = problem, heard & ~problem.is_law
        self.design: Sparse = problem.design[self.heard]
        self.targets: Sparse = sparse.eye_array(len(problem.unknowns), format="csr")
        if problem.basis is not None:
            self.targets = sparse.vstack([self.targets, problem.basis], format="csr")
        self.baseline: Vector = np.zeros(self.design.shape[0])
        self.origin: Vector = np.zeros(self.targets.shape[0])
        if lawful and problem.equals:
            self._obey(problem.lawful)
        self.groups: Indices = np.unique(problem.groups[self.heard], return_inverse=True)[1]
        self.max_liars = min(problem.max_liars, int(self.groups.max(initial=-1)) + 1)
        self.peers = peers.among(self.heard)
        self._protected: dict[bytes, Mask] = {}

    def _obey(self, solutions: laws.Solutions) -> None:
        self.baseline, self.origin = self.design @ solutions.origin, self.targets @ solutions.origin
        self.design, self.targets = map(solutions.restrict, (self.design, self.targets))

    @property
    def counts_faults(self) -> bool:
        """Whether broken sensors are set aside before the liars are looked for."""
        return self.problem.max_faults > self.problem.max_liars

    @cached_property
    def determined(self) -> Mask:
        """The targets that lie in the span of the rows."""
        if not self.heard.any():
            return self._settled
        system = System(self.design, self.peers.lengths, self.targets)
        return ~np.isnan(Regression(system, np.zeros_like(self.baseline)).values)

    def protected(self, rows: Mask | None = None) -> Mask:
        """The targets that these rows, or all, are proven to recover whatever m of them say."""
        rows = np.ones(len(self.groups), dtype=bool) if rows is None else rows
        if not rows.any():
            return self._settled
        if (safe := self._protected.get(rows.tobytes())) is None:
            safe = protected(self.design[rows], self.max_liars, self.targets, self.groups[rows])
            self._protected = _remembering(self._protected, rows.tobytes(), safe)
        return safe

    @property
    def _settled(self) -> Mask:
        """The targets that need no sensor."""
        return np.asarray(np.diff(self.targets.indptr) == 0)

    @cached_property
    def distinct_targets(self) -> int:
        """How many intervals have to hold at once. A basis often repeats the unknowns."""
        probe = np.random.default_rng(0).random(self.targets.shape[1])
        return len(np.unique(self.targets @ probe))

    def with_hosts(self, rows: Mask) -> Mask:
        """These rows, and all that can lie together with them."""
        return np.isin(self.groups, self.groups[rows])

    def names(self, rows: Mask) -> list[str]:
        """The sensors of these rows."""
        return [self.problem.sensors[row] for row in np.flatnonzero(self.heard)[rows]]

    def among_all(self, rows: Mask) -> Mask:
        """These rows, as a choice among those of the whole problem."""
        chosen = self.heard.copy()
        chosen[self.heard] = rows
        return chosen

    def per_sensor(self, values: Vector) -> Vector:
        """A figure for each row of the whole problem, NaN for those not heard from."""
        spread = np.full(len(self.heard), np.nan)
        spread[self.heard] = values
        return spread

    def split(self, **figures: Vector | Mask | None) -> tuple[Values, Values | None]:
        """Fields of `Values` for each target, as those of the unknowns and those of B·theta."""

        def named(names: tuple[str, ...], part: slice) -> Values:
            cut = {key: None if x is None else x[part].copy() for key, x in figures.items()}
            return Values(names=names, units=self.problem.units, **cut)  # type: ignore[arg-type]

        problem, width = self.problem, len(self.problem.unknowns)
        if problem.angles:
            figures = _wrapped(problem, figures)
        expanded = None if problem.basis is None else named(problem.columns, slice(width, None))
        return named(problem.unknowns, slice(width)), expanded


_peers: WeakKeyDictionary[Problem, Peers] = WeakKeyDictionary()
_scopes: WeakKeyDictionary[Problem, dict[tuple[bytes, bool], Scope]] = WeakKeyDictionary()


def scope_of(problem: Problem, heard: Mask, lawful: bool = True) -> Scope:
    """The scope of these sensors, reused when they are heard from again."""
    key = (heard & ~problem.is_law).tobytes(), lawful or not problem.equals
    known = _scopes.get(problem, {})
    if (scope := known.get(key)) is None:
        if problem not in _peers:
            _peers[problem] = Peers.of(problem)
        # With a copy, or the entry would keep its own key alive.
        scope = Scope(copy(problem), _peers[problem], heard, lawful)
        _scopes[problem] = _remembering(known, key, scope)
    return scope


def _wrapped(problem: Problem, figures: dict[str, Any]) -> dict[str, Any]:
    """Each angle between 0 and its period, with its interval turned alike."""
    turns = np.zeros(len(figures["value"]))
    for column, rows in problem.angles.items():
        period = problem.period[rows[0]]
        turns[column] = figures["value"][column] // period * period
    return figures | {key: figures[key] - turns for key in ("value", "low", "high")}


def _remembering(known: dict[K, V], key: K, value: V) -> dict[K, V]:
    """A new dictionary of the latest entries, as other threads may be reading the old one."""
    return dict([*known.items()][1 - _KEPT :]) | {key: value}
