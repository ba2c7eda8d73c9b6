"""Names in cells: reading them, writing them safely, and finding them among known ones."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Sequence

from truemean.errors import InputError, did_you_mean
from truemean.files.errors import quoted
from truemean.files.numbers import is_number, is_text
from truemean.files.text import decoded, decodings

TOTALS = ("total", "sum", "summe", "gesamt", "average", "avg", "mean")
# Headings of columns that comment on a row.
REMARKS = frozenset(
    {"remark", "remarks", "note", "notes", "comment", "comments", "description", "bemerkung"}
    | {"status", "quality", "flag", "flags", "qc"}
)

# Besides the totals, the labels of rows that describe other rows.
_SUMMARIES = re.compile(
    r"(min|max)(imum|ima)?|median|mode|range|count|sd|std|std?dev|standarddev(iation)?"
    r"|var(iance)?|mittel(wert)?|anzahl|serial(no|number)?|units?"
)
_TOTALS = re.compile(rf"(grand |sub)?({'|'.join(TOTALS)})s?:?", re.IGNORECASE)
_UNIT = re.compile(r" ?[(\[].{0,40}[)\]]$")


def keyword(cell: str) -> str:
    """A heading without its case, punctuation and unit: "Sensor_ID" and "Value (Pa)"."""
    return re.sub(r"[\s_.-]+", "", without_unit(cell).casefold())


def without_unit(heading: str) -> str:
    """The heading less a unit in brackets at its end."""
    return _UNIT.sub("", heading)


def is_label(cell: str) -> bool:
    """Whether this is a word, as in "Max" or "P95", with too few digits for a time of any kind."""
    if cell.endswith("%"):  # a quantile
        return True
    if cell[:4].isdecimal() or not any(map(str.isalpha, cell)):
        return False
    return sum(map(str.isdigit, cell)) <= 2 and not cell[0].isdigit() and is_text(cell)


def is_summary(cell: str) -> bool:
    """Whether this is how a row is labelled that describes other rows: a total, or a "Max"."""
    return is_total(cell) or bool(_SUMMARIES.fullmatch(keyword(cell.rstrip(":"))))


def is_total(cell: str) -> bool:
    """Whether this is how a spreadsheet's summary row is labelled."""
    return bool(_TOTALS.fullmatch(cell))


def to_cell(name: str) -> str:
    """The cell that reads back as exactly this name, and that a spreadsheet keeps as text.

    A leading apostrophe guards a name that would pass for a formula, a number or a comment.
    """
    plain = name == unicodedata.normalize("NFC", name).strip()
    if plain and not (name.startswith(tuple("=+-@#'")) or is_number(name) or is_total(name)):
        return name
    return f"'{name}'" if name.endswith((" ", "'")) else f"'{name}"


def as_text(cell: str) -> str:
    """For a report: what a spreadsheet would run as a formula gets the usual leading quote."""
    return f"'{cell}" if cell.lstrip().startswith(("=", "+", "-", "@")) else cell


def from_cell(cell: str) -> str:
    """The name in a cell; the inverse of `to_cell`."""
    name = _unguarded(decoded(cell))
    if not name.strip():
        raise InputError("a name is missing.")
    if not name.isprintable():
        raise InputError(f"the name {quoted(name)} holds a control character.")
    return name


def _unguarded(cell: str) -> str:
    if cell.startswith("'"):
        for name in (cell[1:], cell[1:-1]):
            if to_cell(name) == cell:
                return name
    return unicodedata.normalize("NFC", cell).replace("\xa0", " ")


class Names:
    """Finds cells among known names, whatever their case or code page, if only one name fits."""

    def __init__(self, names: Sequence[str], kind: str) -> None:
        self.names = names
        self._kind = kind
        self._exact = {name: index for index, name in enumerate(names)}
        self._loose = defaultdict(list)
        for index, name in enumerate(names):
            self._loose[_loosely(name)].append(index)

    def find(self, cell: str) -> int | None:
        """The position of the name that this cell spells, if any."""
        spellings = {_unguarded(text) for text in decodings(cell)}
        found = {self._exact[name] for name in spellings if name in self._exact}
        if cell in self._exact and not found:
            return self._exact[cell]
        found = found or {k for name in spellings for k in self._loose.get(_loosely(name), ())}
        return found.pop() if len(found) == 1 else None

    def find_heading(self, cell: str) -> int | None:
        """As `find`, for a heading that may have a unit after the name."""
        found = self.find(cell)
        return self.find(without_unit(cell)) if found is None else found

    def index(self, cell: str) -> int:
        """As `find`, but an unknown name is an error that suggests the right one."""
        found = self.find(cell)
        if found is not None:
            return found
        if not cell:
            raise InputError(f"the {self._kind}'s name is missing.")
        hint = did_you_mean(cell[:200], self.names)
        raise InputError(f"no {self._kind} is named {quoted(cell)}.{hint}")


def _loosely(name: str) -> str:
    return unicodedata.normalize("NFKC", name).strip().casefold()
