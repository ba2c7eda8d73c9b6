"""Rows of cells, from delimited text or a workbook. What they mean is left to `table`."""

import csv
import io
import os
import re
import shutil
import tempfile
import warnings
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from itertools import groupby, islice
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

from truemean.errors import InputError, did_you_mean, listing
from truemean.files.errors import os_errors
from truemean.files.text import open_text

HEAD_ROWS = 100  # the layout is judged from this many rows
MAX_LINE = 2**24  # characters
SPACES = " "  # as a delimiter: any run of blanks

_DELIMITERS = ("\t", ";", "|", ",", SPACES)  # on a tie, the one least likely to be part of a cell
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


class Delimited:
    """A text file with commas, semicolons, tabs, bars or spaces between its cells."""

    def __init__(self, path: Path, encoding: str | None) -> None:
        self.path = self._source = path
        self._encoding = encoding
        if not path.is_file():  # a pipe can be read only once
            self._spool = tempfile.NamedTemporaryFile()  # noqa: SIM115 (lives as long as we do)
            with path.open("rb") as pipe:
                shutil.copyfileobj(pipe, self._spool)
            self._spool.flush()
            self._source = Path(self._spool.name)
        self._preamble, self.delimiter = self._sniff()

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
                raise InputError(f"{self.path}: a line is over {MAX_LINE:,} characters long.")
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
                yield Row(line, [] if cells in _ENDINGS else [cell.strip() for cell in cells])
                line = first_line + reader.line_num
        except csv.Error as error:
            raise InputError(
                f"{self.path}, line {line}: a quote is not closed where its cell ends ({error})."
            ) from None

    def _sniff(self) -> tuple[int, str]:
        """How many lines come before the table can begin, and the delimiter."""
        with self.open(0) as file:
            lines = enumerate(self.lines(file))
            preamble, first = next(((k, s) for k, s in lines if not _COMMENT.match(s)), (0, ""))
            head = [first, *islice((line for _, line in lines if line.strip()), HEAD_ROWS)]
        if "\0" in first:
            raise InputError(f"{self.path} is not a text file. Save it as CSV or .xlsx.")
        if told := re.match(r'"?sep=([\t;|, ])', first, re.IGNORECASE):
            return preamble + 1, told[1]
        head = [_QUOTED.sub("q", line) for line in head]
        runs = {delimiter: _longest_run(head, delimiter) for delimiter in _DELIMITERS}
        best = max(runs, key=runs.__getitem__)
        return preamble, best if runs[best] else ";"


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

    def __init__(self, path: Path, sheet: str | None) -> None:
        self.path = path
        with self._open(formulas=True) as book:
            names = [tab.title for tab in book.worksheets]
            filled = [tab.title for tab in book.worksheets if _is_filled(tab)] or names[:1]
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
            tab = book[self._sheet]
            tab.reset_dimensions()  # some writers understate them
            yield from enumerate(tab.iter_rows(), 1)

    @contextmanager
    def _open(self, formulas: bool) -> Iterator[Any]:
        import openpyxl

        with os_errors(self.path), self.path.open("rb") as file:
            try:
                with warnings.catch_warnings(action="ignore"):  # about styles, which we ignore
                    book = openpyxl.load_workbook(file, read_only=True, data_only=not formulas)
                yield book
            except Exception as error:  # a damaged archive can raise nearly anything
                raise InputError(
                    f"{self.path} is not a readable .xlsx workbook ({error}). "
                    "Save it as CSV or .xlsx."
                ) from None


def _cell_text(value: Any) -> str:
    text = "" if value is None else str(value).strip()
    # A stored number has no separators: 1.2340 cannot be taken for 1234, as 1.234 can.
    return f"{text}0" if isinstance(value, float) and _AS_IF_GROUPED.fullmatch(text) else text


def _is_filled(tab: Any) -> bool:
    tab.reset_dimensions()
    rows = tab.iter_rows(values_only=True)
    return tab.sheet_state == "visible" and any(v is not None for row in rows for v in row)


Sheet: TypeAlias = Delimited | Workbook


def signature(path: Path) -> bytes:
    """The first bytes of a regular file, which tell its format better than its name does."""
    with os_errors(path):
        if not path.is_file():
            return b""
        with path.open("rb") as file:
            return file.read(16)


def open_sheet(path: Path, encoding: str | None = None) -> Sheet:
    """The file's rows. `book.xlsx#name` picks one sheet of a workbook."""
    with os_errors(path):
        named = re.fullmatch(r"(.+\.xls[xm])#(.+)", path.name, re.IGNORECASE)
        if named and not path.exists():
            return Workbook(path.with_name(named[1]), named[2])
        start = signature(path)
        if start.startswith(b"PK\x03\x04"):
            return Workbook(path, None)
        if start.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError(f"{path} is an old or encrypted workbook. Save it as CSV or .xlsx.")
        if start.startswith((b"\x1f\x8b", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")):
            raise InputError(f"{path} is compressed. Unpack it first.")
        return Delimited(path, encoding)
