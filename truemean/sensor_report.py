"""How each sensor is doing. Silent, noisy and lying are different things."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import Literal, TypeAlias

import numpy as np

from truemean.arrays import Mask, Vector
from truemean.estimate import Estimate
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
_TOO_FEW = "It has sent too few readings to give a value."
_FADED, _STILL_COUNT = "its readings are too old to use", "its earlier readings still count"
_GAP_OVER_MEAN = 2  # a gap that is seldom exceeded, where only the mean gap is known


@dataclass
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
    last: float | None = None
    unit: str | None = None


class SensorTable:
    """The reports by column, which is far quicker to make than `rows` where sensors are many.

    Args:
        estimate, latest: The long run's, and that of the latest window.
        ongoing: The open incidents.
        muted: The reason to show for each sensor that is out of service.

    Attributes:
        flags: By name, those of the sensors that have one.
        residual, allowed, age: Not finite where there is none.
    """

    def __init__(
        self,
        problem: Problem,
        statistics: Statistics,
        estimate: Estimate,
        now: float,
        ongoing: Iterable[Incident] = (),
        latest: Estimate | None = None,
        muted: Mapping[str, str] | None = None,
    ) -> None:
        self._problem, self._records, self._muted = problem, statistics.records, muted or {}
        self._gaps, held = np.nan_to_num(statistics.mean_gaps), problem.kind == "held"
        self.count = self._records["count"]
        spoke = np.where(held, statistics.trails["time"], self._records["newest"])
        # A mute leaves a held sensor with no value that stands.
        self.age: Vector = np.maximum(
            now - np.where(np.isnan(spoke), self._records["newest"], spoke), 0
        )
        self._silent = np.where(
            held, self.age > problem.hold, _silent(statistics, self.age, self._gaps)
        )

        incidents = list(ongoing)
        self._offsets = {each.sensor: each for each in incidents if each.kind == "offset"}
        self._lying = self._among(self._offsets)
        # A sensor that lies at present is shown with the figures of the latest window.
        figures = np.where(self._lying, _figures(latest or estimate), _figures(estimate))
        self.residual, self.allowed = figures

        self.flags: dict[str, Flag] = dict.fromkeys(estimate.unchecked, "unchecked")
        self.flags |= dict.fromkeys(estimate.doubtful, "doubtful")
        for kind in ("noisy", "stuck"):
            self.flags |= {each.sensor: kind for each in incidents if each.kind == kind}
        self.flags |= dict.fromkeys(self._muted, "muted")

        self._suspects, self._heard = self._among(estimate.suspects), heard_from(statistics, now)
        cases = self._cases()
        self._case = np.select([rows for rows, *_ in cases], range(len(cases)), -1)
        states = np.array([*(state for _, state, _ in cases), "ok"], dtype=object)
        self.states: list[State] = states[self._case].tolist()

    def rows(self) -> list[SensorReport]:
        """A report for each sensor, in the matrix's order."""
        return list(self)

    def __iter__(self) -> Iterator[SensorReport]:
        problem, records, cases = self._problem, self._records, self._cases()
        reasons = [
            None if case < 0 else cases[case][2](row)
            for row, case in enumerate(self._case.tolist())
        ]
        mean, last = (
            np.where(records["weight"] > 0, _wrapped(problem, records[field]), np.nan)
            for field in ("mean", "last")
        )
        rate = 1 / np.where(self._gaps > 0, self._gaps, np.nan)
        figures = map(_or_none, (mean, self.residual, self.allowed, self.age, rate))
        return map(
            SensorReport,
            *(problem.sensors, self.states, reasons),
            *(self.count.tolist(), records["refused"].tolist(), *figures),
            *(map(self.flags.get, problem.sensors), problem.hosts),
            *(_or_none(last), problem.sensor_units),
        )

    def _cases(self) -> list[tuple[Mask, State, Callable[[int], str]]]:
        """The first that holds for a sensor decides its state, and words its reason."""
        names = self._problem.sensors
        return [
            (self._problem.is_law, "ok", lambda _: "It is a law, which holds exactly."),
            (self._among(self._muted), "ok", lambda row: self._muted[names[row]]),
            (self.count == 0, "waiting", self._nothing_yet),
            (self._lying & ~self._silent, "suspect", self._lying_now),
            (self._suspects, "suspect", self._lying_on_average),
            (self._records["weight"] == 0, "waiting", lambda _: _TOO_FEW),
            (~self._heard, "silent", partial(self._quiet, _FADED)),
            (self._silent, "silent", partial(self._quiet, _STILL_COUNT)),
            (self._among(self.flags), "ok", lambda row: _FLAGS[self.flags[names[row]]]),
        ]

    def _among(self, names: Iterable[str]) -> Mask:
        rows = np.zeros(len(self.count), dtype=bool)
        rows[[self._problem.row(name) for name in names]] = True
        return rows

    def _nothing_yet(self, row: int) -> str:
        refused = self._records["refused"][row]
        return f"All {refused} readings were refused." if refused else "No reading yet."

    def _lying_now(self, row: int) -> str:
        offset = self._offsets[self._problem.sensors[row]]
        return (
            f"Since {moment(offset.since)}, it has been {offset.size or 0:+.4g} from what the other"
            " sensors imply."
        )

    def _lying_on_average(self, row: int) -> str:
        return (
            f"Its mean is {self.residual[row]:+.4g} from what the other sensors imply; "
            f"noise and tolerance explain ±{self.allowed[row]:.3g}."
        )

    def _quiet(self, consequence: str, row: int) -> str:
        return f"Nothing for {round(self.age.item(row))} s; {consequence}."


def sensor_reports(
    problem: Problem, statistics: Statistics, estimate: Estimate, now: float
) -> list[SensorReport]:
    """A report for each sensor, in the matrix's order, from the long run alone."""
    return SensorTable(problem, statistics, estimate, now).rows()


def _or_none(numbers: Vector) -> list[float | None]:
    figures = numbers.astype(object)
    figures[~np.isfinite(numbers)] = None
    return list(figures.tolist())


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
