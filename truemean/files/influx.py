"""InfluxDB's annotated CSV: several tables in one file, each under annotations and a header."""

import re
from bisect import bisect_right
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from truemean.errors import InputError
from truemean.files.errors import quoted
from truemean.files.sheets import Delimited, Row

_ANNOTATIONS = ("#group", "#datatype", "#default")
_HEADER = re.compile(r'[\s,;|"]+(result[\s,;|"]+table|error[\s,;|"]+reference)\b')


class _Part(NamedTuple):
    """One table: its header, and what its empty cells stand for."""

    line: int
    header: list[str]
    defaults: dict[str, str]


def is_influx(text: Delimited) -> bool:
    """Whether the file opens as the answer to a Flux query does."""
    return any(map(_HEADER.match, text.first_lines[:8]))


class Influx(Delimited):
    """All the tables as one, with every column that any of them has."""

    headed = True

    def __init__(self, text: Delimited) -> None:
        vars(self).update(vars(text))
        self._parts = list(self._find_parts())
        self._columns = list(dict.fromkeys(name for part in self._parts for name in part.header))
        first = self._parts[0]
        self.uniform = all(part[1:] == first[1:] for part in self._parts) and not (
            first.defaults.keys() - {"", "result"}
        )

    def split(self, lines: Iterable[str], first_line: int) -> Iterator[Row]:
        """The rows of these lines. Annotations and later headers come as empty rows."""
        for row in super().split(lines, first_line):
            place = bisect_right(self._parts, row.line, key=lambda part: part.line) - 1
            part = self._parts[place]
            if row.line == self._parts[0].line:
                yield Row(row.line, self._columns)
            elif place < 0 or row.line == part.line or not row.width or _is_annotation(row):
                yield Row(row.line, [])
            elif self.uniform:
                yield row
            elif not row.width <= len(part.header) <= len(row.cells):
                raise InputError(
                    f"{self.path}, line {row.line}: the cells do not match the header on "
                    f"line {part.line}."
                )
            else:
                cells = dict(zip(part.header, row.cells, strict=False))
                filled = [cells.get(name) or part.defaults.get(name, "") for name in self._columns]
                yield Row(row.line, filled)

    def _find_parts(self) -> Iterator[_Part]:
        defaults: list[str] = []
        with self.open(0) as file:
            lines = self.lines(file)
            for number, line in enumerate(lines, 1):
                if "#default" in line[:12]:
                    defaults = next(super().split([line], number)).cells
                elif found := _HEADER.match(line):
                    if found[1].startswith("error"):
                        raise InputError(
                            f"{self.path}, line {number}: the query ended in an error, "
                            f"{quoted(next(lines, '').strip())}, so the export is incomplete."
                        )
                    row = next(super().split([line], number))
                    header = row.cells[: row.width]
                    pairs = zip(header, defaults, strict=False)
                    yield _Part(number, header, {name: s for name, s in pairs if name and s})
                    defaults = []


def _is_annotation(row: Row) -> bool:
    return row.cells[0].lstrip("\ufeff") in _ANNOTATIONS
