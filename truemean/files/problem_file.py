"""The problem file: TOML that points at its matrices, or just the matrix."""

import math
from collections import Counter
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import tomli_w

from truemean import units
from truemean.arrays import Sparse
from truemean.errors import InputError
from truemean.files.errors import located, offering, os_errors
from truemean.files.matrices import NamedMatrix, read_matrix, write_matrix
from truemean.files.names import Names, to_cell
from truemean.files.settings import PER_SENSOR, Settings
from truemean.limits import require_size
from truemean.problem import Problem

# A matrix with more cells than this, nearly all zero, is saved as Matrix Market.
_MAX_CSV_CELLS = 250_000
_SCALARS = ("window", "half_life", "mode", "round_timeout", "sync_step", "steps", "horizon")
_UNSET: dict[str, Any] = {
    "sigma": math.nan,
    "tolerance": 0.0,
    "relative_tolerance": 0.0,
    "resolution": math.nan,
    "kind": "sample",
    "hold": 86_400.0,
    "per": 1.0,
    "period": math.nan,
    "ignore": [],
    "despike": False,
    "valid": [-math.inf, math.inf],
}


def load(
    path: str | Path,
    *,
    max_liars: int | None = None,
    half_life: float | str | None = None,
    tolerance: float | str | None = None,
    sigma: float | None = None,
    window: float | str | None = None,
    max_faults: int | str | None = None,
    relative_tolerance: float | None = None,
    resolution: float | None = None,
) -> Problem:
    """The problem in a TOML file, or the default problem for a matrix file.

    An argument that is given replaces the file's top-level key. A sensor's own `sigma` or
    `tolerance` still holds for that sensor.
    """
    path = Path(path)
    settings = Settings.read(path) if Settings.recognises(path) else Settings.bare(path)
    given = {"max_liars": max_liars, "half_life": half_life, "tolerance": tolerance, "sigma": sigma}
    given |= {"window": window, "max_faults": max_faults}
    given |= {"relative_tolerance": relative_tolerance, "resolution": resolution}
    settings.override({key: value for key, value in given.items() if value is not None})

    arguments = _matrices(settings)
    arguments |= _per_sensor(settings, arguments["sensors"])
    keys = ("max_liars", "max_faults", "bounds", "links", "unit", *_SCALARS)
    arguments |= {key: settings.values[key] for key in keys if key in settings.values}
    if "links" in arguments:
        arguments["links"] = {name: tuple(ends) for name, ends in arguments["links"].items()}
    try:
        problem = Problem(**arguments)
        require_size(problem)
    except InputError as error:
        raise settings.blame(error) from None
    return problem


def _matrices(settings: Settings) -> dict[str, Any]:
    """The matrix, the basis and all their names, as arguments to `Problem`."""
    matrix = _read(settings, "matrix", "sensor")
    height, width = matrix.values.shape
    sensors = settings.names("sensor_names", matrix.rows, height)
    columns = settings.names("column_names", matrix.columns, width)
    sensors = sensors or [f"s{number}" for number in range(1, height + 1)]
    arguments = {"matrix": matrix.values, "sensors": sensors, "columns": columns}
    if "basis" not in settings.values:
        return arguments
    basis = _read(settings, "basis", "column")
    columns = columns or basis.rows
    if basis.values.shape[0] != width and not (basis.rows and columns != basis.rows):
        raise InputError(
            f"{basis.path} has {basis.values.shape[0]} rows, but {matrix.path} has {width} columns."
        )
    return arguments | {
        "columns": columns,
        "basis": basis.with_rows(columns, "matrix column") if columns else basis.values,
        "basis_columns": settings.names("basis_names", basis.columns, basis.values.shape[1]),
    }


def _read(settings: Settings, key: str, row_kind: str) -> NamedMatrix:
    with offering(
        encoding='Or name its code page in a problem file, as in encoding = "cp1252".',
        decimal='Or put decimal = "." or decimal = "," in a problem file.',
    ):
        form = {name: settings.values.get(name) for name in ("encoding", "decimal")}
        return read_matrix(settings.file(key), row_kind, **form)


def _per_sensor(settings: Settings, sensors: list[str]) -> dict[str, Any]:
    columns = {key: [settings.values.get(key, _UNSET[key])] * len(sensors) for key in PER_SENSOR}
    columns["host"], equals = [None] * len(sensors), {}
    known, seen = Names(sensors, "sensor"), set()
    for name, own in settings.values.get("sensors", {}).items():
        try:
            row = known.index(to_cell(name))
            if row in seen:
                raise InputError(f"the sensor {sensors[row]!r} has two tables.")
        except InputError as error:
            raise located(error, settings.where("sensors", name)) from None
        seen.add(row)
        for key, value in own.items():
            if key == "equals":
                equals[sensors[row]] = value
            else:
                columns[key][row] = value
    return {"hosts": columns.pop("host"), "equals": equals, **columns}


def save(problem: Problem, folder: str | Path) -> Path:
    """Write `problem.toml` and its matrices, from which `load` gives back exactly this problem."""
    folder = Path(folder)
    path = folder / "problem.toml"
    with os_errors(folder):
        folder.mkdir(parents=True, exist_ok=True)
        keys = _save_matrices(problem, folder) | _changed_settings(problem)
        path.write_text(tomli_w.dumps(keys), encoding="utf-8")
    return path


def _save_matrices(problem: Problem, folder: Path) -> dict[str, Any]:
    keys: dict[str, Any] = {}
    if _is_large_and_sparse(problem.matrix):
        scipy.io.mmwrite(folder / "A.mtx", problem.matrix, symmetry="general")
        keys.update(matrix="A.mtx", sensor_names=problem.sensors, column_names=problem.columns)
    else:
        write_matrix(folder / "A.csv", problem.matrix, problem.sensors, problem.columns)
        keys.update(matrix="A.csv")
    if problem.basis is None:
        return keys
    if _is_large_and_sparse(problem.basis):
        scipy.io.mmwrite(folder / "B.mtx", problem.basis, symmetry="general")
        return keys | {"basis": "B.mtx", "basis_names": problem.unknowns}
    write_matrix(folder / "B.csv", problem.basis, problem.columns, problem.unknowns, "column")
    return keys | {"basis": "B.csv"}


def _is_large_and_sparse(matrix: Sparse) -> bool:
    return bool(math.prod(matrix.shape) > max(_MAX_CSV_CELLS, 10 * matrix.nnz))


def _changed_settings(problem: Problem) -> dict[str, Any]:
    """`max_liars`, and the other keys that differ from their defaults."""
    default = Problem([[1.0]], 0)
    keys: dict[str, Any] = {"max_liars": problem.max_liars}
    if problem.max_faults != problem.max_liars:
        keys["max_faults"] = problem.max_faults
    if problem.units:
        first = next(iter(problem.units.values()))
        alike = units.by_name(first, problem.unknowns, problem.columns, problem.basis)
        keys["unit"] = first if alike == problem.units else problem.units
    if np.isfinite(problem.bounds).any():
        shared = np.all(problem.bounds == problem.bounds[0])
        keys["bounds"] = (problem.bounds[0] if shared else problem.bounds).tolist()
    keys |= {k: getattr(problem, k) for k in _SCALARS if getattr(problem, k) != getattr(default, k)}

    sensors: dict[str, dict[str, Any]] = {}
    for key in PER_SENSOR:
        values = getattr(problem, key).tolist()
        if key == "tolerance":
            pairs = zip(problem.learns_tolerance, values, strict=True)
            values = ["learn" if learned else value for learned, value in pairs]
        if key == "ignore":
            values = [[value for value in own if not math.isnan(value)] for own in values]
        texts = [repr(value) for value in values]  # unlike the values, these equal NaN to NaN
        usual = repr(_UNSET[key]) if "nan" in texts else Counter(texts).most_common(1)[0][0]
        if usual != repr(_UNSET[key]):
            keys[key] = values[texts.index(usual)]
        for name, value, text in zip(problem.sensors, values, texts, strict=True):
            if text != usual:
                sensors.setdefault(name, {})[key] = value
    for name, host in zip(problem.sensors, problem.hosts, strict=True):
        if host:
            sensors.setdefault(name, {})["host"] = host
    for name, value in problem.equals.items():
        sensors.setdefault(name, {})["equals"] = value
    tables = {"sensors": sensors, "links": problem.links}
    return keys | {key: table for key, table in tables.items() if table}
