"""The one reader of tables, for matrices, readings, link lists and recordings.

    table = Table(path, headings=["source", "target", "weight"])
    source, weight = table.require("source", "from"), table.find("weight")
    for row in table:
        print(table.name(row, source), table.number(row, weight))

It finds the encoding, the delimiter, the header and the decimal mark, and its errors name the
file and the line.
"""

import re
from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from pathlib import Path

from truemean.errors import InputError, did_you_mean, listing
from truemean.files.errors import counted, located, quoted
from truemean.files.names import from_cell, keyword
from truemean.files.numbers import Mark, Numbers, is_number, is_text, shown_mark
from truemean.files.sheets import HEAD_ROWS, Row, Workbook, open_sheet
from truemean.files.times import TimeFormat, Times, is_time, split_unit

__all__ = ["TIME_HEADINGS", "Row", "Table"]

TIME_HEADINGS = ("time", "timestamp", "datetime", "date", "ts", "t", "epoch", "unixtime")

_TELLING_CELLS = 100  # so many of a row are enough to know a header by
_TIME_OF_DAY = re.compile(r"\d\d?:.*|\d{1,6}")


class Table:
    """A CSV-like file or a workbook's sheet. Iterating streams the rows below the header.

    Args:
        path: The file; `book.xlsx#name` picks one sheet.
        headings: Words that the header may hold, or a test for such a cell. The header is the row
            with most of them, and all above it is a title. If no row has any, the header is the
            first row of the table's full width, provided that it holds no number.
        encoding, decimal, time_format: Settle what the file itself may leave ambiguous.

    Attributes:
        header: The header's cells; empty if the file has none.
        head: The first rows of the file, title and header included.
    """

    def __init__(
        self,
        path: str | Path,
        headings: Iterable[str] | Callable[[str], bool] = (),
        *,
        encoding: str | None = None,
        decimal: Mark | None = None,
        time_format: TimeFormat | None = None,
    ) -> None:
        self.path = Path(path)
        self.sheet = open_sheet(self.path, encoding)
        with closing(self.sheet.rows()) as rows:
            self.head = list(islice(rows, HEAD_ROWS))
        if not self.head:
            raise InputError(f"{self.path} is empty.")
        self.numbers = Numbers(decimal)
        self._time_format = time_format
        self._times: dict[tuple[int, ...], Times] = {}
        self.start_at(*_find_header(self.head, headings))

    def start_at(self, index: int, is_header: bool) -> None:
        """Take `head[index]` as the table's first row, for a caller that knows better."""
        first = self.head[index]
        self.header = first.cells[: first.width] if is_header else []
        self.header_line = first.line
        self.width = first.width
        self.title = self.head[:index]
        self._index = index + is_header

    @property
    def first_rows(self) -> list[Row]:
        """The part of `head` that is below the header."""
        return self.head[self._index :]

    def __iter__(self) -> Iterator[Row]:
        """The rows, each with exactly `width` cells. Empty rows are left out."""
        return map(self.fitted, self.ragged())

    def ragged(self) -> Iterator[Row]:
        """The rows, however many cells each has."""
        return islice(self.sheet.rows(), self._index, None)

    def fitted(self, row: Row) -> Row:
        """The row with exactly `width` cells, if it has neither lost nor gained any."""
        missing = self.width - len(row.cells)
        if not missing:
            return row
        if any(row.cells[self.width :]) or (missing > 0 and not isinstance(self.sheet, Workbook)):
            model = "the header" if self.header else f"line {self.header_line}"
            found = counted(len(row.cells) if missing > 0 else row.width, "cell")
            raise self.error(row, f"{found}, but {model} has {self.width}.")
        return Row(row.line, row.cells[: self.width] + [""] * missing)

    def find(self, *headings: str) -> int | None:
        """The column under the first of these headings that is there, in any case."""
        keywords = [keyword(cell) for cell in self.header]
        for heading in headings:
            if heading in self.header and self.header.count(heading) == 1:
                return self.header.index(heading)
            if keywords.count(keyword(heading)) > 1:
                raise self.error(self.header_line, f"more than one column is headed {heading!r}.")
            if keyword(heading) in keywords:
                return keywords.index(keyword(heading))
        return None

    def require(self, *headings: str) -> int:
        """As `find`, but the column must be there."""
        column = self.find(*headings)
        if column is not None:
            return column
        found = listing([quoted(cell) for cell in self.header], 8)
        hint = f"The header has {found}." if self.header else "The file has no header."
        close = next((cell for cell in self.header if did_you_mean(cell, headings[:1])), None)
        typo = f" Should {quoted(close)} be {headings[0]!r}?" if close else ""
        raise self.error(self.header_line, f"no column is headed {headings[0]!r}. {hint}{typo}")

    def time_columns(self, besides: Container[int] = ()) -> tuple[int, ...]:
        """The column of times, or those of dates and of times of day, or none.

        They are known by their headings or else by their first cells. `besides` are not times.
        """
        first = self.first_rows[0].cells if self.first_rows else []
        free = [k for k in range(self.width) if k not in besides]
        cells = {k: "".join(first[k : k + 1]) for k in free}
        words = {k: keyword(split_unit(self.header[k])[0]) for k in free if self.header}
        headed = [k for heading in TIME_HEADINGS for k, word in words.items() if word == heading]
        found = list(dict.fromkeys(headed + [k for k in free if is_time(cells[k])]))
        clocks = [k for k in found if _TIME_OF_DAY.fullmatch(cells[k])]
        days = [k for k in found if k not in clocks and ":" not in cells[k]]
        days = [k for k in days if words.get(k) == "date" or is_time(cells[k])]
        if len(days) == len(clocks) == 1 and found[0] in days + clocks:
            return days[0], clocks[0]
        if len(headed) > 1 and words[headed[0]] == words[headed[1]]:
            raise self.error(self.header_line, "more than one column is headed as the time.")
        return tuple(found[:1]) if headed or len(found) == 1 else ()

    def name(self, row: Row, column: int) -> str:
        """A cell as a name: decoded, not empty, and printable."""
        with self.at(row):
            return from_cell(row.cells[column])

    def number(self, row: Row, column: int) -> float:
        """A cell as a number; NaN if it is empty or says NA."""
        cell = row.cells[column]
        try:
            return self.numbers.parse(cell, lambda: self._seek_mark(cell, column))
        except InputError as error:
            raise located(error, self._where(row, column)) from None

    def time(self, row: Row, *columns: int) -> float:
        """A cell, or a date's and a time's together, as seconds since 1970."""
        return self.time_in(" ".join(row.cells[k] for k in columns), row.line, *columns)

    def time_in(self, text: str, line: int, *columns: int) -> float:
        """As `time`, for text that was taken from these columns of this line."""
        times = self.times(*columns)
        try:
            if ":" in text or is_text(text):
                return times.from_text(text)
            if (date := times.from_digits(text)) is not None:
                return date
            number = self.numbers.parse(text, lambda: self._seek_mark(text, columns[0]))
            return times.from_number(number)
        except InputError as error:
            raise located(error, self._where(line)) from None

    def times(self, *columns: int) -> Times:
        """The reader that holds these columns' times to one kind."""
        if columns not in self._times:
            _, unit = split_unit("".join(self.header[columns[0] : columns[0] + 1]))
            self._times[columns] = Times(
                self._time_format or unit, lambda: (row.cells[columns[0]] for row in self)
            )
        return self._times[columns]

    def error(self, row: Row | int, cause: str) -> InputError:
        """An error to raise about this row or line."""
        return InputError(f"{self._where(row)}: {cause}")

    @contextmanager
    def at(self, row: Row | int) -> Iterator[None]:
        """Put the file and this line before any `InputError` raised in the block."""
        try:
            yield
        except InputError as error:
            raise located(error, self._where(row)) from None

    def _where(self, row: Row | int, column: int | None = None) -> str:
        where = f"{self.path}, line {row if isinstance(row, int) else row.line}"
        if column is None:
            return where
        heading = "".join(self.header[column : column + 1])
        return f"{where}, column {quoted(heading) if heading else column + 1}"

    def _seek_mark(self, doubtful: str, column: int) -> Mark | None:
        """The decimal mark, for a cell like 1.234: from its own column, or else the others'."""
        # Semicolons go with decimal commas, and all else with points. If the first rows do not
        # say otherwise, that mark is taken, and a later number that contradicts it is an error.
        usual: Mark = "," if self.sheet.delimiter == ";" and self.width > 1 else "."
        presumed = usual if usual in doubtful else None
        others: set[Mark | None] = set()
        for count, row in enumerate(self.first_rows if presumed else self.ragged()):
            if mark := shown_mark("".join(row.cells[column : column + 1])):
                return mark
            if count < HEAD_ROWS:
                others.update(map(shown_mark, row.cells[1:]))
        others.discard(None)
        if presumed and (not others or self.sheet.delimiter in (",", None)):
            return presumed
        return others.pop() if len(others) == 1 else None


def usual_width(rows: Sequence[Row]) -> int:
    """The width that most rows have; on a tie, the greater."""
    widths = Counter(row.width for row in rows)
    return max(widths, key=lambda width: (widths[width] if width > 1 else 0, width))


def _find_header(
    head: list[Row], headings: Iterable[str] | Callable[[str], bool]
) -> tuple[int, bool]:
    """Which row begins the table, and whether it is a header."""
    if not callable(headings):
        keywords = set(map(keyword, headings))
        return _find_header(head, lambda cell: keyword(cell) in keywords)
    width = usual_width(head)
    scores = []
    for row in head:
        cells = row.cells[:_TELLING_CELLS]
        hits = [headings(cell) for cell in cells]
        plain = not any(_is_data(cell) for cell, hit in zip(cells, hits, strict=True) if not hit)
        likely = sum(hits) >= (1 if plain else 2) and row.width >= min(width, 2)
        scores.append((likely, plain, sum(hits)))
    if max(scores)[0]:
        return scores.index(max(scores)), True
    index = next(k for k, row in enumerate(head) if row.width >= min(width, 2))
    return index, not any(map(is_number, head[index].cells))


def _is_data(cell: str) -> bool:
    return bool(cell) and (not is_text(cell) or (cell[0].isdigit() and is_time(cell)))
