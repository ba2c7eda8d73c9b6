"""Which columns hold a row's time, and how several of them make one."""

import re
from collections.abc import Mapping, Sequence

from truemean.errors import InputError
from truemean.files.names import is_label, keyword
from truemean.files.numbers import MISSING
from truemean.files.times import is_time, split_unit

TIME_HEADINGS = ("time", "timestamp", "datetime", "date", "ts", "t", "epoch", "unixtime", "zeit")

_PARTS = {
    word: part
    for part, words in {
        "year": "year yr yyyy jahr",
        "month": "month mo monat",
        "day": "day dy dd tag",
        "hour": "hour hr hh he hourending hourofday stunde heure hora ora uur",
        "minute": "minute min mn",
        "second": "second sec ss sekunde",
    }.items()
    for word in words.split()
}
_TIME_OF_DAY = re.compile(r"\d\d?:.*|\d{1,6}")
_WHOLE = re.compile(r"(\d+)[.,]0+")
_MIDNIGHT = re.compile(r"[ T]00:00(:00(\.0+)?)?$")  # as a spreadsheet stores a date
_UNIX = re.compile(r"[1-3]\d{9}(\d{3}){0,3}([.,]\d*)?|[1-3][.,]\d+e\+?(0?9|12|15|18)", re.I)
_OF_A_TIME = re.compile(r"(^|[\W_])(ts|time|timestamp|epoch|date|at|updated|changed)($|[\W_])")


def part_of_time(heading: str) -> str | None:
    """Which of year, month, day, hour, minute and second a column is headed as, if any."""
    return _PARTS.get(keyword(heading))


def is_moment(cell: str) -> bool:
    """Whether the cell is a date or a Unix time, which no other quantity would pass for."""
    return bool(_UNIX.fullmatch(cell)) or is_time(cell)


def find_time(header: Sequence[str], columns: Mapping[int, list[str]]) -> tuple[int, ...]:
    """The columns that make up the time, largest unit first, from the first cells of each."""
    columns = {k: ["" if s.lower() in MISSING else s for s in each] for k, each in columns.items()}
    cells = {k: _sample(column) for k, column in columns.items()}
    words = {k: keyword(split_unit(header[k])[0]) for k in cells if header}
    headed = [k for heading in TIME_HEADINGS for k, word in words.items() if word == heading]
    stamped = [k for k in words if _OF_A_TIME.search(header[k].lower()) and is_moment(cells[k])]
    found = list(dict.fromkeys(headed + [k for k in cells if is_time(cells[k])] + stamped))
    parts = {part_of_time(header[k]): k for k in words if cells[k][:1].isdecimal()}
    clocks = [k for k in found if _TIME_OF_DAY.fullmatch(cells[k]) and words.get(k) != "date"]
    days = [k for k in found if k not in clocks and _are_days(columns[k], words.get(k))]
    hours = _leading(parts, "hour", "minute", "second")
    if hours and not _are_hours(columns[hours[0]]):  # `hr` may be a heart rate
        hours = []
    if len(days) == len(clocks) == 1 and found[0] in days + clocks:
        return days[0], clocks[0]
    if hours and days == found[:1] != []:
        return days[0], *hours
    if len(date := _leading(parts, "year", "month", "day")) == 3 and found == clocks:
        return *date, *(clocks[:1] or hours)
    if len(headed) > 1 and words[headed[0]] == words[headed[1]]:
        raise InputError("more than one column is headed as the time.")
    # Beside a timestamp, a `time` of small numbers is how long something took.
    moments = [k for k in headed if is_moment(cells[k]) and k not in days + clocks]
    return tuple((moments or found)[:1]) if headed or len(found) == 1 else ()


class Joiner:
    """Makes one text of a time that is spread over columns.

    Args:
        headings, columns: The heading and the first cells of each of those columns.
    """

    def __init__(self, headings: Sequence[str], columns: Sequence[list[str]]) -> None:
        columns = [list(map(_whole, cells)) for cells in columns]
        in_parts = len(columns) > 2 and all(_sample(cells).isdecimal() for cells in columns[:3])
        self._date = 3 if in_parts and len(_sample(columns[0])) <= 4 else 1
        hours = [cell for cells in columns[self._date :][:1] for cell in cells if cell.isdecimal()]
        digits = max(map(len, hours), default=0)
        named = any(map(part_of_time, headings[self._date :][:1]))
        # Under `hour`, 930 is half past nine. Under `time`, it may as well count seconds.
        self._width = digits + digits % 2 if named or digits <= 2 else 0

    def __call__(self, cells: Sequence[str]) -> str:
        parts = list(map(_whole, cells))
        date, clock = parts[: self._date], parts[self._date :]
        if self._date == 3 and len(date[0]) == 2:
            date[0] = f"{'19' if date[0] >= '69' else '20'}{date[0]}"
        if self._width and clock and clock[0].isdecimal():
            clock[:1] = re.findall("..?", clock[0].zfill(self._width))
            clock = [part.zfill(2) for part in (clock if len(clock) > 1 else [*clock, "0"])]
        return f"{_MIDNIGHT.sub('', '-'.join(date))} {':'.join(clock)}".strip()


def _whole(cell: str) -> str:
    """9 for 9.0, as pandas writes a column of whole numbers that has a gap."""
    return found[1] if (found := _WHOLE.fullmatch(cell)) else cell


def _sample(cells: list[str]) -> str:
    """The first cell, less those of labelled rows. A column of stray remarks has none."""
    filled = [cell for cell in cells if cell]
    if not (any(cells[:1]) or 2 * len(filled) >= len(cells)):
        return ""
    return next((cell for cell in filled if not is_label(cell)), "")


def _are_days(cells: list[str], word: str | None) -> bool:
    dates = [_MIDNIGHT.sub("", cell) for cell in cells if cell and not is_label(cell)]
    if not dates or any(":" in date for date in dates) or _UNIX.fullmatch(dates[0]):
        return False
    return word == "date" or is_time(dates[0])


def _are_hours(cells: list[str]) -> bool:
    numbers = [int(cell) for cell in map(_whole, cells) if cell.isdecimal() and len(cell) < 9]
    most = max(numbers, default=0)
    return most <= 24 or (most >= 100 and all(number % 100 < 60 for number in numbers))


def _leading(parts: Mapping[str | None, int], *names: str) -> list[int]:
    """The columns of these parts, up to the first that is not there."""
    count = next((k for k, name in enumerate(names) if name not in parts), len(names))
    return [parts[name] for name in names[:count]]
