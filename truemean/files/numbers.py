"""Numbers as people write them: 1234.5, 1.234,5, 1 234,5, −7 or 1.2D+03."""

import math
import re
import unicodedata
from collections.abc import Callable
from typing import Literal, TypeAlias

from truemean.errors import InputError
from truemean.files.errors import AmbiguityError, quoted

Mark: TypeAlias = Literal[".", ","]

MISSING = frozenset(
    {"", "-", "--", "–", "—", "?", "na", "n/a", "n.a.", "#n/a", "#nv", "<na>", "null", "none"}
    | {"nan", "-nan", "+nan"}
)
# As Home Assistant and Grafana write a gap. Unlike the above, these may also be names or headings.
GAPS = frozenset({"unavailable", "unknown", "undefined"})

_QUANTITY = re.compile(
    r"(?P<number>.*\d)(?:\s+(?=[^\W\d_])|\s*(?=[%‰°℃℉\udc80-\udcff]))(?P<unit>[^\s,;]{1,12})"
)
_MARK_NAMES = {".": "point", ",": "comma"}
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "’": "'", "d": "e"})
_NAN = re.compile(r"[+-]?nan\(\w*\)", re.ASCII | re.IGNORECASE)  # as C prints it on Windows
_INFINITY = re.compile(r"[+-]?inf(inity)?")


def _pattern(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?P<gap>[{other} '])\d{{3}}(?:(?P=gap)\d{{3}})*"
    digits = rf"{grouped}(?:[{mark}]\d*)?|(?:\d+(?:[{mark}]\d*)?|[{mark}]\d+)(?:e[+-]?\d+)?"
    return re.compile(rf"[+-]?(?:{digits})", re.ASCII)


_PATTERNS: dict[Mark, re.Pattern[str]] = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_TO_PYTHON = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
# Nearly every cell is of this form, and needs no closer look once the mark is known.
_PLAIN = {mark: re.compile(rf"-?\d+(?:[{mark}]\d+)?(?:[eE][+-]?\d+)?", re.ASCII) for mark in ".,"}


def meanings(cell: str) -> dict[Mark, float]:
    """The cell's value under each decimal mark that makes a number of it."""
    text = unicodedata.normalize("NFKC", cell) if "²" not in cell and "³" not in cell else ""
    text = text.lower().translate(_SPELLINGS)
    if _INFINITY.fullmatch(text):
        return dict.fromkeys(_PATTERNS, float(text))
    return {
        mark: float(text.translate(_TO_PYTHON[mark]))
        for mark, pattern in _PATTERNS.items()
        if pattern.fullmatch(text)
    }


def is_number(cell: str) -> bool:
    """Whether the cell is a number under either decimal mark."""
    return bool(_PLAIN["."].fullmatch(cell) or meanings(cell))


def is_text(cell: str) -> bool:
    """Whether the cell is neither a number nor a way to say that one is missing."""
    return not _is_missing(cell) and not is_number(cell)


def split_quantity(cell: str) -> tuple[str, str]:
    """The number and the unit in "21.5 °C" or "55%". Any other cell is itself, with no unit."""
    found = _QUANTITY.fullmatch(cell) if len(cell) < 60 else None
    return (found["number"], found["unit"]) if found and is_number(found["number"]) else (cell, "")


def is_value(cell: str) -> bool:
    """Whether the cell is what a column of readings holds: a number, a quantity or a gap."""
    return is_number(split_quantity(cell)[0]) or cell.lower() in GAPS


def _is_missing(cell: str) -> bool:
    return cell.lower() in MISSING or bool(_NAN.fullmatch(cell))


def shown_mark(cell: str) -> Mark | None:
    """The decimal mark that this cell proves, as 12,5 does and 1,234 does not."""
    marks = meanings(cell) if "." in cell or "," in cell else {}
    return next(iter(marks)) if len(marks) == 1 else None


class Numbers:
    """Reads one file's numbers, which must agree on their decimal mark."""

    def __init__(self, mark: Mark | None) -> None:
        self.mark = mark

    def parse(self, cell: str, look_ahead: Callable[[], Mark | None]) -> float:
        """The cell's value; NaN if it is missing. `look_ahead` seeks the mark in other cells."""
        if cell.isascii() and cell.isdigit():
            return float(cell)
        if self.mark and _PLAIN[self.mark].fullmatch(cell):
            return float(cell.replace(",", "."))
        if _is_missing(cell) or cell.lower() in GAPS:
            return math.nan
        values = meanings(cell)
        if not values:
            raise InputError(f"{quoted(cell)} is not a number.")
        if len(values) == 2 and values["."] == values[","]:
            return values["."]
        if self.mark is None:
            self.mark = next(iter(values)) if len(values) == 1 else look_ahead()
        if self.mark is None:
            low, high = sorted(values.values())
            raise AmbiguityError(
                f"{quoted(cell)} may be {low:g} or {high:g}, and no other number settles it. "
                "Save the file without thousands separators, and with other than three decimals.",
                "decimal",
            )
        if self.mark not in values:
            raise InputError(
                f"{quoted(cell)} is not a number in a file with a decimal {_MARK_NAMES[self.mark]}."
            )
        return values[self.mark]
