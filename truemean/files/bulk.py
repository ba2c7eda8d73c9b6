"""Reads a block of plain readings at once, with Arrow's CSV parser.

The rule this module keeps: a block gives exactly the batch that `table_readings` would make of it
row by row, or else None. So whatever is unusual, and every error, is left to that one reader.
"""

import re
from collections.abc import Sequence
from csv import reader
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from truemean.arrays import Indices, Mask, Matrix, Vector
from truemean.errors import InputError
from truemean.files.batch import Batch, from_grid
from truemean.files.layout import Layout
from truemean.files.names import is_summary
from truemean.files.numbers import GAPS, MISSING
from truemean.files.roster import SKIPPED, Roster
from truemean.files.series import Series
from truemean.files.sheets import SPACES, Row
from truemean.files.sieve import Sieve
from truemean.files.table import Table

_TEXT = pa.dictionary(pa.int32(), pa.binary())
_NULLS = sorted({spell(cell) for cell in MISSING | GAPS for spell in (str, str.upper, str.title)})
# Until the file has shown its decimal mark, only whole numbers may pass.
_NO_MARK = "\x7f"
# A cell that is empty, or that has too few digits to be sure that it is no label.
_NO_KEY = r"^\D*$|%\s*$|^[^\d+.-]\D*(\d\D*){0,2}$|^[+.-]\D+(\d\D*){0,2}$"
_OTHER_BLANKS = re.compile(r"[^\S \t\n]")


class Bulk:
    """Reads the blocks of one table.

    Args:
        time: The columns of times, if those are wanted.
    """

    def __init__(
        self,
        table: Table,
        layout: Layout,
        time: tuple[int, ...],
        roster: Roster,
        sieve: Sieve,
        series: Series,
    ) -> None:
        self._table, self._layout, self._time = table, layout, time
        self._roster, self._sieve, self._series = roster, sieve, series
        # Where a summary's label may stand. One among the times keeps them from being read.
        self._labels = layout.unused if layout.sensor is None else []
        self._key = None if sieve.key in time else sieve.key
        self._spaced = table.sheet.delimiter == SPACES
        self._delimiter = "\t" if self._spaced else str(table.sheet.delimiter)
        # Arrow reads "1"2 as 12, and keeps the quotes that follow a blank.
        edge = re.escape(self._delimiter) + r"\n"
        self._inner_quote = re.compile(rf'"(?<=[^{edge}]")[^{edge}]')

    def read(self, text: str, first_line: int) -> Batch | None:
        """The readings in these whole lines, unless anything about them is in doubt."""
        parsed = {*self._layout.values, *self._time}
        if not self._is_plain(text) or not parsed.isdisjoint(self._sieve.filters):
            return None
        if self._spaced:
            text = "\n".join(map("\t".join, map(str.split, text.split("\n"))))
        for time_type in self._time_types():
            if (block := self._parse(text, time_type)) is not None:
                return self._batch(block, text, first_line)
        return None

    def _is_plain(self, text: str) -> bool:
        if text.startswith("\ufeff") or self._inner_quote.search(text):
            return False
        return not (self._spaced and ('"' in text or _OTHER_BLANKS.search(text)))

    def _time_types(self) -> list[Any]:
        """The type that the times had so far, if Arrow knows it; then plain text."""
        times = self._table.times(*self._time) if len(self._time) == 1 else None
        if times and times.are_numbers:
            return [pa.float64(), _TEXT]
        if times and times.are_zoned is not None:
            return [pa.timestamp("us", "UTC" if times.are_zoned else None), _TEXT]
        return [_TEXT]

    def _parse(self, text: str, time_type: Any) -> Any | None:
        """The columns that matter, named by their positions, with a row for each line."""
        table, layout = self._table, self._layout
        first = text.lstrip("\n").partition("\n")[0]
        width = max(table.width, re.sub('"[^"]*"', "", first).count(self._delimiter) + 1)
        trailing = range(table.width, width)
        texts = [*self._sieve.filters, *self._series.columns, layout.sensor, *trailing]
        types = {k: pa.binary() for k in (*self._labels, self._key) if k is not None}
        types |= dict.fromkeys(layout.values, pa.float64()) | dict.fromkeys(self._time, time_type)
        types |= {k: _TEXT for k in texts if k is not None}
        # In memory of Arrow's own: its threads must hold no Python object when we exit.
        sink = pa.BufferOutputStream()
        size = sink.write(text.encode(errors="surrogateescape"))
        names = [str(k) for k in range(width)]
        try:
            block = csv.read_csv(
                sink.getvalue(),
                csv.ReadOptions(use_threads=False, block_size=size + 1, column_names=names),
                csv.ParseOptions(delimiter=self._delimiter, ignore_empty_lines=False),
                csv.ConvertOptions(
                    column_types={str(k): kind for k, kind in types.items()},
                    include_columns=[str(k) for k in types],
                    null_values=_NULLS,
                    decimal_point=table.numbers.mark or _NO_MARK,
                ),
            )
        except pa.ArrowInvalid:
            return None
        if block.num_rows != text.count("\n"):  # a quoted cell runs over several lines
            return None
        block = block.combine_chunks().to_batches()[0]
        return None if any(any(_cells(block, k)[0]) for k in trailing) else block

    def _batch(self, block: Any, text: str, first_line: int) -> Batch | None:
        values = _numbers(block, self._layout.values)
        there: Mask = ~np.all(np.isnan(values), axis=1)
        if not there.any() or self._has_labels(block, there):
            return None
        for column, matches in self._sieve.filters.items():
            cells, codes = _cells(block, column)
            there &= np.array(list(map(matches, cells)))[codes]
        lines = np.flatnonzero(there)
        owners = self._owners(block, lines)
        if owners is None:
            return None
        if SKIPPED in owners:
            lines, owners = lines[owners != SKIPPED], owners[owners != SKIPPED]
        times = np.empty(0) if self._time else None
        if self._time and len(lines) and (times := self._times(block, lines, first_line)) is None:
            return None
        self._watch(block, lines, owners, text, first_line)
        rows = np.array(self._layout.rows) if self._layout.rows else owners[:, None]
        return from_grid(rows, values[lines], times)

    def _has_labels(self, block: Any, there: Mask) -> bool:
        """Whether some row may be other than readings, or lacks the time that shows it is not."""
        if self._key is not None and _matching(block, self._key, _NO_KEY)[there].any():
            return True
        for column in self._labels:
            words = block[str(column)].filter(_matches(block, column, r"^\D+$")).unique()
            if any(is_summary(_text(word)) for word in words.to_pylist()):
                return True
        return False

    def _owners(self, block: Any, lines: Indices) -> Indices | None:
        if self._layout.sensor is None:
            return np.zeros(len(lines), np.intp)
        names, codes = _cells(block, self._layout.sensor)
        codes, known = codes[lines], np.zeros(len(names), np.intp)
        for code in np.flatnonzero(np.bincount(codes)).tolist():
            if self._roster.is_summary(names[code]):
                return None
            known[code] = self._roster.row_of(names[code])
        return known[codes]

    def _watch(self, block: Any, lines: Indices, owners: Indices, text: str, start: int) -> None:
        """Show the series each line in which a sensor has a label for the first time."""
        news: set[tuple[int, int]] = set()
        for column in self._series.columns:
            cells, codes = _cells(block, column)
            firsts = np.unique(owners * len(cells) + codes[lines], return_index=True)[1]
            news.update(
                (line, owner)
                for line, owner in zip(lines[firsts].tolist(), owners[firsts].tolist(), strict=True)
                if self._series.is_new(column, owner, cells[codes[line]])
            )
        texts = text.split("\n") if news else []
        for line, owner in sorted(news):
            (cells,) = reader([texts[line]], delimiter=self._delimiter, skipinitialspace=True)
            self._series.see(Row(start + line, [cell.strip() for cell in cells]), owner)

    def _times(self, block: Any, lines: Indices, first_line: int) -> Vector | None:
        column = block[str(self._time[0])]
        if column.type == _TEXT:
            return self._spelt_times(block, lines, first_line)
        if column.type != pa.float64():
            ticks = pa.record_batch({"0": column.view(pa.int64())})
            seconds = _numbers(ticks, [0])[lines, 0] / 1e6
            return None if np.isnan(seconds).any() else seconds
        try:
            numbers = _numbers(block, self._time)[lines, 0]
            return self._table.times(*self._time).from_numbers(numbers)
        except InputError:
            return None

    def _spelt_times(self, block: Any, lines: Indices, first_line: int) -> Vector:
        """Reads each run of equal times once."""
        cells, codes = zip(*(_cells(block, k) for k in self._time), strict=True)
        keys = np.column_stack(codes)[lines]
        starts = np.flatnonzero(np.diff(keys, axis=0, prepend=-1).any(axis=1))
        seconds = [
            self._table.time_in(list(map(list.__getitem__, cells, key)), line, *self._time)
            for key, line in zip(
                keys[starts].tolist(), (first_line + lines[starts]).tolist(), strict=True
            )
        ]
        return np.repeat(seconds, np.diff(starts, append=len(lines)))


def _numbers(block: Any, columns: Sequence[int]) -> Matrix:
    # By way of a tensor, because Arrow's other ways to NumPy import pandas if it is there.
    tensor = block.select([str(k) for k in columns]).to_tensor(null_to_nan=True)
    return np.asarray(tensor.to_numpy(), np.float64)


def _matches(block: Any, column: int, pattern: str) -> Any:
    from pyarrow import compute  # slow to load, and most files do without

    return compute.match_substring_regex(block[str(column)].cast(pa.binary()), pattern)


def _matching(block: Any, column: int, pattern: str) -> Mask:
    return np.from_dlpack(_matches(block, column, pattern).cast(pa.uint8())).astype(bool)


def _cells(block: Any, column: int) -> tuple[list[str], Indices]:
    """A text column's distinct cells, and which of them each line has."""
    array = block[str(column)]
    return list(map(_text, array.dictionary.to_pylist())), _codes(array)


def _codes(array: Any) -> Indices:
    return np.from_dlpack(array.indices).astype(np.intp)


def _text(cell: bytes) -> str:
    return cell.decode(errors="surrogateescape").strip()
