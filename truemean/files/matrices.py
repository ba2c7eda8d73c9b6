"""Matrices whose header and first column of names are both optional, and named vectors."""

import csv
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

import numpy as np
from scipy import sparse

from truemean.arrays import Sparse, Vector
from truemean.errors import InputError, listing
from truemean.files.arrays import MAX_SIDE, read_array
from truemean.files.errors import counted, quoted
from truemean.files.formats import FormatError
from truemean.files.names import REMARKS, Names, is_total, keyword, to_cell
from truemean.files.numbers import Mark, is_number, is_text
from truemean.files.sheets import Workbook
from truemean.files.table import Row, Table, usual_width
from truemean.problem import MAX_MAGNITUDE

# Above the first column, these say that it holds names, even if they are numbers.
_CORNERS = frozenset(
    thing + suffix
    for thing in ("", "sensor", "row", "column", "unknown", "path", "link", "station", "meter")
    for suffix in ("", "s", "id", "name", "no")
) - {"s"} | {"index", "label", "unnamed:0"}


@dataclass(frozen=True)
class NamedMatrix:
    """A sparse matrix, with the names of its rows and columns where its file gives them."""

    path: Path
    values: Sparse
    rows: list[str] | None = None
    columns: list[str] | None = None

    def with_rows(self, names: Sequence[str], kind: str) -> Sparse:
        """The values with a row for each of `names`: matched by name, or else by position."""
        return self.values[self._order(self.rows, self.values.shape[0], "row", names, kind)]

    def with_columns(self, names: Sequence[str], kind: str) -> Sparse:
        """The values with a column for each of `names`: matched by name, or else by position."""
        order = self._order(self.columns, self.values.shape[1], "column", names, kind)
        return self.values[:, order]

    def _order(
        self, given: list[str] | None, count: int, side: str, names: Sequence[str], kind: str
    ) -> list[int]:
        if given is None:
            if count != len(names):
                found, wanted = counted(count, side), counted(len(names), kind)
                raise InputError(f"{self.path} has {found}, but the problem has {wanted}.")
            return list(range(count))
        known = Names(names, kind)
        try:
            places = {known.index(to_cell(name)): place for place, name in enumerate(given)}
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None
        if absent := [repr(name) for k, name in enumerate(names) if k not in places]:
            raise InputError(f"{self.path} has no {side} for the {kind} {listing(absent)}.")
        if len(places) < count:
            raise InputError(f"{self.path} has more than one {side} for the same {kind}.")
        return [places[k] for k in range(len(names))]


def read_matrix(
    path: str | Path,
    row_kind: str = "sensor",
    *,
    encoding: str | None = None,
    decimal: Mark | None = None,
) -> NamedMatrix:
    """A matrix from a table, .npy or Matrix Market file. `row_kind` is a row's word in errors."""
    path = Path(path)
    array = read_array(path)
    if array is None:
        try:
            table = Table(path, encoding=encoding, decimal=decimal)
        except FormatError as error:
            raise error.besides(".npy, Matrix Market") from None
        return _MatrixTable(table, row_kind).read()
    if array.ndim not in (1, 2) or not 0 < min(array.shape) <= max(array.shape) <= MAX_SIDE:
        raise InputError(
            f"{path} holds an array of shape {array.shape}, which is no matrix "
            f"of 1 to {MAX_SIDE:,} rows and columns."
        )
    values = sparse.csr_array(array.reshape(array.shape[0], -1).astype(np.float64))
    if not np.all(np.abs(values.data) <= MAX_MAGNITUDE):
        raise InputError(f"{path} holds a value that is not finite, or is beyond ±1e30.")
    return NamedMatrix(path, values)


def read_vector(path: str | Path, names: Sequence[str], kind: str = "unknown") -> Vector:
    """A value for each of `names`, from rows of `unknown,value`, or from one column or row."""
    matrix = read_matrix(path, kind)
    height, width = matrix.values.shape
    headings = [keyword(name) for name in matrix.columns or ()]
    if width == 1 or "value" in headings:
        values = matrix.with_rows(names, kind)[:, [headings.index("value") if width > 1 else 0]]
    elif height == 1:
        values = matrix.with_columns(names, kind)
    else:
        raise InputError(f"{path} has {width} columns of numbers, and none is headed 'value'.")
    return np.asarray(values.toarray(), dtype=np.float64).ravel()


def write_matrix(
    path: Path, values: Sparse, rows: Sequence[str], columns: Sequence[str], corner: str = "sensor"
) -> None:
    """Write a CSV file from which `read_matrix` gives back exactly these values and names."""
    values = sparse.csr_array(values)
    with path.open("w", encoding="utf-8", newline="") as file:
        # A name could hold another delimiter, which must not be mistaken for the file's.
        plain = not any(mark in name for name in (*rows, *columns) for mark in ";|")
        writer = csv.writer(
            file, lineterminator="\n", quoting=csv.QUOTE_MINIMAL if plain else csv.QUOTE_ALL
        )
        writer.writerow([corner, *map(to_cell, columns)])
        for name, (start, end) in zip(rows, pairwise(values.indptr), strict=True):
            cells = ["0"] * len(columns)
            for k, value in zip(values.indices[start:end], values.data[start:end], strict=True):
                cells[k] = repr(float(value)).removesuffix(".0")
            writer.writerow([to_cell(name), *cells])


def _counts(cells: list[str]) -> bool:
    return any(cells == [str(k + start) for k in range(len(cells))] for start in (0, 1))


def _is_corner(cell: str) -> bool:
    return keyword(cell) in _CORNERS and (not cell or cell[0].isalpha())


def _is_word(cell: str) -> bool:
    """A lone x, or TRUE, may be meant as a coefficient."""
    ticked = len(cell) == 1 or cell.lower() in ("true", "false", "yes", "no")
    return is_text(cell) and cell[0].isalpha() and not ticked


class _MatrixTable:
    """Works out which of a table's cells are names, and refuses where it cannot be sure."""

    def __init__(self, table: Table, row_kind: str) -> None:
        self.table, self.kind = table, row_kind
        # A table may sit some columns in from the sheet's edge.
        widest = usual_width(table.head)
        body = [row for row in table.head if row.width >= widest]
        self.margin = next(k for k in range(widest) if any(row.cells[k] for row in body))
        self._find_start(widest)
        if not table.first_rows:
            raise table.error(table.header_line, "there are no rows of numbers below the header.")
        self.named = self._has_names()
        self.first = self.margin + self.named
        self.remarks = self._remarks()

    def read(self) -> NamedMatrix:
        table = self.table
        lines: dict[str, int] = {}
        firsts: list[str] = []
        indices, data, ends = [], [], [0]
        zeros = {"0"}  # the file's spellings of its commonest cell, each parsed only once
        for row in table.ragged():
            row = self._fitted(row)
            if self.named:
                name = table.name(row, self.margin)
                if lines.setdefault(name, row.line) != row.line:
                    raise table.error(row, f"line {lines[name]} is also named {name!r}.")
            if len(firsts) == MAX_SIDE:
                raise table.error(row, f"the matrix is over the limit of {MAX_SIDE:,} rows.")
            self._refuse_numbers_as_remarks(row)
            filled = [k for k, s in enumerate(row.cells) if s not in zeros and k >= self.first]
            filled = [k for k in filled if k not in self.remarks]
            data.append(np.array([self._coefficient(row, k) for k in filled]))
            zeros.update(row.cells[filled[k]] for k in np.flatnonzero(data[-1] == 0))
            indices.append(np.array(filled, dtype=np.int32) - self.first)
            ends.append(ends[-1] + len(filled))
            firsts.append(row.cells[self.margin])
        values = sparse.csr_array(
            (np.concatenate(data), np.concatenate(indices), np.array(ends, np.int32)),
            shape=(len(firsts), table.width - self.first),
        )
        if self.remarks:
            values = values[:, [k - self.first for k in self._kept()]]
            left = listing([quoted(table.header[k]) for k in sorted(self.remarks)])
            warnings.warn(f"{table.path}: left out {left}, as remarks.", stacklevel=4)
        self._refuse_totals(values, row)
        self._refuse_numbering(values, firsts)
        return NamedMatrix(table.path, values, list(lines) or None, self._column_names())

    def _find_start(self, width: int) -> None:
        """The header is the first row of full width, if it does not look like data."""
        table, head = self.table, self.table.head
        index = next(k for k, row in enumerate(head) if row.width >= width)
        if width == self.margin + 1:  # in a single column, a title is as wide as the header
            index = max(next((k for k, r in enumerate(head) if not is_text(r.cells[-1])), 0) - 1, 0)
        # Details of an export can be as wide as a narrow table; an empty line sets them apart.
        for k in range(index + 1, len(head) - 1):
            apart = head[k].line > head[k - 1].line + 1
            if apart and self._is_plain_header(head[k]) and not self._is_plain_header(head[index]):
                index = k
        is_header = self._is_header(head[index])
        table.start_at(index, is_header)
        if table.title and not is_header:
            self._take_short_header(index)

    def _is_plain_header(self, row: Row) -> bool:
        cells = row.cells[self.margin : row.width]
        return len(cells) > 1 and _is_corner(cells[0]) and all(map(is_text, cells[1:]))

    def _is_header(self, row: Row) -> bool:
        corner, *rest = row.cells[self.margin : row.width]
        if not rest:
            return is_text(corner)
        words = [is_text(cell) for cell in rest]
        if all(words) and not is_number(corner):
            return True
        if any(words) and not _is_corner(corner):
            raise self.table.error(
                row,
                f"{quoted(rest[words.index(True)])} is not a number. If this row is the header, "
                f"begin it with a column headed {self.kind!r}.",
            )
        return _is_corner(corner)

    def _take_short_header(self, index: int) -> None:
        """Above bare data is a title, or a header with no cell over the names, as R writes it."""
        table = self.table
        above, first = table.head[index - 1], table.head[index]
        cells = above.cells[: above.width]
        named = is_text(first.cells[0])
        if named and len(cells) == first.width - 1 and all(map(is_text, cells)):
            if not _is_corner(cells[0]):
                table.header, table.header_line = ["", *cells], above.line
                return
        elif all(row.width == 1 and is_text(row.cells[0]) for row in table.title) and (
            first.width > 2 or first.line > above.line + 1
        ):
            return
        raise table.error(
            above, f"{counted(above.width, 'cell')}, but line {first.line} has {first.width}."
        )

    def _has_names(self) -> bool:
        table = self.table
        if table.width == self.margin + 1:
            return False
        if table.header and _is_corner(table.header[self.margin]):
            return True
        rows = [row for row in table.first_rows if len(row.cells) > self.margin]
        words = [row for row in rows if is_text(row.cells[self.margin])]
        if words and any(is_number(row.cells[self.margin]) for row in rows):
            raise table.error(
                words[0],
                f"{quoted(words[0].cells[self.margin])} is not a number, as others in the first "
                f"column are. If that column holds names, head it {self.kind!r}.",
            )
        return bool(words)

    def _remarks(self) -> set[int]:
        """The headed columns that have words, or are headed as remarks, and have no number."""
        table, found = self.table, set()
        for k in range(self.first, len(table.header)):
            if any(is_number(row.cell(k)) for row in table.first_rows):
                continue
            if keyword(table.header[k]) in REMARKS or any(map(_is_word, table.cells(k))):
                found.add(k)
        return found if len(found) < table.width - self.first else set()

    def _refuse_numbers_as_remarks(self, row: Row) -> None:
        table = self.table
        for k in self.remarks:
            if is_number(row.cells[k]) and keyword(table.header[k]) not in REMARKS:
                heading = quoted(table.header[k])
                raise table.error(row, f"the column {heading} has a number here, and words above.")

    def _kept(self) -> list[int]:
        return [k for k in range(self.first, self.table.width) if k not in self.remarks]

    def _column_names(self) -> list[str] | None:
        table = self.table
        header = Row(table.header_line, table.header)
        names = [table.name(header, k) for k in self._kept() if table.header]
        if len(set(names)) < len(names):
            twice = next(name for name in names if names.count(name) > 1)
            raise table.error(header, f"more than one column is named {twice!r}.")
        return names or None

    def _fitted(self, row: Row) -> Row:
        table = self.table
        if self.remarks and self.remarks.issuperset(range(len(row.cells), table.width)):
            row = Row(row.line, row.cells + [""] * (table.width - len(row.cells)))
        if row.width == table.width or (
            row.width < table.width
            and (len(row.cells) >= table.width or isinstance(table.sheet, Workbook))
        ):
            return table.fitted(row)
        width = table.width - self.first
        model = f"line {table.header_line} has {width}"
        if table.header:
            model = f"the header names {counted(width, 'unknown')}"
        name = f" ({self.kind} {quoted(row.cells[0])[1:-1]})" if self.named else ""
        values = counted(max(row.width - self.first, 0), "value")
        raise InputError(f"{table.path}, line {row.line}{name}: {values}, but {model}.")

    def _coefficient(self, row: Row, column: int) -> float:
        value = self.table.number(row, column)
        if not abs(value) <= MAX_MAGNITUDE:
            cell = row.cells[column]
            cause = f"{quoted(cell)} is not a finite number" if cell else "the cell is empty"
            hint = (
                "Write 0 where a coefficient is zero." if np.isnan(value) else "The limit is 1e30."
            )
            raise self.table.error(row, f"in column {column + 1}, {cause}. {hint}")
        return value

    def _refuse_totals(self, values: Sparse, last: Row) -> None:
        label = last.cells[self.margin]
        if not (self.named and is_total(label) and values.shape[0] > 2):
            return
        sums, row = values[:-1].sum(axis=0), values[[-1]].toarray()[0]
        if np.allclose(row, sums) or np.allclose(row, sums / (values.shape[0] - 1)):
            raise self.table.error(
                last,
                f"{label!r} sums up the rows above it. Delete it or, if it really is a "
                f"{self.kind}, write its name after an apostrophe: '{label}",
            )

    def _refuse_numbering(self, values: Sparse, firsts: list[str]) -> None:
        """Numbers that only count the rows or the columns must not pass for coefficients."""
        table = self.table
        height, width = values.shape
        if table.header and not self.named and width > 1 and height > 2:
            whole = all(cell.isdecimal() for cell in firsts)
            if whole and all(float(a) < float(b) for a, b in pairwise(firsts)):
                raise table.error(
                    table.header_line,
                    f"the column {quoted(table.header[self.margin])} may hold coefficients, or "
                    f"number the rows. Head it {self.kind!r}, or put a column of names before it.",
                )
        if self._lacks_corner(firsts):
            raise table.error(
                table.header_line,
                f"the first cell is empty. If this row is the header, write {self.kind!r} there.",
            )
        counting = [str(k) for k in range(width)]
        if not table.header and width > 2 and table.first_rows[0].cells[: table.width] == counting:
            raise table.error(
                table.header_line,
                "this row may hold coefficients, or number the columns. "
                "Replace it with a header of names, or put one above it.",
            )

    def _lacks_corner(self, firsts: list[str]) -> bool:
        """Whether a header of numbers after an empty cell may be data that lost its first cell."""
        corner, *names = self.table.header[self.margin :] or ["none"]
        if corner or not all(map(is_number, names)):
            return False
        return not (_counts(names) and (_counts(firsts) or all(map(is_text, firsts))))
