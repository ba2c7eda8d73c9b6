"""Finds the number in a piece of text. Whatever could be read two ways is no reading."""

import csv
import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from typing import Any

from truemean.errors import InputError, did_you_mean
from truemean.files.names import is_total
from truemean.files.numbers import meanings
from worker_service.pacing import log
from worker_service.sources import NoReading, NotOurs, Readings, Sample
from worker_service.sources.json_paths import JsonPath, Node, Sieve, as_text, json_documents
from worker_service.sources.labels import Labels, names_a_series

_NUMBER = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?", re.ASCII)
_THOUSANDS = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}", re.ASCII)
_GROUPED = re.compile(r"[+-]?\d{1,3}(?:\D\d{3})+[.,]\d+", re.ASCII)  # 1,013.25 or 1 013,25
_TIME_KEY = re.compile(r"t|ts|dt|time|timestamp|date|datetime", re.IGNORECASE)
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
    def __call__(self, text: str) -> float | Readings | None:
        """The reading or readings, or None for a header. Raises `NoReading` otherwise."""

    def readings(self, text: str) -> Readings:
        """The same, always as a list."""
        try:
            found = self(text)
        except NoReading as why:
            return [why.with_traceback(None)]
        return found if isinstance(found, list) else [] if found is None else [found]


def read_each(read: Callable[[Any], float], parts: Iterable[object]) -> Readings:
    """A reading from each part of a text, so that a bad part spoils no other."""
    readings: Readings = []
    for part in parts:
        try:
            readings.append(read(part))
        except NoReading as why:
            readings.append(why.with_traceback(None))
    return readings


class Number(Format):
    """A number and nothing else; or with `every`, a row of them."""

    def __init__(self, decimal_comma: bool = False, every: bool = False) -> None:
        self._decimal_comma, self._every = decimal_comma, every

    def __call__(self, text: str) -> float | Readings:
        if not self._every:
            return number(text, self._decimal_comma)
        cells = _split(text, _separator_of(text, self._decimal_comma))
        if (
            any(" " in cell for cell in cells)
            and re.search(r"\d,\d", text)
            and not self._decimal_comma
        ):
            raise NoReading(f"{quote(text)} may hold decimal commas; give --decimal-comma")
        return read_each(lambda cell: number(cell, self._decimal_comma), filter(None, cells))


class Column(Format):
    """One column of a table: by its name in a header, or by its place, counted from 1."""

    def __init__(
        self, column: str, decimal_comma: bool = False, labels: Labels | None = None
    ) -> None:
        self._name, self._place = column.strip().casefold(), _place(column)
        if not self._name or self._place == 0:
            raise InputError("--column takes a name from the header, or a place counted from 1.")
        self._decimal_comma, self._labels = decimal_comma, labels or Labels()
        if self._place and not all(map(_place, self._labels.keys)):
            raise InputError("With --column by place, give --where and --time places too.")
        self._seen_comma = False
        self._header: list[str] = []
        self._naming: dict[str, int] = {}  # the columns that say which series a row is of
        self._separator = ""
        self._proven = False  # until it gives a reading, a header may be a mere title

    def __call__(self, text: str) -> float | None:
        if self._place is not None:
            return self._by_place(text, self._place)
        if self._name in text.casefold() and self._learn_header(text):
            return None
        if not self._header:
            cells = _split(text, _separator_of(text, self._decimal_comma))
            hint = did_you_mean(self._name, cells).rstrip("?")
            raise NoReading(f"{quote(text)} is no header with the column {self._name!r}.{hint}")
        cells, width = _split(text, self._separator), len(self._header)
        if not any(cells):
            return None
        _refuse_total(cells)
        if len(cells) < width or any(cells[width:]):
            raise NoReading(f"{quote(text)} has {len(cells)} cells, but the header has {width}")
        value = self._reading(cells, self._header.index(self._name), self._separator)
        self._proven = True
        return value

    def _by_place(self, text: str, place: int) -> float:
        separator = _separator_of(text, self._decimal_comma)
        cells = _split(text, separator)
        if len(cells) < place:
            raise NoReading(f"{quote(text)} has no column {place}")
        _refuse_total(cells)
        return self._reading(cells, place - 1, separator)

    def _reading(self, cells: list[str], index: int, separator: str) -> float:
        if not (self._labels.keys or self._naming):
            return self._number(cells[index], separator)

        def cell(key: str) -> str | None:
            if place := _place(key):
                return cells[place - 1] if place <= len(cells) else None
            return dict(zip(self._header, cells, strict=False)).get(key.casefold())

        time = self._labels.check(cell)
        series = {name: cells[place] for name, place in self._naming.items()}
        return Sample(self._number(cells[index], separator), time, series)

    def _learn_header(self, text: str) -> bool:
        # Only a line of its shape may replace a proven header, or a remark with its word would.
        # A lone name has no separator, which "\n" stands for.
        guesses = (_separator_of(text, self._decimal_comma), "\n")
        for separator in (self._separator,) if self._proven else guesses:
            names = [cell.casefold() for cell in _split(text, separator)]
            if names.count(self._name) > 1:
                raise InputError(f"Several columns are named {self._name!r}; give its place.")
            if self._name in names:
                while not names[-1]:
                    names.pop()
                self._header, self._separator = names, separator
                others = ((name, k) for k, name in enumerate(names) if name != self._name)
                self._naming = {name: k for name, k in others if names_a_series(name)}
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


def _place(column: str) -> int | None:
    return int(column) if re.fullmatch(r"\d{1,9}", column, re.ASCII) else None


def _separator_of(text: str, decimal_comma: bool) -> str:
    unquoted = re.sub(r'"[^"]*"', "", text)
    if decimal_comma and ',"' not in text:
        unquoted = unquoted.replace(",", "")
    return next((mark for mark in _SEPARATORS if mark in unquoted), " ")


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
    """The fields of a JSON document at a path: `sensors.0.temperature`, or a JSONPath."""

    spans_lines = True

    def __init__(self, path: str, labels: Labels | None = None) -> None:
        self._path, self._labels = JsonPath(path, "--field"), labels or Labels()
        self._beside = {key: JsonPath(key, "--where or --time") for key in self._labels.keys}
        self._may_lose_times = self._labels.time is None
        self._sieve = Sieve(path, self._labels.where) if self._labels.where else None

    def __call__(self, text: str) -> float | Readings:
        if self._sieve and self._sieve.rules_out(text):
            return []
        if (documents := json_documents(text)) is None:
            raise NoReading(f"{quote(text)} is not JSON")
        found = [each for document in documents for each in self._read(document)]
        if len(found) == 1 and isinstance(found[0], NoReading):
            raise found[0]
        return found[0] if len(found) == 1 and isinstance(found[0], float) else found

    def _read(self, document: object) -> Readings:
        try:
            nodes = self._path.find(document)
        except NoReading as missing:  # which is no fault in another device's message
            top = Node(None, (), (document,))
            (why,) = read_each(self._labels.check, [lambda key: self._beside[key].near(top)])
            return [why if isinstance(why, NotOurs) else missing]
        if len(nodes) > 1 and self._may_lose_times:
            self._note_times(nodes[0].within[-1])
        beside = {key: path.beside(nodes) for key, path in self._beside.items()}

        def read(place: int) -> float:
            time, node = self._labels.check(lambda key: beside[key][place]), nodes[place]
            if isinstance(node.value, dict | list):
                hint = "; a path like $.NAME[*] takes each item" * isinstance(node.value, list)
                raise NoReading(f"the field {self._path} is a container, not a number{hint}")
            return Sample(number(as_text(node.value)), time, node.series())

        return read_each(read, range(len(nodes)))

    def _note_times(self, holder: object) -> None:
        self._may_lose_times = False
        if isinstance(holder, dict) and (key := next(filter(_TIME_KEY.fullmatch, holder), None)):
            message = "The values at %s count as taken now. To date each, give --time %s."
            log.warning(message, self._path, key)


class Pattern(Format):
    """What the one group of a regular expression matches: first, or with `every`, each time.

    Among several groups the reading is the one named `value`, and the others are its labels.
    """

    spans_lines = True

    def __init__(
        self,
        pattern: str,
        decimal_comma: bool = False,
        labels: Labels | None = None,
        every: bool = False,
    ) -> None:
        try:
            self._pattern = re.compile(pattern, re.DOTALL)
        except re.error as error:
            raise InputError(f"--pattern is no regular expression: {error}.") from None
        self._group = self._pattern.groupindex.get("value", 1)
        if self._pattern.groups != 1 and "value" not in self._pattern.groupindex:
            raise InputError(
                r"--pattern needs one group, around the number, like 't=(-?\d+)'. "
                "Among several, name that one: (?P<value>...)."
            )
        self._decimal_comma, self._labels, self._every = decimal_comma, labels or Labels(), every
        for key in self._labels.keys:
            if key not in self._pattern.groupindex:
                raise InputError(f"--pattern has no group named {key!r}, like (?P<{key}>...).")
        named = self._pattern.groupindex.items()
        self._naming = [name for name, k in named if k != self._group and names_a_series(name)]

    def __call__(self, text: str) -> float | Readings:
        if not (match := self._pattern.search(text)):
            raise NoReading(f"{quote(text)} does not match the pattern")
        if self._every or self._labels.where:
            return read_each(self._reading, self._pattern.finditer(text))
        return self._reading(match)

    def _reading(self, match: re.Match[str]) -> float:
        time = self._labels.check(match.group)
        series = {name: match[name] for name in self._naming if match[name] is not None}
        return Sample(number(match[self._group] or "", self._decimal_comma), time, series)
