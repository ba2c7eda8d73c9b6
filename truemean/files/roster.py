"""Whose readings a long table's rows are."""

from functools import lru_cache

from truemean.errors import InputError, listing
from truemean.files.errors import AmbiguityError, quoted
from truemean.files.names import Names, from_cell, is_summary

MAX_SENSORS = 1_000_000
SKIPPED = -1
_MOST_REMEMBERED = 1000  # of the names that were passed over


class Roster:
    """Gives each name its row of the matrix.

    Args:
        known: The problem's sensors. None: each new name is the next sensor.
        skip_unknown: Give other names the row `SKIPPED`, and not an error.
    """

    def __init__(self, known: Names | None, skip_unknown: bool) -> None:
        self._known, self._skips = known, skip_unknown
        self._found: dict[str, int] = {}
        self._skipped: dict[str, None] = {}
        self.row_of = lru_cache(MAX_SENSORS // 4)(self._row_of)
        self._is_summary = lru_cache(MAX_SENSORS // 4)(is_summary)

    @property
    def names(self) -> list[str]:
        """The sensors so far."""
        return list(self._known.names if self._known else self._found)

    def has(self, cell: str) -> bool:
        """Whether the cell names one of the sensors so far."""
        return self._known.find(cell) is not None if self._known else cell in self._found

    def is_summary(self, cell: str) -> bool:
        """Whether the cell is a label such as "Mean", which no sensor has for its name."""
        return self._is_summary(cell) and not self.has(cell)

    def notes(self) -> list[str]:
        """The sensors that were passed over."""
        if not self._skipped:
            return []
        return [f"passed over {listing(list(map(quoted, self._skipped)))}, not in the problem."]

    def _row_of(self, cell: str) -> int:
        if not cell:
            raise InputError("the sensor's name is missing.")
        if self._known is None:
            if len(self._found) >= MAX_SENSORS:
                raise InputError(f"the file names more than the limit of {MAX_SENSORS:,} sensors.")
            return self._found.setdefault(from_cell(cell), len(self._found))
        if self._skips and not self.has(cell):
            if len(self._skipped) < _MOST_REMEMBERED:
                self._skipped[cell] = None
            return SKIPPED
        try:
            return self._known.index(cell)
        except InputError as error:
            raise AmbiguityError(str(error), "skip_unknown") from None
