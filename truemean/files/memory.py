"""Readings that are already in memory: arrays, a mapping of them, or a data frame.

pandas is not imported. Whatever has its attributes is taken for one of its objects.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from truemean.arrays import Indices, Vector
from truemean.errors import InputError, did_you_mean
from truemean.files.batch import Batch
from truemean.files.headers import SENSOR_HEADINGS, VALUE_HEADINGS
from truemean.files.names import keyword
from truemean.files.table import TIME_HEADINGS
from truemean.files.times import Times


def in_memory(readings: Any, sensors: Sequence[str]) -> Batch:
    """All the readings as one batch, in the order of their times if they have any."""
    if _is_grid(readings, len(sensors)):  # with no loop over the sensors
        rows = np.repeat(np.arange(len(sensors)), readings.size // len(sensors))
        return Batch(rows, readings.astype(np.float64).ravel(), None)
    if hasattr(readings, "columns"):
        readings, times = _without_times(readings, sensors)
        if columns := _long_columns(readings, sensors):
            names, values = (readings[column] for column in columns)
            codes, labels = names.factorize(use_na_sentinel=False)
            return _in_order(
                _rows(list(labels), sensors)[codes], _vector(values, columns[1]), times
            )
        series, stamps = _series(readings, sensors), [times] * len(sensors)
    else:
        given = _given(readings, sensors)
        series = [_vector(values, name) for values, name in zip(given, sensors, strict=True)]
        stamps = [_index_times(getattr(values, "index", None)) for values in given]
    sizes = [len(values) for values in series]
    rows, values = np.repeat(np.arange(len(series)), sizes), np.concatenate(series)
    dated = [times for times, size in zip(stamps, sizes, strict=True) if size and times is not None]
    if dated and len(dated) < np.count_nonzero(sizes):
        raise InputError("Some sensors' readings have times and some do not. Give all or none.")
    return _in_order(rows, values, np.concatenate(dated) if dated else None)


def _is_grid(readings: Any, sensors: int) -> bool:
    plain = type(readings) is np.ndarray and readings.dtype.kind in "biuf"
    return plain and readings.ndim in (1, 2) and len(readings) == sensors


def sensors_of(readings: Any) -> list[str]:
    """The sensors that the readings name, or else a name for each array."""
    if hasattr(readings, "columns"):
        readings = _without_times(readings, ())[0]
        if columns := _long_columns(readings, ()):
            return [str(name) for name in readings[columns[0]].unique()]
    if hasattr(readings, "items"):
        return [str(label) for label, _ in readings.items()]
    count = len(readings) if hasattr(readings, "__len__") else 0
    return [f"s{row + 1}" for row in range(count)]


def turns(rows: Indices) -> Indices:
    """For each reading, how many of its sensor's come before it."""
    order = np.argsort(rows, kind="stable")
    places = np.empty(len(rows), np.intp)
    places[order] = np.arange(len(rows)) - np.searchsorted(rows[order], rows[order])
    return places


def _in_order(rows: Indices, values: Vector, times: Vector | None) -> Batch:
    if times is None:
        return Batch(rows, values, None)
    there = np.flatnonzero(~np.isnan(values))
    if np.isnan(times[there]).any():
        raise InputError("A reading's time is missing.")
    order = there[np.argsort(times[there], kind="stable")]
    return Batch(rows[order], values[order], times[order])


def _column(frame: Any, headings: Sequence[str], sensors: Sequence[str]) -> Any | None:
    free = {keyword(str(label)): label for label in frame.columns if str(label) not in sensors}
    return next((free[heading] for heading in headings if heading in free), None)


def _long_columns(frame: Any, sensors: Sequence[str]) -> tuple[Any, Any] | None:
    names, values = (_column(frame, each, sensors) for each in (SENSOR_HEADINGS, VALUE_HEADINGS))
    return None if names is None or values is None else (names, values)


def _without_times(frame: Any, sensors: Sequence[str]) -> tuple[Any, Vector | None]:
    """A frame's other columns, and its times: from a column, or else from its index."""
    if frame.index.nlevels > 1 or keyword(str(frame.index.name)) in SENSOR_HEADINGS:
        frame = frame.reset_index()
    label = _column(frame, TIME_HEADINGS, sensors)
    if label is None:
        label = next((label for label, kind in frame.dtypes.items() if kind.kind == "M"), None)
    if label is None:
        return frame, _index_times(frame.index)
    return frame.drop(columns=label), _seconds(frame[label])


def _index_times(index: Any) -> Vector | None:
    """Whole numbers are mere row labels, unless the index is named as a time."""
    if not hasattr(index, "dtype"):
        return None
    if hasattr(index, "start_time"):  # of periods
        return _seconds(index.start_time)
    named = keyword(str(index.name)) in TIME_HEADINGS
    return _seconds(index) if named or index.dtype.kind in "Mmf" else None


def _seconds(stamps: Any) -> Vector:
    """Dates without a zone are in UTC, and numbers are read as in a file."""
    kind = stamps.dtype.kind
    if kind in "Mm":
        ticks = stamps.to_numpy(f"{kind}8[us]")
        return np.where(np.isnat(ticks), np.nan, ticks.astype(np.int64) / 1e6)
    if kind in "iuf":
        numbers: Vector = stamps.to_numpy(np.float64, na_value=np.nan)
        known = numbers[~np.isnan(numbers)]
        if len(known) and np.abs(known).max() >= 1e11:  # too large for seconds
            numbers = numbers.copy()
            numbers[~np.isnan(numbers)] = Times(None, tuple).from_numbers(known)
        return numbers
    texts = [str(stamp) for stamp in stamps]
    reader = Times(None, lambda: texts)
    return np.array([reader.from_text(text) for text in texts])


def _series(frame: Any, sensors: Sequence[str]) -> list[Vector]:
    pairs = zip(_given(frame, sensors), sensors, strict=True)
    return [_vector(values, name) for values, name in pairs]


def _given(readings: Any, sensors: Sequence[str]) -> list[ArrayLike]:
    """What there is for each row of the matrix."""
    given: list[ArrayLike]
    if hasattr(readings, "items"):  # a mapping, a data frame or a series
        labels, given = list(readings.keys()), [values for _, values in readings.items()]
        # pandas labels by position what has no names.
        if labels != list(range(len(sensors))) or "0" in sensors:
            by_row = dict(zip(_rows(labels, sensors).tolist(), given, strict=True))
            given = [by_row.get(row, np.empty(0)) for row in range(len(sensors))]
    else:
        given = list(readings) if np.iterable(readings) else []
    if len(given) != len(sensors):
        raise InputError(
            f"There are readings for {len(given)} sensors, but the problem has "
            f"{len(sensors)}. Give one array for each row of the matrix."
        )
    return given


def _rows(labels: Sequence[Any], sensors: Sequence[str]) -> Indices:
    known, rows = {name: row for row, name in enumerate(sensors)}, {}
    for name in map(str, labels):
        if name not in known:
            raise InputError(f"No sensor is named {name!r}.{did_you_mean(name, sensors)}")
        if name in rows:
            raise InputError(f"The sensor {name!r} is given more than once.")
        rows[name] = known[name]
    return np.array(list(rows.values()), np.intp)


def _vector(values: ArrayLike, sensor: str) -> Vector:
    try:
        array = np.asarray(values)
        if array.ndim <= 1 and array.dtype.kind in "biufO":
            vector = array.astype(np.float64, copy=False).ravel()
            if isinstance(values, np.ma.MaskedArray):
                return np.where(np.ma.getmaskarray(values), np.nan, vector)
            return vector
    except (TypeError, ValueError, OverflowError):
        pass
    raise InputError(f"The readings of sensor {sensor!r} must be a flat array of real numbers.")
