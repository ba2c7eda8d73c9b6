"""Finds the number in a piece of text. Whatever could be read two ways is no reading."""

import csv
import json
import re
from abc import ABC, abstractmethod

from truemean.errors import InputError, did_you_mean
from truemean.files.names import is_total
from truemean.files.numbers import meanings
from worker_service.sources import NoReading

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:\D\d{3})+[.,]\d+", re.ASCII)  # 1,013.25 or 1 013,25
_SEPARATORS = ("\t", ";", ",", "|", " ")


def number(text: str, decimal_comma: bool = False) -> float:
    """The number that is all of `text`. Stricter than `float`, which takes "nan" and "1_0"."""
    if not decimal_comma and _NUMBER.fullmatch(text):
        return float(text)
    plain = text.strip().strip('"').strip().replace("−", "-")
    with_point = plain.replace(",", ".")
    if not _NUMBER.fullmatch(with_point):
        raise NoReading(f"{quote(text)} is not a number")
    if "," in plain and not decimal_comma:
        raise NoReading(f"{quote(text)} holds a comma; give --decimal-comma, or pick a --column")
    if "." in plain and decimal_comma:
        raise NoReading(f"{quote(text)} holds a point, where a decimal comma is expected")
    return float(with_point)


def quote(text: str) -> str:
    """A short, harmless excerpt for a message."""
    return repr(text if len(text) <= 60 else text[:60] + "…")


class Format(ABC):
    """A way to find a reading in text.

    Attributes:
        spans_lines: Whether a reply, file or message is one text rather than one per line.
    """

    spans_lines = False

    @abstractmethod
    def __call__(self, text: str) -> float | None:
        """The reading, or None for a header. Raises `NoReading` otherwise."""


class Number(Format):
    """A number and nothing else."""

    def __init__(self, decimal_comma: bool = False) -> None:
        self._decimal_comma = decimal_comma

    def __call__(self, text: str) -> float:
        return number(text, self._decimal_comma)


class Column(Format):
    """One column of a table: by its name in a header, or by its place, counted from 1."""

    def __init__(self, column: str, decimal_comma: bool = False) -> None:
        self._name = column.strip().casefold()
        self._place = int(column) if re.fullmatch(r"\d{1,9}", column, re.ASCII) else None
        if not self._name or self._place == 0:
            raise InputError("--column takes a name from the header, or a place counted from 1.")
        self._decimal_comma = decimal_comma
        self._seen_comma = False
        self._header: list[str] = []
        self._separator = ""
        self._proven = False  # until it gives a reading, a header may be a mere title

    def __call__(self, text: str) -> float | None:
        if self._place is not None:
            return self._by_place(text, self._place)
        if self._name in text.casefold() and self._learn_header(text):
            return None
        if not self._header:
            hint = did_you_mean(self._name, _split(text, self._separator_of(text))).rstrip("?")
            raise NoReading(f"{quote(text)} is no header with the column {self._name!r}.{hint}")
        cells, width = _split(text, self._separator), len(self._header)
        if not any(cells):
            return None
        _refuse_total(cells)
        if len(cells) < width or any(cells[width:]):
            raise NoReading(f"{quote(text)} has {len(cells)} cells, but the header has {width}")
        value = self._number(cells[self._header.index(self._name)], self._separator)
        self._proven = True
        return value

    def _by_place(self, text: str, place: int) -> float:
        separator = self._separator_of(text)
        cells = _split(text, separator)
        if len(cells) < place:
            raise NoReading(f"{quote(text)} has no column {place}")
        _refuse_total(cells)
        return self._number(cells[place - 1], separator)

    def _separator_of(self, text: str) -> str:
        unquoted = re.sub(r'"[^"]*"', "", text)
        if self._decimal_comma and ',"' not in text:
            unquoted = unquoted.replace(",", "")
        return next((mark for mark in _SEPARATORS if mark in unquoted), " ")

    def _learn_header(self, text: str) -> bool:
        # Only a line of its shape may replace a proven header, or a remark with its word would.
        # A lone name has no separator, which "\n" stands for.
        for separator in (self._separator,) if self._proven else (self._separator_of(text), "\n"):
            names = [cell.casefold() for cell in _split(text, separator)]
            if names.count(self._name) > 1:
                raise InputError(f"Several columns are named {self._name!r}; give its place.")
            if self._name in names:
                while not names[-1]:
                    names.pop()
                self._header, self._separator = names, separator
                return True
        return False

    def _number(self, cell: str, separator: str) -> float:
        """Within a cell a comma is a decimal mark, unless it may be grouping thousands."""
        if _GROUPED.fullmatch(cell) and len(grouped := meanings(cell)) == 1:
            self._seen_comma |= "," in grouped
            return grouped.popitem()[1]
        if "," in cell and (separator == ";" or not _THOUSANDS.fullmatch(cell)):
            value = number(cell, decimal_comma=True)
            self._seen_comma = True
            return value
        could_be_either = _THOUSANDS.fullmatch(cell.replace(".", ","))
        return number(cell, self._decimal_comma or (self._seen_comma and bool(could_be_either)))


def _refuse_total(cells: list[str]) -> None:
    if is_total(cells[0]):
        raise NoReading(f"{quote(cells[0])} labels a summary of other rows")


def _split(text: str, separator: str) -> list[str]:
    if separator == "\n":
        return [text.strip().strip('"')]
    line = text.strip() if separator == " " else text
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True, strict=True))
    except csv.Error:
        raise NoReading(f"{quote(text)} has a stray quotation mark") from None
    return [cell.strip() for cell in cells]


class Field(Format):
    """A field of a JSON document, by a path like `sensors.0.temperature`."""

    spans_lines = True

    def __init__(self, path: str) -> None:
        self._path = path

    def __call__(self, text: str) -> float:
        try:
            # Numbers stay text, so that they meet the same rules as any other.
            found = json.loads(text, parse_int=str, parse_float=str, parse_constant=str)
        except (ValueError, RecursionError):
            raise NoReading(f"{quote(text)} is not JSON") from None
        path = self._path
        while path:
            found, path = self._step(found, path)
        if not isinstance(found, str):
            kind = "a container" if isinstance(found, dict | list) else json.dumps(found)
            raise NoReading(f"the field {self._path!r} is {kind}, not a number")
        return number(found)

    def _step(self, node: object, path: str) -> tuple[object, str]:
        """The child that the path starts with, and the rest of the path. A key may hold dots."""
        if isinstance(node, list):
            node = {str(index): child for index, child in enumerate(node)}
        children = node if isinstance(node, dict) else {}
        key = path
        while key and key not in children:
            key = key.rpartition(".")[0]
        if not key:
            hint = did_you_mean(path.partition(".")[0], children).rstrip("?")
            raise NoReading(f"there is no field {self._path!r}.{hint}")
        return children[key], path[len(key) + 1 :]


class Pattern(Format):
    """What the one group of a regular expression matches."""

    spans_lines = True

    def __init__(self, pattern: str, decimal_comma: bool = False) -> None:
        try:
            self._pattern = re.compile(pattern, re.DOTALL)
        except re.error as error:
            raise InputError(f"--pattern is no regular expression: {error}.") from None
        if self._pattern.groups != 1:
            raise InputError(r"--pattern needs one group, around the number, like 't=(-?\d+)'.")
        self._decimal_comma = decimal_comma

    def __call__(self, text: str) -> float:
        if not (match := self._pattern.search(text)):
            raise NoReading(f"{quote(text)} does not match the pattern")
        return number(match[1] or "", self._decimal_comma)
