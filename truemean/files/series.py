"""Notices when one sensor's rows are of several series, such as temperature and humidity.

A column that is otherwise left out gives them away, by changing among a sensor's rows. That is a
question if it is headed as a quantity, or if its cells run side by side. Else it is a note.
"""

from collections import defaultdict

from truemean.errors import listing
from truemean.files.errors import quoted
from truemean.files.layout import Layout
from truemean.files.names import REMARKS, keyword
from truemean.files.numbers import is_number, is_text, split_quantity
from truemean.files.table import Row, Table
from truemean.files.time_columns import is_moment

QUANTITIES = frozenset(
    {"field", "measurement", "quantity", "variable", "parameter", "param", "metric", "measure"}
    | {"type", "valuetype", "kind", "channel", "property", "phenomenon", "pollutant", "element"}
    | {"unit", "units", "uom", "unitofmeasurement", "deviceclass", "statistic", "result"}
)
_MOST_LABELS = 20  # a column with more for one sensor is free text
_MOST_COLUMNS = 50


class Series:
    """Watches a table's rows. In a wide table, all are of sensor 0.

    Attributes:
        columns: Those that are still watched.
    """

    def __init__(self, table: Table, layout: Layout) -> None:
        self._table, self._time = table, layout.time
        self.columns = [k for k in layout.unused if self._may_label(k)][:_MOST_COLUMNS]
        # By column and sensor: the time at which each label began.
        self._began: dict[tuple[int, int], dict[str, list[str]]] = defaultdict(dict)
        self._varied: dict[int, tuple[int, list[str]]] = {}

    def is_new(self, column: int, sensor: int, label: str) -> bool:
        """Whether a row with this label would tell anything."""
        return column in self.columns and bool(label) and label not in self._began[column, sensor]

    def see(self, row: Row, sensor: int) -> None:
        """Take a row that holds a reading."""
        for column in self.columns:
            if self.is_new(column, sensor, row.cells[column]):
                self._add(row, sensor, column)

    def notes(self) -> list[str]:
        """The columns that may tell series apart."""
        return [
            f"took rows together that have {listing(list(map(quoted, labels)))} "
            f"under {quoted(self._table.heading(column))}."
            for column, (_, labels) in self._varied.items()
            if column in self.columns
        ]

    def _add(self, row: Row, sensor: int, column: int) -> None:
        began, time = self._began[column, sensor], [row.cells[k] for k in self._time]
        labels, heading = [*began, row.cells[column]], self._table.heading(column)
        first = self._varied.setdefault(column, (sensor, labels))[0] if began else sensor
        # With no times to show it, it takes a second sensor with the same labels.
        again = first != sensor and set(labels) <= self._began[column, first].keys()
        together = time in began.values() if self._time else again
        if together or (began and keyword(heading) in QUANTITIES):
            raise self._table.question(
                row,
                f"one sensor has rows with {listing(list(map(quoted, labels)))} under "
                f"{quoted(heading)}, which may be different quantities.",
                "where",
                heading,
                labels[-1],
            )
        began[labels[-1]] = time  # only now, as a row that `bulk` has shown may come again
        if len(began) > _MOST_LABELS:
            self.columns = [k for k in self.columns if k != column]

    def _may_label(self, column: int) -> bool:
        word, cells = keyword(self._table.heading(column)), self._table.cells(column)
        if word in QUANTITIES:  # unless it holds a second reading
            return not any(is_number(cell) and not cell.isdecimal() for cell in cells)
        texts = [cell for cell in cells[:10] if is_text(cell) and not split_quantity(cell)[1]]
        mostly = 2 * len(texts) > len(cells[:10])
        return word not in REMARKS and mostly and not is_moment(texts[0])
