"""Takes accepted readings of any kind into the statistics, and brings those up to the present."""

import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from truemean.arguments import MAX_MAGNITUDE
from truemean.arrays import Indices, Vector
from truemean.errors import InputError
from truemean.kinds import angles, series
from truemean.problem import Problem
from truemean.statistics import CLOCK_SLACK, Statistics, fade
from truemean.windows.cells import Cells, from_readings, from_spans, order_by
from truemean.windows.ladder import span_cells
from truemean.windows.table import Table

_ROUNDING = 1e-9  # of a rate, which is a difference of large totals
_INSTANT = 1e-3  # seconds for which a value that has only just come is taken to have stood


class Converted(NamedTuple):
    """One sensor's plain values, with a time each or, if `starts` is given, a span each."""

    values: Vector
    starts: Vector | None
    ends: Vector


def require_no_times_needed(problem: Problem) -> None:
    """Refuse readings without times, if some sensor's kind needs them."""
    for row in np.flatnonzero(problem.kind != "sample")[:1]:
        name, kind = problem.sensors[row], problem.kind[row]
        raise InputError(f'The readings need times, since {name!r} has kind = "{kind}".')


def require_plain(problem: Problem) -> None:
    """Refuse to run `algorithm1`, which takes each reading as it arrives, on any other kind."""
    for row in np.flatnonzero(problem.special)[:1]:
        name = problem.sensors[row]
        raise InputError(
            f"algorithm1 takes plain samples, but {name!r} has a kind, period or despike."
        )


def ignored(problem: Problem) -> str:
    """The end of a sentence about readings that were refused."""
    return " or to be ignored" if problem.ignore.size else ""


def convert(problem: Problem, row: int, values: Vector, times: Vector, trail: Any) -> Converted:
    """One sensor's readings, oldest first, by the rules of its kind."""
    if not np.isnan(problem.period[row]):
        values = series.unwrapped(values, problem.period[row], trail)
    counter = problem.kind[row] == "counter"
    starts = None
    if counter:
        values, starts, times = series.rates(values, times, trail)
        values = np.minimum(values * problem.per[row], MAX_MAGNITUDE)
    if problem.despike[row] and len(values):
        spans = series.Spans(values, times if starts is None else starts, times)
        values, begins, times = series.despiked(spans, trail)
        starts = None if starts is None else begins
    if problem.kind[row] == "held":
        return Converted(*series.held(values, times, problem.hold[row], trail))
    return Converted(values, starts, times)


def by_sensor(places: Indices, times: Vector) -> Iterator[tuple[int, Indices]]:
    """Each sensor's place, and where its readings are, oldest first."""
    order = order_by(places, times)
    for own in np.split(order, np.flatnonzero(np.diff(places[order])) + 1) if len(order) else ():
        yield int(places[own[0]]), own


def take(
    problem: Problem,
    statistics: Statistics,
    places: int | Indices,
    values: Vector,
    times: float | Vector,
    now: float | None = None,
    rows: list[int] | None = None,
) -> None:
    """`Statistics.add`, for sensors of any kind. `rows` is the problem's row for each place."""
    special = problem.special if rows is None else problem.special[rows]
    if not special.any():
        statistics.add(places, values, times, now)
        return
    owners, taken = np.broadcast_to(places, values.shape), np.broadcast_to(times, values.shape)
    odd = special[owners]
    statistics.add(owners[~odd], values[~odd], taken[~odd], now)
    owners, values, taken = owners[odd], values[odd], taken[odd]
    for place, own in by_sensor(owners, taken):
        row, record, trail = (
            rows[place] if rows else place,
            statistics.records[place],
            statistics.trails[place],
        )
        if now is not None and trail["time"] > now + CLOCK_SLACK:  # dated by a wrong clock
            trail["time"] = trail["peak_time"] = np.nan
        count = record["count"] + len(own)
        _add(
            problem,
            statistics,
            place,
            row,
            convert(problem, row, values[own], taken[own], trail),
            now,
        )
        record["count"] = count


def as_of(problem: Problem, statistics: Statistics, now: float) -> Statistics:
    """What the estimators read: held values stand until now, and angles lie together."""
    if not problem.special.any():
        return statistics
    present = statistics.copy()
    trails = present.trails
    for row in np.flatnonzero((problem.kind == "held") & ~np.isnan(trails["value"])).tolist():
        count, trail = present.records["count"][row], trails[row : row + 1]
        _add(problem, present, row, row, standing(problem, row, trail, now), None)
        present.records["count"][row] = count
    if not np.isnan(problem.period).all():
        records = present.records
        means = np.where(records["weight"] > 0, records["mean"], np.nan)
        _turn(records, np.nan_to_num(angles.gathered(problem, means[:, None])[:, 0] - means))
    return present


def comparable(problem: Problem, table: Table, near: Vector) -> Table:
    """A table of all sensors, with its angles together and each rate at its span's middle.

    `near` has a value for each sensor, which decides the turn that its angles are given in.
    """
    if not problem.special.any():
        return table
    lag = (problem.kind == "counter")[:, None] * table.weight / np.maximum(table.count, 1) / 2
    return replace(table, mean=angles.gathered(problem, table.mean, near), time=table.time - lag)


def over(problem: Problem, cells: Cells) -> Statistics:
    """What the estimators read for the period of these cells, in which all weigh alike."""
    cells = cells.copy()
    cells["mean"] = angles.centred(problem, cells["row"], cells["mean"])
    return Statistics.from_cells(cells, len(problem.sensors), problem.window)


def standing(problem: Problem, row: int, trail: Any, now: float) -> Converted:
    """The last value of a held sensor, from when it came until now or until it lapses."""
    ends = np.clip(now, trail["time"] + _INSTANT, trail["time"] + problem.hold[row])
    return Converted(trail["value"].copy(), trail["time"].copy(), ends)


def changes_in(values: Vector, last: float) -> Vector:
    """How far each value is from the one before; infinite for not at all."""
    changes = np.abs(np.diff(values, prepend=last))
    return np.where(changes > _ROUNDING * np.abs(values), changes, np.inf)


def cells_of(
    problem: Problem, place: int, row: int, new: Converted, last: float, now: float | None
) -> Cells:
    """The cells for a sensor's converted readings, which follow the value `last`."""
    places, changes, finest = (
        np.full(len(new.values), place),
        changes_in(new.values, last),
        problem.finest,
    )
    if new.starts is None:
        return from_readings(places, new.values, new.ends, changes, finest, now)
    if problem.kind[row] == "held":
        return span_cells(place, new.values, new.starts, new.ends, changes, problem.window)
    # A rate is dated by the reading that reveals it, so that no window has to wait for the next.
    return from_spans(place, new.values, new.ends, new.ends - new.starts, changes, finest, now)


def _add(
    problem: Problem,
    statistics: Statistics,
    place: int,
    row: int,
    new: Converted,
    now: float | None,
) -> None:
    if not len(new.values):
        return
    record, values, lengths = statistics.records[place], new.values, None
    known = record["weight"] > 0
    if statistics.timeline:
        last = record["last"] if known else np.nan
        statistics.timeline.add(cells_of(problem, place, row, new, last, now))
    if not np.isnan(period := problem.period[row]):
        # A vane can wind up whole turns, which mean nothing to the long run.
        centre = record["mean"] if known else angles.direction(values[:, None], period)[0]
        values = angles.about(values, centre, period)
    if new.starts is not None:
        lengths = new.ends - new.starts
        if statistics.half_life is not None:  # the integral of the fading weight
            lengths = (1 - fade(lengths, statistics.half_life)) * statistics.half_life / math.log(2)
    statistics.add_to_records(place, values, new.ends, now, lengths)
    if new.starts is not None:
        record["oldest"] = min(record["oldest"], new.starts[0])


def _turn(records: Any, shifts: Vector) -> None:
    records["mean"] += shifts
    records["block_sum"] += shifts[:, None] * records["block_weight"]
