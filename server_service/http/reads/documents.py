"""The bodies of the read routes, written piece by piece.

A matrix or a history can run to millions of numbers. In one piece, it would fill the memory, and
`json.dumps` would keep the event loop from running until it was done.
"""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from itertools import islice
from typing import Any

import numpy as np
from pydantic_core import to_json

from server_service.solver import Answer, Solver
from server_service.solver.history import Point
from server_service.solver.periods import Stretch
from truemean.arrays import Sparse, Vector
from truemean.estimate import finite_or_none
from truemean.files.names import as_text
from truemean.tracking.incidents import Incident
from truemean.tracking.result import Track

_CHUNK_CHARACTERS = 1 << 16
_NUMBERS_AT_ONCE, _REPORTS_AT_ONCE = 2_000, 100
_AS_GIVEN = (
    *("max_liars", "max_faults", "half_life", "window", "mode", "units", "sensor_units"),
    *("sensors", "unknowns", "columns", "links", "hosts", "equals"),
)
_CSV_HEAD = "time,estimator,unknown,value,low,high,status,suspects,measurements"


def sensors(solver: Solver, robust: Answer) -> bytes:
    """`models.Sensors`."""
    reports = map(vars, solver.table(robust))  # dicts are written twice as fast
    # A few at a time use the same memory again, which is quicker than fresh memory.
    pieces = iter(lambda: to_json(list(islice(reports, _REPORTS_AT_ONCE)))[1:-1], b"")
    time, notes = to_json(robust.time), to_json(solver.watch.hints)
    return b'{"time":%b,"sensors":[%b],"notes":%b}' % (time, b",".join(pieces), notes)


def track(found: Stretch) -> Iterator[bytes]:
    """`models.Track`."""
    return _chunks(_json(_stretch(found, (each.to_json() for each in found.track.windows))))


def narrowed(found: Stretch, columns: Mapping[str, int]) -> Stretch:
    """The stretch with only the unknowns of these names and positions."""
    names, chosen = tuple(columns), list(columns.values())
    windows = [each.only(chosen) for each in found.track.windows]
    return replace(found, track=Track(found.track.window, names, windows, found.track.incidents))


def sensor_track(found: Stretch, name: str, row: int) -> Iterator[bytes]:
    """`models.SensorTrack`."""
    counts, means = found.readings_of(row)
    windows = (
        {
            "since": each.since,
            "until": each.until,
            "status": each.status,
            "count": int(count),
            "mean": finite_or_none(mean),
            "residual": finite_or_none(each.residual[row]),
            "allowed": None if each.allowed is None else finite_or_none(each.allowed[row]),
            "suspect": name in each.suspects,
        }
        for each, count, mean in zip(found.track.windows, counts, means, strict=True)
    )
    return _chunks(_json({"sensor": name, **_stretch(found, windows)}))


def incidents(found: Sequence[Incident]) -> Iterator[bytes]:
    """`models.Incidents`."""
    return _chunks(_json({"incidents": (each.to_json() for each in found)}))


def _stretch(found: Stretch, windows: Iterator[dict[str, Any]]) -> dict[str, Any]:
    incidents = (each.to_json() for each in found.track.incidents)
    window = finite_or_none(found.track.window)
    return {"window": window, "windows": windows, "incidents": incidents}


def problem(solver: Solver, truth: Vector | None, matrices: bool) -> Iterator[bytes]:
    """`models.Problem`."""
    given = solver.problem
    body = {key: getattr(given, key) for key in _AS_GIVEN} | {
        "bounds": map(_numbers, given.bounds),
        "valid": map(_numbers, given.valid),
        "sigma": _numbers(given.sigma),
        "tolerance": _numbers(given.tolerance),
        "learns_tolerance": given.learns_tolerance,
        "relative_tolerance": given.relative_tolerance,
        "resolution": _numbers(given.resolution),
        "running": solver.running,
        "truth": None if truth is None else _numbers(truth),
        "certificate": solver.certificate and solver.certificate.to_json(),
    }
    if matrices:
        body["design"] = _entries(given.design)
        if given.basis is not None:
            body |= {"matrix": _entries(given.matrix), "basis": _entries(given.basis)}
    yield from _chunks(_json(body))


def history(points: Sequence[Point], columns: Mapping[str, int]) -> Iterator[bytes]:
    """`models.History`, for the unknowns with these names and positions."""
    chosen = list(columns.values())

    def shown(point: Point) -> dict[str, Any]:
        estimates = {
            name: {key: _numbers(array[chosen]) for key, array in arrays.items()}
            for name, arrays in point.estimates.items()
        }
        return vars(point) | {"estimates": estimates}

    return _chunks(_json({"unknowns": list(columns), "points": map(shown, points)}))


def history_csv(points: Sequence[Point], columns: Mapping[str, int]) -> Iterator[bytes]:
    """A line for each time, estimator and unknown."""
    yield f"{_CSV_HEAD}\r\n".encode()
    yield from _chunks(_csv(_rows(point, columns)) for point in points)


def _rows(point: Point, columns: Mapping[str, int]) -> Iterator[list[object]]:
    when = datetime.fromtimestamp(point.time, UTC).isoformat(timespec="milliseconds")
    for estimator, arrays in point.estimates.items():
        verdict = [point.status, as_text("; ".join(point.suspects))]
        for name, column in columns.items():
            figures = [
                finite_or_none(arrays[key][column]) if key in arrays else None
                for key in ("value", "low", "high")
            ]
            judged = verdict if estimator == "robust" else [None, None]
            yield [when, estimator, as_text(name), *figures, *judged, point.measurements]


def _csv(rows: Iterable[list[object]]) -> str:
    text = io.StringIO()
    csv.writer(text).writerows(rows)
    return text.getvalue()


def _numbers(array: Vector) -> list[float | None]:
    return [finite_or_none(number) for number in array.tolist()]


def _entries(matrix: Sparse) -> dict[str, Any]:
    entries = matrix.tocoo(copy=False)
    return {
        "shape": matrix.shape,
        "rows": entries.row,
        "columns": entries.col,
        "values": entries.data,
    }


def _json(value: Any) -> Iterator[str]:
    """JSON in pieces: a dict by its values, an iterator by its items, an array by slices."""
    if isinstance(value, dict):
        yield "{"
        for index, (key, item) in enumerate(value.items()):
            yield f"{',' * bool(index)}{_dumps(key)}:"
            yield from _json(item)
        yield "}"
    elif isinstance(value, np.ndarray):
        starts = range(0, len(value), _NUMBERS_AT_ONCE)
        yield from _array(_dumps(value[k : k + _NUMBERS_AT_ONCE].tolist())[1:-1] for k in starts)
    elif isinstance(value, Iterator):
        yield from _array(map(_dumps, value))
    else:
        yield _dumps(value)


def _array(items: Iterable[str]) -> Iterator[str]:
    yield "["
    for index, item in enumerate(items):
        yield f",{item}" if index else item
    yield "]"


_dumps = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def _chunks(pieces: Iterable[str]) -> Iterator[bytes]:
    """Gathers small pieces, as each chunk costs a trip between threads."""
    chunk = io.StringIO()
    for piece in pieces:
        chunk.write(piece)
        if chunk.tell() >= _CHUNK_CHARACTERS:
            yield chunk.getvalue().encode()
            chunk = io.StringIO()
    yield chunk.getvalue().encode()
