"""How each sensor is doing. Silent, noisy and lying are different things."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from truemean.estimate import Estimate, finite_or_none
from truemean.estimators.scope import heard_from
from truemean.problem import Problem
from truemean.statistics import Statistics

State: TypeAlias = Literal["waiting", "ok", "silent", "suspect"]

# A sensor is silent once it has missed this many of its usual gaps, and at least this long.
SILENT_GAPS = 10
SILENT_SECONDS = 10.0


@dataclass(frozen=True)
class SensorReport:
    """One row of `GET /v1/sensors`. `age` is in seconds, `rate` in readings a second."""

    name: str
    state: State
    reason: str | None
    count: int
    refused: int
    mean: float | None
    residual: float | None
    allowed: float | None
    age: float | None
    rate: float | None


def sensor_reports(
    problem: Problem, statistics: Statistics, estimate: Estimate, now: float
) -> list[SensorReport]:
    """A report for each sensor, in the matrix's order."""
    records = statistics.records
    counts, refusals = records["count"].tolist(), records["refused"].tolist()
    means = np.where(records["count"] > 0, records["mean"], np.nan).tolist()
    ages = np.maximum(now - records["newest"], 0).tolist()
    spans = np.maximum(records["newest"] - records["oldest"], 0)
    gaps = (spans / np.maximum(records["count"] - 1, 1)).tolist()
    residuals = estimate.residual.tolist()
    limits = [np.nan] * len(counts) if estimate.allowed is None else estimate.allowed.tolist()
    heard = heard_from(statistics, now).tolist()
    suspects = set(estimate.suspects)

    def judge(row: int) -> tuple[State, str | None]:
        if not counts[row]:
            refused = f"All {refusals[row]} readings were refused."
            return "waiting", refused if refusals[row] else "No reading yet."
        if problem.sensors[row] in suspects:
            return "suspect", (
                f"Its mean is {residuals[row]:+.4g} from what the other sensors imply; "
                f"noise and tolerance explain ±{limits[row]:.3g}."
            )
        if not heard[row]:
            return "silent", f"Nothing for {ages[row]:.0f} s; its readings are too old to use."
        if counts[row] > 1 and ages[row] > max(SILENT_GAPS * gaps[row], SILENT_SECONDS):
            return "silent", f"Nothing for {ages[row]:.0f} s; its earlier readings still count."
        return "ok", None

    return [
        SensorReport(
            name,
            *judge(row),
            count=counts[row],
            refused=refusals[row],
            mean=finite_or_none(means[row]),
            residual=finite_or_none(residuals[row]),
            allowed=finite_or_none(limits[row]),
            age=finite_or_none(ages[row]),
            rate=finite_or_none(1 / gaps[row]) if gaps[row] else None,
        )
        for row, name in enumerate(problem.sensors)
    ]
