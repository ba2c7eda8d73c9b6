"""How each sensor is doing. Silent, noisy and lying are different things."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Literal, TypeAlias

import numpy as np

from truemean.arrays import Mask, Vector
from truemean.estimate import Estimate, finite_or_none
from truemean.estimators.scope import heard_from
from truemean.files.times import moment
from truemean.problem import Problem
from truemean.statistics import Statistics
from truemean.tracking.incidents import Incident
from truemean.windows.pace import Pace, overdue

State: TypeAlias = Literal["waiting", "ok", "silent", "suspect"]
Flag: TypeAlias = Literal["doubtful", "noisy", "stuck", "unchecked", "muted"]

_FLAGS: dict[Flag, str] = {
    "stuck": "It keeps repeating one value.",
    "noisy": "Its readings scatter far more than they should.",
    "doubtful": "The simplest explanation sets it aside, but the data do not convict it.",
    "unchecked": "No other sensor could contradict it.",
}
_GAP_OVER_MEAN = 2  # a gap that is seldom exceeded, where only the mean gap is known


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
    flag: Flag | None = None
    host: str | None = None


def sensor_reports(
    problem: Problem,
    statistics: Statistics,
    estimate: Estimate,
    now: float,
    ongoing: Iterable[Incident] = (),
    latest: Estimate | None = None,
    muted: Mapping[str, str] | None = None,
) -> list[SensorReport]:
    """A report for each sensor, in the matrix's order, from the long run and the open incidents.

    `muted` has the reason to show for each sensor that is out of service.
    """
    records = statistics.records
    counts, refusals = records["count"].tolist(), records["refused"].tolist()
    means = np.where(records["weight"] > 0, _wrapped(problem, records["mean"]), np.nan).tolist()
    quiet = np.maximum(now - records["newest"], 0)
    mean_gaps, held = np.nan_to_num(statistics.mean_gaps), problem.kind == "held"
    quiet = np.where(held, np.maximum(now - statistics.trails["time"], 0), quiet)
    ages, gaps = quiet.tolist(), mean_gaps.tolist()
    silent = np.where(held, quiet > problem.hold, _silent(statistics, quiet, mean_gaps)).tolist()
    incidents = {(each.sensor, each.kind): each for each in ongoing}
    # A sensor that lies at present is shown with the figures of the latest window.
    lying = np.array([(name, "offset") in incidents for name in problem.sensors])
    residuals, limits = np.where(lying, _figures(latest or estimate), _figures(estimate)).tolist()
    heard = heard_from(statistics, now).tolist()
    suspects = set(estimate.suspects)
    flags: dict[str, Flag] = dict.fromkeys(estimate.unchecked, "unchecked")
    flags |= dict.fromkeys(estimate.doubtful, "doubtful")
    for kind in ("noisy", "stuck"):
        flags |= {name: kind for name, other in incidents if other == kind}
    flags |= dict.fromkeys(muted or (), "muted")

    def judge(row: int) -> tuple[State, str | None]:
        name = problem.sensors[row]
        if name in problem.equals:
            return "ok", "It is a law, which holds exactly."
        if muted and name in muted:
            return "ok", muted[name]
        if not counts[row]:
            refused = f"All {refusals[row]} readings were refused."
            return "waiting", refused if refusals[row] else "No reading yet."
        if (offset := incidents.get((name, "offset"))) and not silent[row]:
            return "suspect", (
                f"Since {moment(offset.since)}, it has been {offset.size or 0:+.4g} from what the "
                "other sensors imply."
            )
        if name in suspects:
            return "suspect", (
                f"Its mean is {residuals[row]:+.4g} from what the other sensors imply; "
                f"noise and tolerance explain ±{limits[row]:.3g}."
            )
        if not records["weight"][row]:
            return "waiting", "It has sent too few readings to give a value."
        if not heard[row]:
            return "silent", f"Nothing for {ages[row]:.0f} s; its readings are too old to use."
        if silent[row]:
            return "silent", f"Nothing for {ages[row]:.0f} s; its earlier readings still count."
        return "ok", _FLAGS[flags[name]] if name in flags else None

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
            flag=flags.get(name),
            host=problem.hosts[row],
        )
        for row, name in enumerate(problem.sensors)
    ]


def _figures(estimate: Estimate) -> list[Vector]:
    nothing = np.full(len(estimate.residual), np.nan)
    return [estimate.residual, nothing if estimate.allowed is None else estimate.allowed]


def _wrapped(problem: Problem, means: Vector) -> Vector:
    return np.where(np.isnan(problem.period), means, means % np.nan_to_num(problem.period, nan=1))


def _silent(statistics: Statistics, ages: Vector, mean_gaps: Vector) -> Mask:
    """By each sensor's recent gaps, or by its mean gap if those were not kept."""
    gap, gaps = _GAP_OVER_MEAN * mean_gaps, statistics.records["count"] - 1.0
    rows = np.flatnonzero(overdue(ages, np.zeros_like(gap), gaps) & (gaps > 0))
    if statistics.timeline and len(rows):
        pace = Pace.of(statistics.timeline.latest(rows), len(rows))
        known = pace.gaps > 0
        gap[rows[known]], gaps[rows[known]] = pace.gap[known], pace.gaps[known]
    return np.asarray(overdue(ages, gap, gaps) & (gaps > 0))
