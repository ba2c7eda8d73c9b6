"""Times as people write them, turned into seconds since 1970. With no zone, a time is UTC."""

import math
import re
from collections.abc import Callable, Iterable
from contextlib import suppress
from datetime import UTC, date, datetime
from typing import Literal, TypeAlias

import numpy as np

from truemean.arrays import Vector
from truemean.errors import InputError
from truemean.files.errors import AmbiguityError, quoted
from truemean.files.numbers import is_text

TimeFormat: TypeAlias = Literal[
    "day-first", "month-first", "year-first", "seconds", "milliseconds", "days"
]

DAY = 86400
_SECONDS_PER = {
    unit: length
    for units, length in {
        "ns": 1e-9,
        "us µs μs": 1e-6,
        "ms millis milliseconds": 1e-3,
        "s sec seconds": 1.0,
        "min minutes": 60.0,
        "h hours": 3600.0,
        "d days": float(DAY),
    }.items()
    for unit in units.split()
}
_HEADING_UNIT = re.compile(rf"[ _(\[/]({'|'.join(_SECONDS_PER)}|utc)[)\]]?$")
# Spreadsheets count days from 1899; these are the years 1990 to 2060.
_SERIAL_DAYS = (32874, 58441)
_SERIAL_1970 = 25569
_TELLING_DATES = 3  # so many different ones show which part of them moves
_EPOCH = datetime(1970, 1, 1)

_MONTHS = "january february march april may june july august september october november december"
_CLOCK = re.compile(
    r"(?:^|[\st,]+|(?<=\d{4}):)(?P<hour>\d\d?):(?P<minute>\d\d)(?::(?P<second>\d\d(?:[.,]\d+)?))?"
    r"\s*(?P<half>[ap]m)?\s*(?P<zone>z|utc|gmt)?\s*(?P<offset>[+-]\d\d(?::?\d\d)?)?(?: utc)?$",
    re.ASCII,
)
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+")
_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)", re.ASCII)
_DIGITS = re.compile(r"(\d{4})(\d\d)(\d\d)", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)\2 ?(\d{4}|\d\d)(?!\d)", re.ASCII)
_DAY_MONTH = re.compile(r"(?P<day>\d\d?)\.?[- ](?P<month>[a-z]{3,9})\.?[- ](?P<year>\d{4}|\d\d)")
_MONTH_DAY = re.compile(r"(?P<month>[a-z]{3,9})\.? (?P<day>\d\d?),? (?P<year>\d{4})")
_COMPACT = re.compile(r"((?:19|20)\d\d[01]\d[0-3]\d)([0-2]\d[0-5]\d(?:[0-5]\d)?)?", re.ASCII)


def moment(time: float) -> str:
    """A Unix time in ISO 8601, or as a number if no calendar has it."""
    try:
        when = datetime.fromtimestamp(time, UTC)
    except (OverflowError, OSError, ValueError):
        return f"{time:g}"
    return when.isoformat(timespec="milliseconds" if time % 1 else "seconds")


def split_unit(heading: str) -> tuple[str, str]:
    """A time column's heading and the unit that it ends in, if any: "time_ms" or "Time (h)"."""
    found = _HEADING_UNIT.search(heading.lower())
    return (heading[: found.start()], found[1]) if found else (heading, "")


def is_time(cell: str) -> bool:
    """Whether the cell spells a date or a time of day, as no mere number does."""
    if not any(map(str.isdigit, cell)):
        return False
    try:
        Times(None, tuple).from_text(cell)
    except InputError as error:
        return isinstance(error, AmbiguityError)
    return is_text(cell)


class Times:
    """Reads one column's times, which must all be of one kind.

    Args:
        form: A `TimeFormat` or a heading's unit, for times that cannot speak for themselves.
        column: Gives the whole column afresh, in which to seek a date that shows its order.

    Attributes:
        last_clock: The latest time of day, by which the next is seen to pass midnight.
        assumed: A note on an order of the dates that was taken without proof.
    """

    def __init__(self, form: str | None, column: Callable[[], Iterable[str]]) -> None:
        self._form = form
        self._column = column
        self._day_first = {"day-first": True, "month-first": False}.get(form or "")
        self._year_first = True if form == "year-first" else None
        if self._day_first is not None:
            self._year_first = False
        self._kind: str | None = None
        self.assumed: str | None = None
        self.last_clock = 0.0

    @property
    def are_numbers(self) -> bool:
        """Whether the times so far were numbers."""
        return (self._kind or "").startswith("in ")

    @property
    def are_zoned(self) -> bool | None:
        """Whether the dates so far had a time zone; None if they were no dates."""
        return {_date_kind(zoned): zoned for zoned in (True, False)}.get(self._kind or "")

    def from_number(self, number: float) -> float:
        """A time given as a number: Unix time in a unit that its size shows, or elapsed seconds."""
        if not abs(number) < 1e20:
            raise InputError(f"the time is {'missing' if math.isnan(number) else 'too large'}.")
        origin, unit = self._scale(abs(number))
        return (number - origin) * unit

    def from_numbers(self, numbers: Vector) -> Vector:
        """As `from_number`, for many."""
        least, most = np.abs(numbers).min(), np.abs(numbers).max()
        self.from_number(least), self.from_number(most)  # all between them are of their kind
        origin, unit = self._scale(most)
        return (numbers - origin) * unit

    def _scale(self, size: float) -> tuple[int, float]:
        """The number that stands for 1970, and the seconds in a unit."""
        if self._form in _SECONDS_PER:
            self._require(f"in {self._form}")
            return _SERIAL_1970 * (self._form == "days"), _SECONDS_PER[self._form]
        if self._kind is None and _SERIAL_DAYS[0] <= size <= _SERIAL_DAYS[1]:
            raise AmbiguityError(
                f"the time {size:g} may be seconds, or a spreadsheet's count of days. "
                "Write the times as dates, or as Unix seconds.",
                "time_format",
            )
        thousands = sum(size >= limit for limit in (1e11, 1e14, 1e17))
        self._require(f"in {('', 'milli', 'micro', 'nano')[thousands]}seconds")
        return 0, 0.001**thousands

    def from_text(self, cell: str) -> float:
        """A date, a date with a time of day, or a time of day alone."""
        try:
            moment = datetime.fromisoformat(cell)
        except ValueError:
            try:
                return self._spelt(cell.lower())
            except InputError:
                raise
            except ValueError:
                raise InputError(
                    f"{quoted(cell)} is not a time. Write it like 2024-01-31 14:05:00."
                ) from None
        self._require(_date_kind(zoned=moment.tzinfo is not None))
        return moment.timestamp() if moment.tzinfo else (moment - _EPOCH).total_seconds()

    def from_digits(self, cell: str) -> float | None:
        """A date such as 20240131 or 20240131140500, which would pass for a number."""
        found = _COMPACT.fullmatch(cell)
        if not found or self._form in _SECONDS_PER or self.are_numbers:
            return None
        return self.from_text(f"{found[1]}T{found[2] or '00'}")

    def _require(self, kind: str) -> None:
        self._kind = self._kind or kind
        if kind != self._kind:
            raise InputError(f"this time is {kind}, but the first one is {self._kind}.")

    def _spelt(self, text: str) -> float:
        text = _WEEKDAY.sub("", " ".join(text.split()))
        clock = _CLOCK.search(text)
        if clock and not clock.start():
            return self._time_of_day(_clock_seconds(clock))
        midnight = datetime(*self._date(text[: clock.start()] if clock else text), tzinfo=UTC)
        self._require(_date_kind(zoned=bool(clock and (clock["zone"] or clock["offset"]))))
        return midnight.timestamp() + (_clock_seconds(clock) if clock else 0)

    def _time_of_day(self, seconds: float) -> float:
        self._require("a time of day")
        if seconds < self.last_clock - DAY / 2:
            raise InputError("the times seem to pass midnight. Add the date to them.")
        self.last_clock = seconds
        return seconds

    def _date(self, text: str) -> tuple[int, int, int]:
        if found := _YEAR_FIRST.fullmatch(text) or _DIGITS.fullmatch(text):
            return int(found[1]), int(found[2]), int(found[3])
        if found := _YEAR_LAST.fullmatch(text):
            first, second = int(found[1]), int(found[3])
            if len(found[1]) == len(found[4]) == 2 and self._is_year_first(found):
                return _year(found[1]), second, int(found[4])
            day_first = first == second or self._is_day_first(text)
            return (_year(found[4]), *((second, first) if day_first else (first, second)))
        if found := _DAY_MONTH.fullmatch(text) or _MONTH_DAY.fullmatch(text):
            months = [name[: len(found["month"])] for name in _MONTHS.split()]
            return _year(found["year"]), months.index(found["month"]) + 1, int(found["day"])
        raise ValueError(text)

    def _is_year_first(self, first: re.Match[str]) -> bool:
        """24/03/31 may be in 2024 or in 2031. The year is last if that keeps the dates close."""
        if self._year_first is not None:
            return self._year_first
        dates = {first[0]: first}
        for found in filter(None, map(_YEAR_LAST.search, self._column())):
            dates[found[0]] = found
            if len(dates) > _TELLING_DATES or _span([found], 1, 3, 4) == math.inf:
                break
        leading = _span(dates.values(), 1, 3, 4)
        trailing = min(_span(dates.values(), 4, 3, 1), _span(dates.values(), 4, 1, 3))
        if leading == trailing == 0:  # a single day, so no time between readings depends on it
            self.assumed = f"took the last number in {quoted(first[0])} for the year."
        elif max(leading, trailing) < math.inf and leading < 10 * trailing:
            raise AmbiguityError(
                f"{quoted(first[0])} may have the year first or last. "
                "Write the dates like 2024-01-31.",
                "time_format",
            )
        self._year_first = trailing == math.inf and leading < math.inf
        return self._year_first

    def _is_day_first(self, text: str) -> bool:
        if self._day_first is None and "." in text:  # nobody writes month.day.year
            self._day_first = True
        if self._day_first is None:
            dates = filter(None, map(_YEAR_LAST.search, self._column()))
            telling = next((d for d in dates if max(int(d[1]), int(d[3])) > 12), None)
            if telling is None:
                raise AmbiguityError(
                    f"{quoted(text)} may have the day or the month first, and no other date "
                    "settles it. Write the dates like 2024-01-31.",
                    "time_format",
                )
            self._day_first = int(telling[1]) > 12
        return self._day_first


def _span(dates: Iterable[re.Match[str]], year: int, month: int, day: int) -> float:
    """The days from first to last if these groups are the parts; infinite if they cannot be."""
    with suppress(ValueError):
        days = [date(_year(d[year]), int(d[month]), int(d[day])).toordinal() for d in dates]
        return max(days) - min(days)
    return math.inf


def _date_kind(zoned: bool) -> str:
    return f"a date {'with' if zoned else 'without'} a time zone"


def _year(digits: str) -> int:
    return int(digits) if len(digits) == 4 else datetime.strptime(digits, "%y").year


def _clock_seconds(clock: re.Match[str]) -> float:
    """Seconds from midnight UTC."""
    hour, minute = int(clock["hour"]), int(clock["minute"])
    second = float((clock["second"] or "0").replace(",", "."))
    if hour > (12 if clock["half"] else 24) or minute > 59 or second >= 61:
        raise ValueError(clock[0])
    if clock["half"]:
        hour = hour % 12 + 12 * (clock["half"] == "pm")
    offset = (clock["offset"] or "+00").replace(":", "").ljust(5, "0")
    ahead = int(offset[:3]) * 60 + int(offset[0] + offset[3:])
    return (hour * 60 + minute - ahead) * 60 + second
