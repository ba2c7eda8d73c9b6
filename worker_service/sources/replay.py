"""Readings from a recording, at once or at the pace at which they were taken."""

import math
import time
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from truemean.errors import InputError, did_you_mean
from truemean.files.errors import AmbiguityError, offering
from truemean.files.names import Names, is_total
from truemean.files.table import TIME_HEADINGS, Row, Table
from worker_service.sources import For, NoReading, Readings, Source
from worker_service.sources.kinds import Kind, Settings, alone

_SENSOR_HEADINGS = ("sensor", "sensor_id", "sensor_name", "station", "device", "path", "name")
_VALUE_HEADINGS = ("value", "reading", "measurement")
_BATCH = 1024


class Replay(Source):
    """One sensor's part of a table that has a row per reading, or a column per sensor.

    Args:
        column: The heading of the values, or their place from 1, if the table leaves it open.
        speed: A multiple of the recorded pace. Default: at once.
    """

    can_wait = True

    def __init__(
        self,
        path: Path,
        sensor: str | None,
        column: str | None = None,
        speed: float | None = None,
        decimal_comma: bool = False,
    ) -> None:
        if speed is not None and not 0 < speed < math.inf:
            raise InputError("--speed must be above zero; 1 is the recorded pace.")
        self.name = str(path)
        self._speed = speed
        self._sensor = Names([sensor] if sensor else [], "sensor")
        told = [word for word in (sensor, column) if word and not word.isdecimal()]
        headings = [*_SENSOR_HEADINGS, *_VALUE_HEADINGS, *TIME_HEADINGS, *told]
        self._table = Table(path, headings, decimal="," if decimal_comma else None)
        self._times = self._table.time_columns()
        if speed and not self._times:
            raise InputError(f"{path} has no column of times, which --speed needs.")
        self._names = self._column_of_names()
        self._values = self._column_of_values(column)

    def read(self) -> Iterator[Readings]:
        with offering(decimal="If its commas are decimal marks, give --decimal-comma."):
            if self._speed:
                yield from self._paced(self._speed)
                return
            readings: Iterator[float | NoReading | For] = (
                reading for _, reading in self._entries()
            )
            while batch := list(islice(readings, _BATCH)):
                yield batch

    def _paced(self, speed: float) -> Iterator[Readings]:
        """Times count from the table's first row, so that the workers of one file keep in step."""
        start, origin = time.monotonic(), None
        for taken, reading in self._entries():
            if taken is not None:
                origin = self._origin(taken) if origin is None else origin
                while (early := start + (taken - origin) / speed - time.monotonic()) > 0:
                    time.sleep(min(early, 3600))
            yield [reading]

    def _origin(self, default: float) -> float:
        try:
            return self._table.time(self._table.fitted(self._table.first_rows[0]), *self._times)
        except InputError:
            return default

    def _entries(self) -> Iterator[tuple[float | None, float | NoReading]]:
        """This sensor's readings, with their times if the pace needs them."""
        table, empty = self._table, True
        for row in self._own_rows():
            try:
                row = table.fitted(row)
                if not math.isnan(value := table.number(row, self._values)):
                    empty = False
                    yield table.time(row, *self._times) if self._speed else None, value
            except AmbiguityError:
                raise
            except InputError as error:
                yield None, NoReading(str(error).removeprefix(f"{table.path}, "))
        if empty:
            raise InputError(f"{self.name} has no reading in column {self._values + 1}.")

    def _own_rows(self) -> Iterator[Row]:
        rows = self._table.ragged()
        if self._names is None:
            yield from (row for row in rows if not is_total(row.cells[0]))
            return
        is_ours: dict[str, bool] = {}
        for row in rows:
            name = "".join(row.cells[self._names : self._names + 1])
            if name not in is_ours:
                is_ours[name] = self._sensor.find(name) is not None
            if is_ours[name]:
                yield row
        if not any(is_ours.values()):
            (sensor,) = self._sensor.names
            raise InputError(
                f"{self.name} has no row of {sensor!r}.{did_you_mean(sensor, is_ours)}"
            )

    def _column_of_names(self) -> int | None:
        """The column that says whose each row is: by its heading, or by holding our name."""
        table = self._table
        if (headed := table.find(*_SENSOR_HEADINGS)) is not None:
            if not self._sensor.names:
                raise InputError(f"{self.name} names a sensor in each row: give --sensor NAME.")
            return headed
        for row in table.first_rows:
            for place, cell in enumerate(row.cells):
                if not cell.isdecimal() and self._sensor.find(cell) is not None:
                    return place
        return None

    def _column_of_values(self, column: str | None) -> int:
        table = self._table
        if column and column.isdecimal():
            if not 1 <= int(column) <= table.width:
                raise InputError(f"{self.name} has columns 1 to {table.width}, not {column}.")
            return int(column) - 1
        if column:
            return table.require(column)
        found = table.find(*self._sensor.names, *_VALUE_HEADINGS)
        if found is not None:
            return found
        others = set(range(table.width)) - {self._names, *self._times}
        if len(others) == 1:
            return others.pop()
        hint = "".join(did_you_mean(name, table.header) for name in self._sensor.names)
        raise InputError(f"{self.name}: give --column, to say which holds the readings.{hint}")


def _open(settings: Settings) -> Replay:
    sensor, column, speed = map(settings.get, ("sensor", "column", "speed"))
    return Replay(settings["replay"], sensor, column, speed, "decimal_comma" in settings)


KINDS = [
    Kind(
        "--replay FILE",
        "Send this sensor's readings from a recording.",
        alone(_open),
        own={"--speed X": "Replay at this multiple of the recorded pace. Default: at once."},
        takes=("column", "decimal_comma"),
    )
]
