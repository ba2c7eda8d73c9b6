"""The one result that every estimator gives, and that every report shows."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Literal, Self, TypeAlias

import numpy as np

from truemean.arrays import Mask, Vector

Status: TypeAlias = Literal["waiting", "ok", "degraded", "inconsistent"]


@dataclass(frozen=True, kw_only=True, eq=False)
class Values:
    """Named quantities with their intervals. NaN stands for what the data do not determine.

    Attributes:
        protected: None for an estimator that gives no such guarantee.
        error: The standard error, if the sensors set aside are all the liars. None likewise.
        units: By name, for those that have one.
    """

    names: tuple[str, ...]
    value: Vector
    low: Vector
    high: Vector
    protected: Mask | None
    error: Vector | None = None
    units: Mapping[str, str] = field(default_factory=dict)

    def rows(self) -> list[dict[str, Any]]:
        """A JSON object for each quantity."""
        errors = np.full(len(self.names), np.nan) if self.error is None else self.error
        arrays = self.value, self.low, self.high, errors
        figures = (map(finite_or_none, each.tolist()) for each in arrays)
        flags = [None] * len(self.names) if self.protected is None else self.protected.tolist()
        keys = "name", "value", "low", "high", "error", "protected"
        rows = zip(self.names, *figures, flags, strict=True)
        return [dict(zip(keys, row, strict=True)) for row in rows]

    def labelled_rows(self) -> list[dict[str, Any]]:
        """The rows, each with its unit if it has one."""
        rows = self.rows()
        for row in rows:
            if unit := self.units.get(row["name"]):
                row["unit"] = unit
        return rows


@dataclass(frozen=True, kw_only=True, eq=False)
class Estimate(Values):
    """The unknowns, and how far to trust them.

    Attributes:
        reason: Why the status is not "ok", in a sentence.
        measurements: How many readings the estimate includes.
        suspects: The sensors that the data convict.
        doubtful: Those that the simplest explanation sets aside, though they are not convicted.
        suspect_hosts: The hosts that the data convict.
        unchecked: The sensors whose readings no others could contradict.
        moving: Whether the quantity has plainly changed during the time that is averaged.
        since, until: In Unix seconds, the window or period, if the estimate is for one.
        expanded: With a basis, B·theta.
        iterate: For an iterative estimator, its last x; `value` is its tail average.
        residual: For each sensor, its mean less what the estimate predicts.
        allowed: For each sensor, the largest residual that noise and tolerance can explain.
    """

    estimator: str
    status: Status
    reason: str | None
    measurements: int
    suspects: list[str]
    residual: Vector
    allowed: Vector | None = None
    doubtful: list[str] = field(default_factory=list)
    suspect_hosts: list[str] = field(default_factory=list)
    unchecked: list[str] = field(default_factory=list)
    moving: bool = False
    since: float | None = None
    until: float | None = None
    expanded: Values | None = None
    iterate: Vector | None = None

    def only(self, columns: Sequence[int]) -> Self:
        """The same verdict, with just these unknowns."""
        keys = "value", "low", "high", "error", "protected"
        figures = {key: x[columns] for key in keys if (x := getattr(self, key)) is not None}
        names = tuple(self.names[column] for column in columns)
        return replace(self, names=names, expanded=None, **figures)

    def to_json(self) -> dict[str, Any]:
        """The body of `GET /v1/estimate`."""
        body: dict[str, Any] = {
            "estimator": self.estimator,
            "status": self.status,
            "reason": self.reason,
            "measurements": self.measurements,
            "suspects": self.suspects,
            "doubtful": self.doubtful,
            "suspect_hosts": self.suspect_hosts,
            "moving": self.moving,
            "unknowns": self.labelled_rows(),
        }
        if self.since is not None:
            body |= {"since": self.since, "until": self.until}
        if self.expanded is not None:
            body["expanded"] = self.expanded.labelled_rows()
        if self.iterate is not None:
            body["iterate"] = [finite_or_none(x) for x in self.iterate]
        return body


def finite_or_none(number: float | np.floating[Any]) -> float | None:
    """JSON has no NaN or infinity."""
    return float(number) if math.isfinite(number) else None
