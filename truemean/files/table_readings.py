"""A table's readings, in batches.

What a row means is decided here, one row at a time. `bulk` reads the plain stretches of a long
file much faster, and hands back every block about which it has a doubt.
"""

import math
from collections.abc import Iterable, Iterator
from functools import cached_property
from importlib.util import find_spec
from itertools import chain, islice
from typing import TYPE_CHECKING, Literal

import numpy as np

from truemean.errors import InputError
from truemean.files.batch import BATCH_CELLS, Batch, from_grid
from truemean.files.errors import INSTALL_ARROW, counted, located
from truemean.files.layout import Layout
from truemean.files.numbers import is_number, split_quantity
from truemean.files.roster import SKIPPED, Roster
from truemean.files.series import Series
from truemean.files.sheets import Delimited, Row
from truemean.files.sieve import Sieve
from truemean.files.table import Table
from truemean.files.times import is_time
from truemean.files.units import Units

if TYPE_CHECKING:
    from truemean.files.bulk import Bulk

_SLOW_LINES = 200_000  # take over a second when read one by one


class TableReadings:
    """Reads one table, once.

    Attributes:
        time: The columns of times, while those are being read.
        untimed: Why they no longer are, where they were optional.
        done: The fraction of the file that was read so far, if its format tells.
    """

    def __init__(
        self, table: Table, layout: Layout, roster: Roster, timed: bool | Literal["optional"]
    ) -> None:
        self.table, self.layout, self.roster = table, layout, roster
        self.sieve, self.series = Sieve(table, layout, roster), Series(table, layout)
        self.time = layout.time if timed else ()
        self.untimed: InputError | None = None
        self.done: float | None = None
        self._needs_times = timed is True
        self._line = 0  # the next to be read, in a text file
        cells = (cell for k in layout.values for cell in table.cells(k)[:10])
        self._units = Units() if any(split_quantity(cell)[1] for cell in cells) else None

    def require_times(self) -> None:
        """Refuse to go without times, if a column that is left out may be meant for them."""
        table = self.table
        firsts = {table.heading(k): "".join(table.cells(k)[:1]) for k in self.layout.unused}
        maybe = [name for name, cell in firsts.items() if is_number(cell) or is_time(cell)]
        if maybe and not self.layout.time:
            raise table.which("time", maybe)

    def batches(self, first_block: int, block: int) -> Iterator[Batch]:
        """The readings. Text is taken in blocks of so many characters."""
        sheet = self.table.sheet
        if not self.table.first_rows:
            return
        if self.layout.sensor is None and not self.layout.rows:
            yield self._one_each()
        elif isinstance(sheet, Delimited):
            yield from self._by_blocks(sheet, first_block, block)
        else:
            yield from self._by_rows(self.table.ragged())

    def notes(self) -> list[str]:
        """How the rows were taken, once all are read."""
        notes = [*self.sieve.notes(), *self.roster.notes(), *self.series.notes()]
        if self.time and (assumed := self.table.times(*self.time).assumed):
            notes.append(assumed)
        if self._line > _SLOW_LINES and not find_spec("pyarrow"):
            notes.append(f"a file this long is read many times faster after: {INSTALL_ARROW}")
        return notes + (self._units.notes() if self._units else [])

    def _one_each(self) -> Batch:
        """A single column, in the order of the sensors."""
        table, count = self.table, len(self.roster.names)
        values = [table.number(row, self.layout.values[0]) for row in islice(table, count + 1)]
        if len(values) != count:
            raise InputError(
                f"{table.path} is one column, so it must hold a reading for each of the "
                f"{counted(count, 'sensor')}. Or else add a column headed 'sensor'."
            )
        return from_grid(np.arange(count), np.array([values]))

    def _by_blocks(self, sheet: Delimited, length: int, later: int) -> Iterator[Batch]:
        self._line = start = self.table.first_rows[0].line
        with sheet.open(self._line - 1) as file:
            rest = sheet.lines(file)
            while text := file.read(length):
                text += "" if text.endswith("\n") else next(rest, "").removesuffix("\n") + "\n"
                self.done = sheet.fraction_read(file)
                if self._line > start and sheet.uniform and (batch := self._in_bulk(text)):
                    self._line += text.count("\n")
                    self.sieve.reached(self._line - 1 - text.endswith("\n\n"))
                    yield batch
                else:
                    yield from self._by_rows(self._split(sheet, text, rest))
                # A block costs something for each sensor in it, so many sensors get larger blocks.
                length = later * min(1 + len(self.roster.names) // 2000, 4)

    def _in_bulk(self, text: str) -> Batch | None:
        if not self._bulk:
            return None
        times = self.table.times(*self.time) if self.time else None
        clock = times.last_clock if times else 0
        try:
            if batch := self._bulk.read(text, self._line):
                return batch
        except InputError:
            pass  # for the rows to report, or to do without the times
        if times:
            times.last_clock = clock  # or reading the block again would seem to pass midnight
        return None

    @cached_property
    def _bulk(self) -> "Bulk | None":
        """Arrow is an extra, and is loaded only for a long file."""
        if self._units or not find_spec("pyarrow"):
            return None
        from truemean.files.bulk import Bulk

        return Bulk(self.table, self.layout, self.time, self.roster, self.sieve, self.series)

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
        for first in rows:  # one by one, so that the first fault in the file is the one reported
            some = chain([first], islice(rows, BATCH_CELLS // self.table.width))
            yield self._batch(map(self.table.fitted, filter(self.sieve.keeps, some)))

    def _batch(self, rows: Iterable[Row]) -> Batch:
        layout = self.layout
        owners, values, times = [], [], []
        for row in rows:
            owner = 0 if layout.sensor is None else self._owner(row, row.cells[layout.sensor])
            if owner == SKIPPED:
                continue
            numbers = [self._value(row, k, owner) for k in layout.values]
            if all(map(math.isnan, numbers)):
                continue
            self.series.see(row, owner)
            owners.append(owner)
            values += numbers
            if self.time:
                times.append(self._time(row))
        return from_grid(
            np.array(layout.rows) if layout.rows else np.array(owners, np.intp)[:, None],
            np.array(values).reshape(-1, len(layout.values)),
            np.array(times) if self.time else None,
        )

    def _owner(self, row: Row, name: str) -> int:
        if not name and math.isnan(self.table.number(row, self.layout.values[0])):
            return SKIPPED
        try:
            return self.roster.row_of(name)
        except InputError as error:
            raise located(error, self.table.where(row)) from None

    def _value(self, row: Row, column: int, owner: int) -> float:
        if not self._units:
            return self.table.number(row, column)
        digits, unit = split_quantity(row.cells[column])
        if math.isnan(value := self.table.number_in(digits, row, column)):
            return value
        try:
            return value * self._units.factor(column if self.layout.rows else owner, unit)
        except InputError as error:
            raise located(error, self.table.where(row, column)) from None

    def _time(self, row: Row) -> float:
        try:
            return self.table.time(row, *self.time)
        except InputError as error:
            if self._needs_times:
                raise
            self.time, self.untimed = (), error
            vars(self).pop("_bulk", None)
            return math.nan
