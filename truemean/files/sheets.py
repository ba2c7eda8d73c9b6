"""Rows of cells, from delimited text or a workbook. What they mean is left to `table`."""

import csv
import io
import os
import re
import shutil
import tempfile
import warnings
import weakref
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import chain, groupby, islice
from pathlib import Path
from typing import IO, Any, NamedTuple

from truemean.errors import InputError, did_you_mean, listing
from truemean.files.archives import require_workbook
from truemean.files.errors import os_errors
from truemean.files.formats import FormatError, foreign
from truemean.files.text import open_text

HEAD_ROWS = 100  # the layout is judged from this many rows
MAX_LINE = 2**24  # characters
MAX_COLUMNS = 200_000
MAX_SHEET_ROWS, MAX_SHEET_CELLS = 2**20, 10**8
SPACES = " "  # as a delimiter: any run of blanks

_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # on a tie, the one least likely to be part of a cell
_TELLING = 2**18  # so many characters of a line show its delimiter
_QUOTED = re.compile(r'"[^"]*"')
_NOT_DECIMAL = re.compile(r"[;|]|(?<!\d),|,(?!\d)")
_AS_IF_GROUPED = re.compile(r"-?[1-9]\d{0,2}\.\d{3}")
_COMMENT = re.compile(r"#+(\s|$)|```|\s*$")
_ENDINGS = (["```"], ["\x1a"])  # of a Markdown block, and of a DOS file


class Row(NamedTuple):
    """A row's line in the file, from 1, and its cells without the blanks around them."""

    line: int
    cells: list[str]

    @property
    def width(self) -> int:
        """The number of cells, less the empty ones at the end."""
        return next((k for k in range(len(self.cells), 0, -1) if self.cells[k - 1]), 0)

    def cell(self, column: int) -> str:
        """The cell in this column; empty if the row is shorter."""
        return self.cells[column] if column < len(self.cells) else ""


class Delimited:
    """A text file with commas, semicolons, tabs, bars or spaces between its cells.

    Attributes:
        headed: Whether the format makes the first row the header.
        uniform: Whether a row's cells are its line's, so that lines can be parsed in bulk.
        first_lines: The first that are not empty, below any comments, and cut short.
        comment: The last comment above them.
    """

    headed = False
    uniform = True

    def __init__(self, path: Path, encoding: str | None, spool: IO[bytes] | None = None) -> None:
        self.path, self._encoding = path, encoding
        if spool is None and not path.is_file():  # a pipe can be read only once
            with path.open("rb") as pipe:
                spool = _spooled(partial(shutil.copyfileobj, pipe))
        if spool:
            weakref.finalize(self, spool.close)  # which deletes it
        self._source = Path(spool.name) if spool else path
        if name := foreign(self._source, encoding):
            raise FormatError(path, name)
        self.comment = ""
        self._preamble, self.delimiter = self._sniff()

    @classmethod
    def written(cls, name: Path, write: Callable[[IO[bytes]], object]) -> "Delimited":
        """The CSV, with a header, that `write` makes of a table of another kind."""
        sheet = cls(name, None, _spooled(write))
        sheet.headed, sheet.delimiter, sheet._preamble = True, ",", 0
        return sheet

    @contextmanager
    def open(self, skip: int) -> Iterator[io.TextIOWrapper]:
        """The text after the first `skip` lines."""
        with os_errors(self.path), open_text(self._source, self._encoding) as file:
            for _ in islice(self.lines(file), skip):
                pass
            yield file

    def fraction_read(self, file: io.TextIOWrapper) -> float:
        """How far the reading of this open file has come."""
        return min(os.lseek(file.fileno(), 0, os.SEEK_CUR) / os.fstat(file.fileno()).st_size, 1.0)

    def lines(self, file: io.TextIOWrapper) -> Iterator[str]:
        """The file's lines from where it stands, none so long as to fill the memory."""
        for line in iter(partial(file.readline, MAX_LINE), ""):
            if len(line) == MAX_LINE:
                raise InputError(
                    f"{self.path}: a line is over the limit of {MAX_LINE:,} characters."
                )
            yield line

    def rows(self, first_line: int = 1) -> Generator[Row]:
        """The rows that are not empty, from this line on."""
        skip = max(first_line - 1, self._preamble)
        with self.open(skip) as file:
            yield from (row for row in self.split(self.lines(file), skip + 1) if any(row.cells))

    def split(self, lines: Iterable[str], first_line: int) -> Iterator[Row]:
        """The rows of these lines, empty ones too."""
        if self.delimiter == SPACES:
            lines = (line.strip().replace("\t", " ") + "\n" for line in lines)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        line = first_line
        try:
            for cells in reader:
                if len(cells) > MAX_COLUMNS:
                    raise InputError(
                        f"{self.path}, line {line}: {len(cells):,} cells, "
                        f"and the limit is {MAX_COLUMNS:,}."
                    )
                yield Row(line, [] if cells in _ENDINGS else [cell.strip() for cell in cells])
                line = first_line + reader.line_num
        except csv.Error as error:
            if "field limit" in str(error):
                raise InputError(
                    f"{self.path}, line {line}: a cell is over the limit of "
                    f"{csv.field_size_limit():,} characters, or its quote is not closed."
                ) from None
            raise InputError(
                f"{self.path}, line {line}: a quote is not closed where its cell ends ({error})."
            ) from None

    def _sniff(self) -> tuple[int, str]:
        """How many lines come before the table can begin, and the delimiter."""
        with self.open(0) as file:
            lines, preamble, first = self.lines(file), 0, ""
            for number, line in enumerate(lines):
                if not _COMMENT.match(line):
                    preamble, first = number, line
                    break
                self.comment = line.lstrip("#").strip() or self.comment
            rest = islice((line for line in lines if line.strip()), HEAD_ROWS)
            self.first_lines = head = [line[:_TELLING] for line in chain([first], rest)]
        if "\0" in first:
            raise FormatError(self.path, "not a text file")
        if told := re.match(r'"?sep=([\t;|, ])', first, re.IGNORECASE):
            return preamble + 1, told[1]
        head = [_QUOTED.sub("q", line) for line in head]
        runs = {delimiter: _longest_run(head, delimiter) for delimiter in _DELIMITERS}
        best = max(runs, key=runs.__getitem__)
        return preamble, best if runs[best] else ";"


def _spooled(write: Callable[[IO[bytes]], object]) -> IO[bytes]:
    spool = tempfile.NamedTemporaryFile()  # noqa: SIM115 (lives as long as its sheet)
    write(spool)
    spool.flush()
    return spool


def _longest_run(lines: list[str], delimiter: str) -> int:
    """The most lines in a row that the delimiter splits; 0 if they are a mere title."""

    def splits(line: str) -> bool:
        if delimiter == SPACES:
            return len(line.split()) > 1 and not _NOT_DECIMAL.search(line)
        if delimiter == "\t":  # not the padding of another delimiter, nor of the line's end
            return bool(re.search(r"[^,;\s] *\t+ *[^,;\s]|^\t[^,;]*$|^[^,;]*\t$", line))
        return delimiter in line

    runs = [len(list(run)) * split for split, run in groupby(lines, splits)]
    return max(runs) if 2 * max(runs) > len(lines) else runs[-1]


class Workbook:
    """One sheet of an .xlsx file: the named one, or else the only one that holds anything."""

    delimiter = None
    headed = False
    comment = ""

    def __init__(self, path: Path, sheet: str | None) -> None:
        self.path = path
        with self._reading() as file:
            require_workbook(path, file)
        with self._open(formulas=True) as book:
            names = [tab.title for tab in book.worksheets]
            filled = [tab.title for tab in book.worksheets if self._is_filled(tab)] or names[:1]
        if sheet is not None and sheet not in names:
            raise InputError(f"{path} has no sheet named {sheet!r}.{did_you_mean(sheet, names)}")
        if sheet is None and len(filled) != 1:
            raise InputError(
                f"{path} has the sheets {listing(filled)}. "
                f"Say which to read, as in '{path}#{''.join(filled[:1])}'."
            )
        self._sheet = sheet or filled[0]

    def rows(self, first_line: int = 1) -> Generator[Row]:
        """The rows that are not empty, from this one on."""
        with ExitStack() as stack:
            written = stack.enter_context(closing(self._cells(formulas=True)))
            # A second view, opened at the first formula, holds the formulas' results.
            results = stack.enter_context(closing(self._cells(formulas=False)))
            for line, cells in written:
                values = [cell.value for cell in cells]
                if formulas := [k for k, cell in enumerate(cells) if cell.data_type == "f"]:
                    computed = next(row for at, row in results if at == line)
                    values = [cell.value for cell in computed]
                    if any(values[k] is None and computed[k].data_type == "n" for k in formulas):
                        raise InputError(
                            f"{self.path}, line {line}: a formula has no stored result. "
                            "Open the file in a spreadsheet and save it."
                        )
                row = Row(line, list(map(_cell_text, values)))
                if line >= first_line and any(row.cells):
                    yield row

    def _cells(self, formulas: bool) -> Generator[tuple[int, Any]]:
        with self._open(formulas) as book:
            yield from self._within_limits(book[self._sheet])

    def _is_filled(self, tab: Any) -> bool:
        cells = (cell for _, row in self._within_limits(tab) for cell in row)
        return tab.sheet_state == "visible" and any(cell.value is not None for cell in cells)

    def _within_limits(self, tab: Any) -> Iterator[tuple[int, Any]]:
        tab.reset_dimensions()  # some writers understate them
        count = 0
        for line, cells in enumerate(tab.iter_rows(), 1):
            count += len(cells)
            if line > MAX_SHEET_ROWS or count > MAX_SHEET_CELLS:
                raise InputError(
                    f"{self.path}, line {line}: the sheet is over the limit of "
                    f"{MAX_SHEET_ROWS:,} rows or {MAX_SHEET_CELLS:,} cells."
                )
            yield line, cells

    @contextmanager
    def _open(self, formulas: bool) -> Iterator[Any]:
        import openpyxl

        with self._reading() as file:
            with warnings.catch_warnings(action="ignore"):  # about styles, which we ignore
                book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
            yield book

    @contextmanager
    def _reading(self) -> Iterator[IO[bytes]]:
        with os_errors(self.path), self.path.open("rb") as file:
            try:
                yield file
            except InputError:
                raise
            except Exception as error:  # a damaged archive can raise nearly anything
                raise InputError(
                    f"{self.path} is not a readable .xlsx workbook ({error}). "
                    "Save it as CSV or .xlsx."
                ) from None


def _cell_text(value: Any) -> str:
    text = "" if value is None else str(value).strip()
    # A stored number has no separators: 1.2340 cannot be taken for 1234, as 1.234 can.
    return f"{text}0" if isinstance(value, float) and _AS_IF_GROUPED.fullmatch(text) else text
