"""The estimates of many windows, kept as arrays, since an object for each would be slow."""

from bisect import bisect_right
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import accumulate
from typing import Any, Self, overload

import numpy as np

from truemean.arrays import Matrix, Vector
from truemean.estimate import Estimate

_FIGURES = "value", "low", "high", "error"


@dataclass(frozen=True, eq=False)
class Run:
    """Windows running, whose estimates differ from `like` in nothing but these figures.

    Attributes:
        value, low, high, error: A row for each window: the unknowns, and then B·theta.
    """

    like: Estimate
    since: Vector
    until: Vector
    measurements: Vector
    value: Matrix
    low: Matrix
    high: Matrix
    error: Matrix
    residual: Matrix
    allowed: Matrix | None

    @classmethod
    def of(cls, estimate: Estimate) -> Self:
        """One window."""
        parts = [estimate, *filter(None, [estimate.expanded])]
        value, low, high, error = (
            np.concatenate([getattr(part, name) for part in parts])[None] for name in _FIGURES
        )
        since, until, count = np.array(
            [[estimate.since], [estimate.until], [estimate.measurements]]
        )
        residual, allowed = estimate.residual, estimate.allowed
        limits = None if allowed is None else allowed[None]
        return cls(estimate, since, until, count, value, low, high, error, residual[None], limits)

    def __len__(self) -> int:
        return len(self.since)

    def estimate(self, place: int) -> Estimate:
        """That of one window."""
        like, width = self.like, len(self.like.names)

        def figures(part: slice) -> dict[str, Any]:
            return {name: getattr(self, name)[place, part] for name in _FIGURES}

        return replace(
            like,
            **figures(slice(width)),
            expanded=like.expanded and replace(like.expanded, **figures(slice(width, None))),
            since=float(self.since[place]),
            until=float(self.until[place]),
            measurements=int(self.measurements[place]),
            residual=self.residual[place],
            allowed=None if self.allowed is None else self.allowed[place],
        )


class Runs(Sequence[Estimate]):
    """The estimates of one run after another, each made when it is asked for."""

    def __init__(self, runs: Sequence[Run]) -> None:
        self.runs, self._starts = runs, [0, *accumulate(map(len, runs))]

    def __len__(self) -> int:
        return self._starts[-1]

    def __iter__(self) -> Iterator[Estimate]:
        return (run.estimate(place) for run in self.runs for place in range(len(run)))

    @overload
    def __getitem__(self, index: int) -> Estimate: ...
    @overload
    def __getitem__(self, index: slice) -> list[Estimate]: ...
    def __getitem__(self, index: int | slice) -> Estimate | list[Estimate]:
        if isinstance(index, slice):
            return [self[place] for place in range(len(self))[index]]
        place = range(len(self))[index]
        run = bisect_right(self._starts, place) - 1
        return self.runs[run].estimate(place - self._starts[run])
