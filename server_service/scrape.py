"""The series of /metrics that are read off the answers. docs/monitoring.md lists them."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from itertools import repeat
from typing import get_args

import numpy as np

from server_service.exposition import family, joined, label, labels
from server_service.ledger import Snapshot
from server_service.solver import Answer, Solver
from truemean.estimate import Estimate, Status, Values
from truemean.sensor_report import SensorTable, State
from truemean.tracking.incidents import Incident, Kind

_FIELDS = {
    "value": "The robust estimate of each {}.",
    "low": "The low end of each {}'s 95% interval.",
    "high": "The high end of each {}'s 95% interval.",
    "protected": "1 if max_liars sensors cannot move the {}.",
}


def render(solver: Solver, robust: Answer, others: Sequence[Estimate]) -> bytes:
    """It is too slow for the event loop."""
    problem, table = solver.problem, solver.table(robust)
    sensors = labels("sensor", problem.sensors)
    ongoing = [each for each in solver.watch.ongoing if table.flags.get(each.sensor) != "muted"]
    families = [
        _single("max_liars", "How many sensors may lie.", problem.max_liars),
        *_estimates(robust.estimate, others),
        *_now(solver.watch.now(), ongoing),
        *_sensors(table, sensors),
        *_refused_values(robust.snapshot, sensors),
    ]
    return "".join(families).encode()


def _estimates(robust: Estimate, others: Sequence[Estimate]) -> Iterator[str]:
    yield _status("status", "the robust estimate", robust)
    moving = "1 if the quantity has plainly changed during the time that the estimate averages."
    yield _single("moving", moving, robust.moving)
    unknowns, running = labels("unknown", robust.names), (robust, *others)
    yield family(
        "estimate",
        "Each running estimator's value of each unknown.",
        [
            x
            for each in running
            for x in joined(repeat(label("estimator", each.estimator)), unknowns)
        ],
        np.concatenate([each.value for each in running]),
    )
    yield from _fields("estimate", "unknown", robust, ("low", "high", "protected"))
    if robust.expanded:
        yield from _fields("expanded", "column", robust.expanded, _FIELDS)


def _now(latest: Estimate, ongoing: Sequence[Incident]) -> Iterator[str]:
    yield _status("now_status", "the latest window", latest)
    yield from _fields("now", "unknown", latest, ("value", "low", "high"))
    yield _single("now_end_seconds", "When the latest window ended.", latest.until)
    kinds = (each.kind for each in ongoing)
    yield _tally(
        "incidents", "How many incidents of each kind are open.", "kind", get_args(Kind), kinds
    )
    series = [f"{label('kind', each.kind)},{label('sensor', each.sensor)}" for each in ongoing]
    yield _ones("sensor_incident", "1 for each open incident.", series)


def _sensors(table: SensorTable, sensors: Sequence[str]) -> Iterator[str]:
    states = get_args(State)
    yield _tally("sensors", "How many sensors are in each state.", "state", states, table.states)
    state_labels = {state: label("state", state) for state in states}
    series = joined(sensors, map(state_labels.__getitem__, table.states))
    yield _ones("sensor_state", "1 for the state that each sensor is in.", series)
    series = [
        f"{label('flag', flag)},{label('sensor', name)}" for name, flag in table.flags.items()
    ]
    yield _ones("sensor_flag", "1 for a sensor's flag, if it has one.", series)
    for name, meaning, values in (
        ("residual", "A sensor's mean less what the estimate predicts.", table.residual),
        ("allowed", "The largest residual that noise and tolerance explain.", table.allowed),
        ("age_seconds", "Time since a sensor's latest measurement.", table.age),
        ("measurements_total", "Measurements counted.", table.count),
    ):
        yield family(f"sensor_{name}", meaning, sensors, values)


def _refused_values(snapshot: Snapshot, sensors: Sequence[str]) -> Iterator[str]:
    causes, counts = (
        labels("cause", tuple(snapshot.refusals)),
        np.array([*snapshot.refusals.values()]),
    )
    yield family("refused_values_total", "Values refused.", causes, counts.sum(axis=1))
    series = [f"{causes[cause]},{sensors[row]}" for cause, row in np.argwhere(counts).tolist()]
    meaning = "Values refused, for the sensors that have had any."
    yield family("sensor_refused_values_total", meaning, series, counts[counts != 0])


def _fields(prefix: str, key: str, values: Values, fields: Iterable[str]) -> Iterator[str]:
    for field in fields:
        figures = getattr(values, field)
        series = [] if figures is None else labels(key, values.names)
        yield family(
            f"{prefix}_{field}",
            _FIELDS[field].format(key),
            series,
            [] if figures is None else figures,
        )


def _status(name: str, whose: str, estimate: Estimate) -> str:
    meaning = f"1 for the status of {whose}, and 0 for the others."
    return _tally(name, meaning, "status", get_args(Status), [estimate.status])


def _tally(name: str, meaning: str, key: str, choices: tuple[str, ...], seen: Iterable[str]) -> str:
    counts = Counter(seen)
    return family(name, meaning, labels(key, choices), [counts[each] for each in choices])


def _ones(name: str, meaning: str, series: Sequence[str]) -> str:
    return family(name, meaning, series, np.ones(len(series)))


def _single(name: str, meaning: str, value: float | None) -> str:
    return family(name, meaning, [""], [np.nan if value is None else value])
