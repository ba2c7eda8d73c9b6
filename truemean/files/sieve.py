"""Which rows of a table are readings: not its units, serial numbers, summaries or footer."""

from collections.abc import Callable, Sequence
from functools import lru_cache

from truemean.errors import listing
from truemean.files.choice import ANY
from truemean.files.errors import counted, quoted
from truemean.files.layout import Layout
from truemean.files.names import Names, is_label, is_summary, is_total
from truemean.files.numbers import is_number, is_text, meanings
from truemean.files.roster import Roster
from truemean.files.table import Row, Table
from truemean.files.times import is_time

_SHOWN = 5


class Sieve:
    """Sorts one table's rows, in their order, and notes those that it leaves out.

    Attributes:
        key: The column in which each reading has a time or a number, and other rows a label.
        filters: By column, the test that the user has set for its cells.
    """

    def __init__(self, table: Table, layout: Layout, roster: Roster) -> None:
        self._table, self._layout, self._roster = table, layout, roster
        self.key = layout.key(table)
        self.filters = {k: _matcher(cells) for k, cells in layout.where.items() if ANY not in cells}
        self._rejected: dict[int, dict[str, None]] = {k: {} for k in self.filters}
        self._shown: list[str] = []
        self._count = 0
        self._undated: int | None = None
        self._last: int | None = None  # the line of the latest reading
        self._apart = True  # whether something has come between it and this row
        for row in table.passed:
            self._leave_out(row)

    def keeps(self, row: Row) -> bool:
        """Whether this row, of any width, is one of the readings that are wanted."""
        if self._is_header(row):
            return False
        self._apart = self._apart or row.line > (self._last or 0) + 1
        if self._is_other(row):
            self._leave_out(row)
            self._apart = True
            return False
        self.reached(row.line)
        for column, matches in self.filters.items():
            if not matches(cell := self._table.fitted(row).cells[column]):
                if len(self._rejected[column]) <= _SHOWN:
                    self._rejected[column][cell] = None
                return False
        return True

    def reached(self, line: int) -> None:
        """Take it that this line held readings."""
        self._last, self._apart = line, False

    def notes(self) -> list[str]:
        """What was left out, or was kept in doubt."""
        notes = []
        if self._count:
            shown = self._shown + [f"{self._count - _SHOWN:,} more"] * (self._count > _SHOWN)
            rows = counted(self._count, "row")
            notes.append(f"left out {rows} of other than readings: {listing(shown, _SHOWN + 1)}.")
        if self._undated:
            heading = quoted(self._table.heading(self.key or 0))
            notes.append(f"took line {self._undated} for readings, though its {heading} is empty.")
        return notes

    def rejected(self) -> str:
        """For a file in which the filters left nothing: what their columns do hold."""
        return "".join(
            f" Rows were left out that have {listing(list(map(quoted, cells)), _SHOWN + 1)} "
            f"under {quoted(self._table.heading(column))}."
            for column, cells in self._rejected.items()
            if cells
        )

    def _is_header(self, row: Row) -> bool:
        """Files that were joined end to end repeat their header."""
        header = self._table.header
        if not header or not row.cells[0].endswith(header[0]):  # a byte-order mark may precede it
            return False
        return row.cells[1 : row.width] == header[1:] and any(map(is_text, header[1:]))

    def _is_other(self, row: Row) -> bool:
        layout, first = self._layout, row.cells[0]
        key = "" if self.key is None else row.cell(self.key)
        if is_label(key):
            return True
        if first == "#" or first.startswith("# "):
            return not self._roster.has(first)
        if row.width == 1 < self._table.width and 0 not in layout.values and _is_remark(first):
            return not self._roster.has(first)
        if layout.sensor is not None:
            name = row.cell(layout.sensor)
            return not key and any(map(self._roster.is_summary, [name] if name else row.cells))
        labels = [row.cell(k) for k in layout.unused]
        if key:
            for label in filter(is_total, labels):
                raise self._table.error(row, f"{label!r} sums up other rows. Delete this one.")
            return False
        if any(map(is_summary, labels)):
            return True
        if self.key is None or not any(is_number(row.cell(k)) for k in layout.values):
            return False
        if any(map(row.cell, layout.time)):  # the date may stand only in a day's first row
            return False
        if not self._apart:
            self._undated = self._undated or row.line
        return self._apart

    def _leave_out(self, row: Row) -> None:
        self._count += 1
        if len(self._shown) < _SHOWN:
            self._shown.append(f"line {row.line} ({quoted(next(filter(None, row.cells)))})")


def _is_remark(cell: str) -> bool:
    return not cell[0].isdigit() and is_text(cell) and not is_time(cell)


def _matcher(wanted: Sequence[str]) -> Callable[[str], bool]:
    """Cells match as names do, in any case, and numbers by their value."""
    names = Names(list(dict.fromkeys(wanted)), "cell")
    numbers = {meanings(cell).get(".") for cell in wanted if not cell.startswith("0")} - {None}

    @lru_cache(4096)
    def matches(cell: str) -> bool:
        return names.find(cell) is not None or meanings(cell).get(".") in numbers

    return matches
