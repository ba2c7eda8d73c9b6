"""The one reader of tables, for matrices, readings, link lists and recordings.

    table = Table(path, headings=["source", "target", "weight"])
    source, weight = table.require("source", "from"), table.find("weight")
    for row in table:
        print(table.name(row, source), table.number(row, weight))

It finds the encoding, the delimiter, the header and the decimal mark, and its errors name the
file and the line.
"""

from collections import Counter
from collections.abc import Callable, Container, Iterable, Iterator, Sequence
from contextlib import closing, contextmanager
from itertools import islice
from os import PathLike
from pathlib import Path

from truemean.errors import InputError, did_you_mean, listing
from truemean.files.errors import AmbiguityError, counted, located, quoted
from truemean.files.names import from_cell, keyword
from truemean.files.numbers import Mark, Numbers, is_number, is_text, shown_mark, split_quantity
from truemean.files.opening import Sheet, open_sheet
from truemean.files.sheets import HEAD_ROWS, Row, Workbook
from truemean.files.text import decodings
from truemean.files.time_columns import TIME_HEADINGS, Joiner, find_time
from truemean.files.times import TimeFormat, Times, is_time, split_unit

__all__ = ["TIME_HEADINGS", "Row", "Table"]

_TELLING_CELLS = 100  # so many of a row are enough to know a header by


class Table:
    """A CSV-like file or a workbook's sheet. Iterating streams the rows below the header.

    Args:
        path: The file or its open sheet; `book.xlsx#name` picks one sheet.
        headings: Words that the header may hold, or a test for such a cell. The header is the row
            with most of them, and all above it is a title. If no row has any, the header is the
            first row of the table's full width, provided that it holds no number.
        encoding, decimal, time_format: Settle what the file itself may leave ambiguous.

    Attributes:
        header: The header's cells; empty if the file has none.
        head: The first rows of the file, title and header included.
        passed: The rows just below the header that `pass_over` has taken out of the table.
    """

    def __init__(
        self,
        path: str | Path | Sheet,
        headings: Iterable[str] | Callable[[str], bool] = (),
        *,
        encoding: str | None = None,
        decimal: Mark | None = None,
        time_format: TimeFormat | None = None,
    ) -> None:
        self.sheet = open_sheet(Path(path), encoding) if isinstance(path, str | PathLike) else path
        self.path = Path(path) if isinstance(path, str | PathLike) else path.path
        with closing(self.sheet.rows()) as rows:
            self.head = list(islice(rows, HEAD_ROWS))
        if not self.head:
            raise InputError(f"{self.path} is empty.")
        self.numbers = Numbers(decimal)
        self._time_format = time_format
        self._times: dict[tuple[int, ...], Times] = {}
        self._joiners: dict[tuple[int, ...], Joiner] = {}
        self.start_at(*((0, True) if self.sheet.headed else _find_header(self.head, headings)))

    def start_at(self, index: int, is_header: bool) -> None:
        """Take `head[index]` as the table's first row, for a caller that knows better."""
        first = self.head[index]
        self.header = first.cells[: first.width] if is_header else []
        self.header_line = first.line
        self.width = first.width
        self.title = self.head[:index]
        self.passed: list[Row] = []
        self._index = index + is_header

    def pass_over(self, count: int) -> None:
        """Begin so many rows further down."""
        self.passed += self.first_rows[:count]
        self._index += count

    @property
    def first_rows(self) -> list[Row]:
        """The part of `head` that is below the header."""
        return self.head[self._index :]

    def cells(self, column: int) -> list[str]:
        """What the first rows have in this column, less the empty cells."""
        return [cell for row in self.first_rows if (cell := row.cell(column))]

    def heading(self, column: int) -> str:
        """What a user would call this column: its heading, or else its place from 1."""
        return "".join(self.header[column : column + 1]) or str(column + 1)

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

    def column(self, given: str) -> int:
        """The column that a user names, by its heading or by its place from 1."""
        if given.isdecimal() and given not in self.header and 0 < int(given) <= self.width:
            return int(given) - 1
        spelt = [k for k, cell in enumerate(self.header) if given in decodings(cell)]
        return spelt[0] if len(spelt) == 1 else self.require(given)

    def time_columns(self, besides: Container[int] = ()) -> tuple[int, ...]:
        """The column of times, or those of dates and of times of day, or none.

        They are known by their headings or else by their first cells. `besides` are not times.
        """
        free = [k for k in range(self.width) if k not in besides]
        try:
            return find_time(self.header, {k: [r.cell(k) for r in self.first_rows] for k in free})
        except InputError as error:
            raise self.question(self.header_line, str(error), "time_column") from None

    def name(self, row: Row, column: int) -> str:
        """A cell as a name: decoded, not empty, and printable."""
        with self.at(row):
            return from_cell(row.cells[column])

    def number(self, row: Row, column: int) -> float:
        """A cell as a number; NaN if it is empty or says NA."""
        return self.number_in(row.cells[column], row, column)

    def number_in(self, cell: str, row: Row, column: int) -> float:
        """As `number`, for text that was taken from this column of this row."""
        try:
            return self.numbers.parse(cell, lambda: self._seek_mark(cell, column))
        except InputError as error:
            raise located(error, self.where(row, column)) from None

    def time(self, row: Row, *columns: int) -> float:
        """A cell, or a date's and a time's together, as seconds since 1970."""
        return self.time_in([row.cells[k] for k in columns], row.line, *columns)

    def time_in(self, cells: Sequence[str], line: int, *columns: int) -> float:
        """As `time`, for the cells of these columns in this line."""
        times = self.times(*columns)
        text = cells[0] if len(cells) == 1 else self._joiners[columns](cells)
        try:
            if ":" in text or is_text(text):
                return times.from_text(text)
            if (date := times.from_digits(text)) is not None:
                return date
            number = self.numbers.parse(text, lambda: self._seek_mark(text, columns[0]))
            return times.from_number(number)
        except InputError as error:
            raise located(error, self.where(line)) from None

    def times(self, *columns: int) -> Times:
        """The reader that holds these columns' times to one kind."""
        if columns not in self._times:
            headings, cells = list(map(self.heading, columns)), list(map(self.cells, columns))
            self._joiners[columns] = Joiner(headings, cells)
            _, unit = split_unit("".join(self.header[columns[0] : columns[0] + 1]))
            self._times[columns] = Times(
                self._time_format or unit, lambda: (row.cell(columns[0]) for row in self.ragged())
            )
        return self._times[columns]

    def error(self, row: Row | int, cause: str) -> InputError:
        """An error to raise about this row or line."""
        return InputError(f"{self.where(row)}: {cause}")

    def question(self, row: Row | int, cause: str, setting: str, *example: str) -> AmbiguityError:
        """As `error`, where the argument `setting` would settle the matter."""
        return AmbiguityError(f"{self.where(row)}: {cause}", setting, *example)

    def which(self, heading: str, candidates: Sequence[str]) -> AmbiguityError:
        """Asks which of these columns is the one that nothing heads as "value", or "time"."""
        close = next((cell for cell in candidates if did_you_mean(cell, [heading])), None)
        cause = (
            f"no column is headed {heading!r}, and it may be {'any of ' * (len(candidates) > 1)}"
            f"{listing(list(map(quoted, candidates)), 8)}."
        )
        typo = f" Should {quoted(close)} be {heading!r}?" if close else ""
        example = close or candidates[-1]
        return self.question(self.header_line, cause + typo, f"{heading}_column", example)

    @contextmanager
    def at(self, row: Row | int) -> Iterator[None]:
        """Put the file and this line before any `InputError` raised in the block."""
        try:
            yield
        except InputError as error:
            raise located(error, self.where(row)) from None

    def where(self, row: Row | int, column: int | None = None) -> str:
        """The place of a row, line or cell, for a message."""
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
            if mark := shown_mark(split_quantity(row.cell(column))[0]):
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
