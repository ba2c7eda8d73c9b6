"""A file of readings, streamed in batches.

What a row means is decided here, one row at a time. `bulk` reads the plain stretches of a long
file much faster, and hands back every block about which it has a doubt.
"""

import math
from collections.abc import Iterable, Iterator, Sequence
from functools import cached_property, lru_cache
from importlib.util import find_spec
from itertools import chain, islice, repeat
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np

from truemean.errors import InputError, listing
from truemean.files.arrays import read_array
from truemean.files.batch import Batch, from_grid
from truemean.files.errors import counted, quoted
from truemean.files.layout import find_layout, is_heading, is_usual_heading, sensors_in
from truemean.files.names import Names, is_total
from truemean.files.numbers import Mark, is_number, is_text
from truemean.files.sheets import Delimited, Row
from truemean.files.table import Table
from truemean.files.times import TimeFormat

if TYPE_CHECKING:
    from truemean.files.bulk import Bulk

BATCH_CELLS = 2**16
# In characters. The first block goes row by row, which settles how numbers and times are written.
FIRST_BLOCK = 2**16
BLOCK = 2**21


class Readings:
    """Iterates over a file's batches, once.

    Args:
        sensors: The problem's names for its rows. None: take them from the file.
        timed: Whether the times matter. If not, they are not read, however they are written.
            If "optional", a time that cannot be read is noted, and later batches have none.
        encoding, decimal, time_format: Settle what the file itself may leave ambiguous.

    Attributes:
        sensors: The names that the batches' rows stand for.
        notes: What a user should know of how the file was taken, in sentences.
    """

    def __init__(
        self,
        path: str | Path,
        sensors: Sequence[str] | None,
        *,
        timed: bool | Literal["optional"] = False,
        encoding: str | None = None,
        decimal: Mark | None = None,
        time_format: TimeFormat | None = None,
    ) -> None:
        self.path = Path(path)
        self.notes: list[str] = []
        self._table: _TableReadings | None = None
        self._batches: Iterator[Batch]
        form: dict[str, Any] = {
            "encoding": encoding,
            "decimal": decimal,
            "time_format": time_format,
        }
        if (array := read_array(self.path)) is not None:
            if sensors is None:
                raise InputError(f"{path} does not name its sensors, so it needs a problem.")
            self.sensors: Sequence[str] = sensors
            self._batches = _array_batches(self.path, array, len(sensors))
            return
        if sensors is None:
            table = Table(path, is_usual_heading, **form)
            names = Names(sensors_in(table), "sensor")
        else:
            names = Names(sensors, "sensor")
            table = Table(path, lambda cell: is_heading(cell, names), **form)
        self.sensors = names.names
        self._table = _TableReadings(table, names, timed, self.notes)
        self._batches = self._table.batches()
        if unused := [
            quoted(table.header[k]) for k in self._table.layout.unused if table.header[k]
        ]:
            self.notes.append(
                f"{path}: left out the column{'s' * (len(unused) > 1)} {listing(unused)}."
            )

    @property
    def timed(self) -> bool:
        """Whether the batches have times."""
        return bool(self._table and self._table.time)

    @property
    def done(self) -> float | None:
        """The fraction of the file that was read so far, if its format tells."""
        return self._table.done if self._table else None

    def __iter__(self) -> Iterator[Batch]:
        empty = True
        for batch in self._batches:
            empty = empty and not len(batch.values)
            yield batch
        if empty:
            raise InputError(f"{self.path} holds no readings.")


def _array_batches(path: Path, array: Any, sensors: int) -> Iterator[Batch]:
    """An array has no names: its sensors lie along whichever side has their number."""
    if not isinstance(array, np.ndarray):
        raise InputError(f"{path} is sparse, so a reading of 0 cannot be told from a missing one.")
    if array.ndim not in (1, 2) or sensors not in array.shape:
        raise InputError(
            f"{path} holds an array of shape {array.shape}, but the problem has "
            f"{counted(sensors, 'sensor')}. Save a row or a column for each."
        )
    if array.shape == (sensors, sensors) and sensors > 1:
        raise InputError(
            f"{path} is square, so its rows or its columns may be the sensors. "
            "Save it as CSV, under a header of the sensors' names."
        )
    grid = np.atleast_2d(array if array.shape[-1] == sensors else array.T)
    step = max(BATCH_CELLS // sensors, 1)
    for start in range(0, len(grid), step):
        yield from_grid(np.arange(sensors), np.asarray(grid[start : start + step], np.float64))


class _TableReadings:
    def __init__(self, table: Table, sensors: Names, timed: bool | str, notes: list[str]) -> None:
        self._needs_times, self._notes = timed is True, notes
        self.table, self.sensors = table, sensors
        self.layout = layout = find_layout(table, sensors)
        self.time = layout.time if timed else ()
        self.done: float | None = None
        self._row_of = lru_cache(4 * len(sensors.names))(sensors.index)
        self._line = 0  # the next to be read, in a text file
        self._labels = [*layout.time, *layout.unused]
        first = table.first_rows[0].cells if table.first_rows else []
        numeric = any(is_number(cell) for k, cell in enumerate(first) if k in layout.unused)
        if self._needs_times and numeric and not layout.time:
            table.require("time")  # a column of numbers that is left out may be meant for it

    def batches(self) -> Iterator[Batch]:
        if not self.table.first_rows:
            return
        if self.layout.sensor is None and not self.layout.rows:
            yield self._one_each()
        elif isinstance(self.table.sheet, Delimited):
            yield from self._by_blocks(self.table.sheet)
        else:
            yield from self._by_rows(self.table.ragged())

    def _one_each(self) -> Batch:
        """A single column, in the order of the sensors."""
        table, count = self.table, len(self.sensors.names)
        values = [table.number(row, self.layout.values[0]) for row in islice(table, count + 1)]
        if len(values) != count:
            raise InputError(
                f"{table.path} is one column, so it must hold a reading for each of the "
                f"{counted(count, 'sensor')}. Or else add a column headed 'sensor'."
            )
        return from_grid(np.arange(count), np.array([values]))

    def _by_blocks(self, sheet: Delimited) -> Iterator[Batch]:
        self._line = self.table.first_rows[0].line
        # A block costs something for each sensor in it, so many sensors get larger blocks.
        size = BLOCK * min(1 + len(self.sensors.names) // 2000, 4)
        with sheet.open(self._line - 1) as file:
            rest = sheet.lines(file)
            for number, length in enumerate(chain([FIRST_BLOCK], repeat(size))):
                if not (text := file.read(length)):
                    return
                text += "" if text.endswith("\n") else next(rest, "").removesuffix("\n") + "\n"
                self.done = sheet.fraction_read(file)
                if number and (batch := self._in_bulk(text)):
                    self._line += text.count("\n")
                    yield batch
                else:
                    yield from self._by_rows(self._split(sheet, text, rest))

    def _in_bulk(self, text: str) -> Batch | None:
        try:
            return self._bulk.read(text, self._line) if self._bulk else None
        except InputError:
            return None  # for the rows to report, or to do without the times

    def _time(self, row: Row) -> float:
        try:
            return self.table.time(row, *self.time)
        except InputError as error:
            if self._needs_times:
                raise
            self._notes.append(f"{error} The times were left out, so a change cannot be followed.")
            self.time = ()
            vars(self).pop("_bulk", None)
            return math.nan

    @cached_property
    def _bulk(self) -> "Bulk | None":
        """Arrow is loaded only for a long file, and 32-bit ARM has none."""
        if not find_spec("pyarrow"):
            return None
        from truemean.files.bulk import Bulk

        return Bulk(self.table, self.layout, self.time, self._row_of)

    def _split(self, sheet: Delimited, text: str, rest: Iterator[str]) -> Iterator[Row]:
        """The block's rows. A quoted cell may carry the last of them on into the rest."""
        lines = [f"{line}\n" for line in text.split("\n")[:-1]]
        end = self._line + len(lines)

        def counting() -> Iterator[str]:
            for line in chain(lines, rest):
                self._line += 1
                yield line

        for row in sheet.split(counting(), self._line):
            if any(row.cells):
                yield row
            if self._line >= end:
                return

    def _by_rows(self, rows: Iterator[Row]) -> Iterator[Batch]:
        while some := list(islice(rows, max(BATCH_CELLS // self.table.width, 1))):
            yield self._batch(self.table.fitted(row) for row in some if not self._is_header(row))

    def _is_header(self, row: Row) -> bool:
        """Files that were joined end to end repeat their header."""
        header = self.table.header
        if not header or not row.cells[0].endswith(header[0]):  # a byte-order mark may precede it
            return False
        return row.cells[1 : row.width] == header[1:] and any(map(is_text, header[1:]))

    def _batch(self, rows: Iterable[Row]) -> Batch:
        table, layout = self.table, self.layout
        owners, values, times = [], [], []
        for row in rows:
            if layout.sensor is None:
                self._refuse_total(row)
            numbers = [table.number(row, k) for k in layout.values]
            there = not all(map(math.isnan, numbers))
            if layout.sensor is not None:
                name = row.cells[layout.sensor]
                owners.append(self._owner(row, name) if name or there else 0)
            values += numbers
            if self.time:
                times.append(self._time(row) if there else math.nan)
        return from_grid(
            np.array(layout.rows) if layout.rows else np.array(owners, np.intp)[:, None],
            np.array(values).reshape(-1, len(layout.values)),
            np.array(times) if self.time else None,
        )

    def _owner(self, row: Row, name: str) -> int:
        try:
            return self._row_of(name)
        except InputError as error:
            raise self.table.error(row, str(error)) from None

    def _refuse_total(self, row: Row) -> None:
        for column in self._labels:
            if is_total(label := row.cells[column]):
                raise self.table.error(row, f"{label!r} sums up other rows. Delete this one.")
