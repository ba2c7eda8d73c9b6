"""What the iterative estimators share: their verbs, the iterate, and the stored form."""

import io
from abc import ABC, abstractmethod
from typing import Any, ClassVar, Self, TypeAlias
from zipfile import BadZipFile

import numpy as np
from numpy.typing import NDArray

from truemean.arrays import Indices, Vector
from truemean.errors import InputError
from truemean.estimate import Estimate
from truemean.estimators.iterative.rules import Box
from truemean.estimators.iterative.tail import TailAverage
from truemean.estimators.point import point_estimate
from truemean.estimators.scope import heard_from, scope_of
from truemean.problem import Problem
from truemean.statistics import Statistics

State: TypeAlias = dict[str, NDArray[Any]]

# Stores keep the bytes, so a change to the arrays' names or meaning is a new version.
FORMAT = 1
# A product with so many entries costs about as much as one asynchronous step.
_ENTRIES_PER_STEP = 5_000


class Iterative(ABC):
    """An estimator that is advanced as readings arrive. It has no clock, and is not thread-safe.

    Attributes:
        x: The last iterate.
        steps: How many steps were ever taken.
    """

    name: ClassVar[str]

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.steps = 0
        self._box = Box(*problem.bounds.T.copy())
        self.x = self._box.project(np.zeros(len(problem.unknowns)))
        self._tail = TailAverage()
        design = problem.design
        self._matrix = design.toarray() if np.prod(design.shape) <= _ENTRIES_PER_STEP else design
        self._step_cost = 1 + design.nnz // _ENTRIES_PER_STEP if problem.mode == "sync" else 1

    @abstractmethod
    def advance(
        self,
        rows: Indices,
        values: Vector,
        statistics: Statistics,
        now: float,
        budget: int | None = None,
    ) -> None:
        """Take the steps that are due.

        Args:
            rows, values: The readings since the last call, in order of arrival. Call with none
                from time to time, as steps may be waiting for time or budget.
            statistics: All readings so far, these included.
            budget: The most steps to take. A synchronous step on a large matrix counts as several.
        """

    @property
    def average(self) -> Vector:
        """The tail average of the iterates."""
        return self._box.project(self._tail.mean())

    def estimate(self, statistics: Statistics, now: float) -> Estimate:
        """The tail average, with null for what the sensors heard from do not determine."""
        x = self.average if self.steps else np.full_like(self.x, np.nan)
        iterate = self._box.project(self.x)
        scope = scope_of(self.problem, heard_from(statistics, now), lawful=False)
        return point_estimate(self.name, scope, statistics, x, iterate)

    def to_bytes(self) -> bytes:
        """The whole state, as an .npz archive of plain arrays."""
        archive = io.BytesIO()
        state: State = {"x": self.x, **self._tail.to_arrays(), **self._save()}
        np.savez(archive, allow_pickle=False, label=self._label(), steps=self.steps, **state)
        return archive.getvalue()

    @classmethod
    def from_bytes(cls, problem: Problem, dump: bytes) -> Self:
        """Go on exactly where `to_bytes` left off.

        Raises:
            InputError: If the dump is damaged, or is for another estimator, shape or mode.
        """
        estimator = cls(problem)
        try:
            state = dict(np.lib.npyio.NpzFile(io.BytesIO(dump), allow_pickle=False))
            label = str(state["label"])
        except (BadZipFile, EOFError, KeyError, NotImplementedError, RuntimeError, ValueError):
            raise InputError(f"The saved state of {cls.name} is damaged.") from None
        if label != estimator._label():
            raise InputError(f"The saved state is for {label}; not {estimator._label()}.")
        estimator.x, estimator.steps = state["x"], int(state["steps"])
        estimator._tail = TailAverage.from_arrays(state)
        estimator._load(state)
        return estimator

    @abstractmethod
    def _save(self) -> State:
        """The state that the subclass adds."""

    @abstractmethod
    def _load(self, state: State) -> None:
        """The inverse of `_save`."""

    def _label(self) -> str:
        rows, width = self.problem.design.shape
        return f"{self.name}, {self.problem.mode}, {rows}x{width}, format {FORMAT}"

    def _affordable(self, due: int, budget: int | None) -> int:
        return due if budget is None else min(due, -(-budget // self._step_cost))
