"""Reads a block of plain readings at once, with Arrow's CSV parser.

The rule this module keeps: a block gives exactly the batch that `readings` would make of it row by
row, or else None. So whatever is unusual, and nearly every error, is left to that one reader.
"""

import re
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from truemean.arrays import Indices, Matrix, Vector
from truemean.errors import InputError
from truemean.files.batch import Batch, from_grid
from truemean.files.layout import Layout
from truemean.files.names import TOTALS
from truemean.files.numbers import MISSING
from truemean.files.sheets import SPACES
from truemean.files.table import Table

_TEXT = pa.dictionary(pa.int32(), pa.binary())
_NULLS = sorted({spell(cell) for cell in MISSING for spell in (str, str.upper, str.title)})
# Until the file has shown its decimal mark, only whole numbers may pass.
_NO_MARK = "\x7f"
_SPELLINGS = 2**20  # of names, that are remembered
_OTHER_BLANKS = re.compile(r"[^\S \t\n]")


class Bulk:
    """Reads the blocks of one table.

    Args:
        time: The columns of times, if those are wanted.
        row_of: Finds a sensor's name, or raises an `InputError`.
    """

    def __init__(
        self, table: Table, layout: Layout, time: tuple[int, ...], row_of: Callable[[str], int]
    ) -> None:
        self._table, self._layout, self._time = table, layout, time
        self._row_of = lru_cache(_SPELLINGS)(lambda raw: row_of(s) if (s := _text(raw)) else -1)
        self._spaced = table.sheet.delimiter == SPACES
        self._delimiter = "\t" if self._spaced else str(table.sheet.delimiter)
        # Arrow reads "1"2 as 12, and keeps the quotes that follow a blank.
        edge = re.escape(self._delimiter) + r"\n"
        self._inner_quote = re.compile(rf'"(?<=[^{edge}]")[^{edge}]')

    def read(self, text: str, first_line: int) -> Batch | None:
        """The readings in these whole lines, unless anything about them is in doubt."""
        if not self._is_plain(text):
            return None
        if self._spaced:
            text = "\n".join(map("\t".join, map(str.split, text.split("\n"))))
        for time_type in self._time_types():
            if (block := self._parse(text, time_type)) is not None:
                return self._batch(block, first_line)
        return None

    def _is_plain(self, text: str) -> bool:
        if text.startswith("\ufeff") or self._inner_quote.search(text):
            return False
        if self._spaced and ('"' in text or _OTHER_BLANKS.search(text)):
            return False
        lowered = text.lower() if self._layout.sensor is None else ""
        return not any(word in lowered for word in TOTALS)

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
        types = dict.fromkeys(layout.values, pa.float64()) | dict.fromkeys(self._time, time_type)
        types |= {k: _TEXT for k in (layout.sensor, *trailing) if k is not None}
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

    def _batch(self, block: Any, first_line: int) -> Batch | None:
        values = _numbers(block, self._layout.values)
        lines = np.flatnonzero(~np.isnan(values).all(axis=1))
        rows = self._rows(block, lines)
        if rows is None or not len(lines):
            return None
        if not self._time:
            return from_grid(rows, values[lines])
        times = self._times(block, lines, first_line)
        return None if times is None else from_grid(rows, values[lines], times)

    def _rows(self, block: Any, lines: Indices) -> Indices | None:
        if self._layout.sensor is None:
            return np.array(self._layout.rows)
        column = block[str(self._layout.sensor)]
        try:
            known = np.array(list(map(self._row_of, column.dictionary.to_pylist())))
        except InputError:
            return None
        rows = known[_codes(column)[lines]]
        return None if np.any(rows < 0) else rows[:, None]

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
            self._table.time_in(" ".join(map(list.__getitem__, cells, key)), line, *self._time)
            for key, line in zip(
                keys[starts].tolist(), (first_line + lines[starts]).tolist(), strict=True
            )
        ]
        return np.repeat(seconds, np.diff(starts, append=len(lines)))


def _numbers(block: Any, columns: Sequence[int]) -> Matrix:
    # By way of a tensor, because Arrow's other ways to NumPy import pandas if it is there.
    tensor = block.select([str(k) for k in columns]).to_tensor(null_to_nan=True)
    return np.asarray(tensor.to_numpy(), np.float64)


def _cells(block: Any, column: int) -> tuple[list[str], Indices]:
    """A text column's distinct cells, and which of them each line has."""
    array = block[str(column)]
    return list(map(_text, array.dictionary.to_pylist())), _codes(array)


def _codes(array: Any) -> Indices:
    return np.from_dlpack(array.indices).astype(np.intp)


def _text(cell: bytes) -> str:
    return cell.decode(errors="surrogateescape").strip()
