"""Which column of a readings file holds what.

A long file has a column of sensors and one of values. A wide file has a column per sensor.
"""

import re
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

from truemean.errors import did_you_mean
from truemean.files.choice import NO_TIMES, Choice
from truemean.files.errors import quoted
from truemean.files.headers import SENSOR_HEADINGS, SURE_SENSOR_HEADINGS, VALUE_HEADINGS
from truemean.files.names import REMARKS, Names, from_cell, is_label, keyword, without_unit
from truemean.files.numbers import is_number, is_text, is_value, meanings
from truemean.files.table import Table
from truemean.files.time_columns import TIME_HEADINGS, is_moment
from truemean.files.times import split_unit

COUNTERS = frozenset(
    {"index", "row", "round", "sample", "step", "id", "no", "nr", "n", "#", "unnamed:0"}
    | {"record", "result", "table"}
)
_NO_SENSORS = COUNTERS | REMARKS | set(TIME_HEADINGS) - {"t"}
_UNCERTAINTY = re.compile(r"sigma|sd$|std|err|uncert|weight|dy$|yerr")


@dataclass(frozen=True)
class Layout:
    """Columns, by their position.

    Attributes:
        sensor: In a long file, the column of names.
        values: The columns of readings.
        rows: In a wide file, the sensor of each column of readings.
        time: No column, one, or a date's and those of the time of day.
        unused: The other columns that hold anything.
        where: By column, the cells that a row must have one of.
    """

    sensor: int | None
    values: list[int]
    rows: list[int]
    time: tuple[int, ...]
    unused: list[int]
    where: dict[int, list[str]]

    def key(self, table: Table) -> int | None:
        """The column that dates the rows or, in a wide file, numbers them."""
        counters = [k for k in self.unused if self.rows and _is_counter(table, k, self.values)]
        for column in (*self.time[:1], *counters):
            cells = table.cells(column)
            if any(is_number(cell) or is_moment(cell) for cell in cells):
                return column
        return None


def find_layout(table: Table, sensors: Names, choice: Choice) -> Layout:
    """The layout that the user chose, or that the header shows, or else the first rows."""
    finder = _Finder(table, choice)
    layout = finder.for_sensors(sensors)
    _refuse_readings_in_title(table, sensors, layout)
    return layout


def own_layout(table: Table, choice: Choice) -> tuple[Layout, Names | None]:
    """As `find_layout`, with no problem to name the sensors. A wide file's are returned too."""
    return _Finder(table, choice).by_itself()


class _Finder:
    def __init__(self, table: Table, choice: Choice) -> None:
        self.table, self.skips = table, choice.skip_unknown
        self.sensor = next(map(table.column, choice.sensor), None)
        self.values = list(dict.fromkeys(map(table.column, choice.values)))
        self.where = {table.column(name): cells for name, cells in choice.where.items()}
        self.time: tuple[int, ...] | None = ()
        if choice.time != [NO_TIMES]:
            self.time = tuple(map(table.column, choice.time)) or None
        self.chosen = [k for k in (self.sensor, *self.values, *(self.time or ())) if k is not None]
        if len(set(self.chosen)) < len(self.chosen):
            raise table.error(table.header_line, "one column is chosen for two purposes.")

    def for_sensors(self, sensors: Names) -> Layout:
        table = self.table
        wanted = self.values or [k for k in range(len(table.header)) if k not in self.chosen]
        found = {k: sensors.find_heading(table.heading(k)) for k in wanted if table.header}
        headed = {k: row for k, row in found.items() if row is not None}
        column = self._sensor_column(sensors, headed) if self.sensor is None else self.sensor
        if column is not None:
            return self._long(column)
        return self._wide(sensors, headed) if headed else self._by_position(sensors)

    def by_itself(self) -> tuple[Layout, Names | None]:
        table, column = self.table, self.sensor
        if column is None and not table.header:
            raise table.error(table.header_line, "add a header that names the columns.")
        if column is None:
            column = table.find(*SURE_SENSOR_HEADINGS)
        if column is None and table.find(*VALUE_HEADINGS[:-1]) is not None:
            column = table.find(*SENSOR_HEADINGS)
        if column is not None:
            return self._long(column), None
        time = self._time(self.values, None)
        others = self._filled(time)
        columns = self.values or [
            k
            for k in others
            if table.header[k]
            and keyword(table.header[k]) not in _NO_SENSORS
            and (not table.cells(k) or any(map(is_value, table.cells(k))))
        ]
        for k in set(others).difference(columns):
            word, labels = keyword(table.header[k]), set(filter(is_text, table.cells(k)))
            telling = len(columns) == 1 or (word in SENSOR_HEADINGS and len(labels) > 1)
            if labels and telling and word not in REMARKS:
                cause = f"the column {quoted(table.heading(k))} may name the sensors."
                raise table.question(table.header_line, cause, "sensor_column")
        if not columns:
            raise table.error(table.header_line, "no column has a heading and numbers.")
        with table.at(table.header_line):
            names = [from_cell(table.header[k]) for k in columns]
        sensors = Names(list(dict.fromkeys(names)), "sensor")
        self.values = columns
        return self._wide(
            sensors, dict(zip(columns, map(sensors.index, names), strict=True))
        ), sensors

    def _sensor_column(self, sensors: Names, headed: dict[int, int]) -> int | None:
        table = self.table
        column = table.find(*(SURE_SENSOR_HEADINGS if headed else SENSOR_HEADINGS))
        if column in self.chosen or (column in self.where and len(headed) > 1):
            column = None
        sure = column is not None and keyword(table.header[column]) in SURE_SENSOR_HEADINGS
        if sure and column not in headed:
            return column
        if len(headed) > 1:
            return None
        naming = [
            k
            for k in range(table.width)
            if k not in self.chosen
            and any(is_text(cell) and sensors.find(cell) is not None for cell in table.cells(k))
        ]
        if len(naming) == 1:
            return naming[0]
        return None if headed else column

    def _long(self, sensor: int) -> Layout:
        table = self.table
        if len(self.values) > 1:
            raise table.error(
                table.header_line,
                f"{quoted(table.heading(sensor))} names each row's sensor, so only one column "
                "can hold the values.",
            )
        time = self._time([sensor, *self.values], sensor)
        others = self._filled([sensor, *time])
        value = self.values[0] if self.values else self._value_column(others)
        return Layout(sensor, [value], [], time, [k for k in others if k != value], self.where)

    def _value_column(self, others: list[int]) -> int:
        table = self.table
        if len(others) == 1:
            return others[0]
        numeric = [k for k in others if any(map(is_value, table.cells(k)))]
        if not table.header:
            cause = "add a header that says which column is the 'value'."
            place = str((numeric or others or [0])[0] + 1)
            raise table.question(table.header_line, cause, "value_column", place)
        named = VALUE_HEADINGS[:-1] + ("state",) * (table.find("entityid") is not None)
        for column in map(table.find, named):
            if column in others and (column in numeric or not numeric or self._is_value(column)):
                return column
        # `y` is the value in a regression, and a coordinate on a map.
        words = {k: keyword(table.header[k]) for k in numeric}
        rivals = [k for k, s in words.items() if s and s not in COUNTERS]
        rivals = [k for k in rivals if not _UNCERTAINTY.match(words[k])]
        if rivals == [table.find("y")]:
            return rivals[0]
        headings = [table.heading(k) for k in rivals or others]
        if not headings:
            raise table.error(table.header_line, "no column is left to hold the 'value'.")
        raise table.which("value", headings)

    def _is_value(self, column: int) -> bool:
        """Whether it is so headed that text in it is no reason to look elsewhere."""
        return keyword(self.table.header[column]) != "measurement"

    def _wide(self, sensors: Names, headed: dict[int, int]) -> Layout:
        table = self.table
        seen: set[int] = set()
        for column, row in headed.items():
            if row in seen:
                cause = f"more than one column is headed {sensors.names[row]!r}."
                raise table.question(table.header_line, cause, "value_column", str(column + 1))
            seen.add(row)
        time = self._time(headed, None)
        unused = self._filled([*headed, *time])
        absent = [name for row, name in enumerate(sensors.names) if row not in seen]
        # While a sensor lacks its column, any other column of numbers may be that one, misspelt.
        doubtful = [k for k in self.values or unused * bool(absent) if k not in headed]
        for k in () if self.skips else doubtful:
            heading, cells = table.header[k], table.cells(k)
            remarks = any(map(is_text, cells)) and not any(map(is_value, cells))
            if not heading and k > min(headed) and not remarks:
                raise table.error(table.header_line, f"column {k + 1} has no name.")
            if k in self.values or not (_is_counter(table, k, headed) or remarks):
                cause = f"no sensor is named {quoted(heading)}."
                hint = did_you_mean(heading[:200], absent)
                raise table.question(table.header_line, cause + hint, "skip_unknown")
        return Layout(None, list(headed), list(headed.values()), time, unused, self.where)

    def _by_position(self, sensors: Names) -> Layout:
        """Columns without names stand for sensors only if those have no names either."""
        table, count = self.table, len(sensors.names)
        time = self._time(self.values, None)
        others = self._filled(time)
        columns = self.values or others
        unused = [k for k in others if k not in columns]
        unnamed = all(name == f"s{row}" for row, name in enumerate(sensors.names, 1))
        if len(self.values) == count and (unnamed or count == 1 or not table.header):
            return Layout(None, columns, list(range(count)), time, unused, self.where)
        if unnamed and len(columns) == 1 and not time and not self.where:
            return Layout(None, columns, [], time, unused, self.where)
        numbered = table.head[0].cells[-count:] == [str(k) for k in range(count)]  # as by pandas
        if unnamed and len(columns) == count and not table.header and not numbered:
            return Layout(None, columns, list(range(count)), time, unused, self.where)
        if not table.header and (word := next(filter(is_text, table.cells(0)), "")) and not time:
            with table.at(table.header_line):
                sensors.index(word)
        hints = (did_you_mean(cell[:200], ["sensor", *sensors.names]) for cell in table.header[:20])
        raise table.question(
            table.header_line,
            "no column is headed 'sensor', nor with a sensor's name, "
            f"such as {sensors.names[0]!r}.{next(filter(None, hints), '')}",
            "sensor_column",
        )

    def _time(self, besides: Iterable[int], sensor: int | None) -> tuple[int, ...]:
        if self.time is not None:
            return self.time
        table, taken = self.table, set(besides)
        letters = [k for k, cell in enumerate(table.header) if keyword(cell) == "t"]
        taken.update(k for k in letters if not self._t_is_time(k, sensor))
        return table.time_columns(besides=taken)

    def _t_is_time(self, column: int, sensor: int | None) -> bool:
        """A column headed T or t may as well hold temperatures."""
        table = self.table
        heading = table.header[column]
        cells = [cell for cell in table.cells(column) if not is_label(cell)]
        if split_unit(heading)[1] or any(map(is_moment, cells[:1])):
            return True
        runs = defaultdict(list)
        for row in table.first_rows:
            if numbers := list(meanings(row.cell(column)).values()):
                runs[sensor is not None and row.cell(sensor)].append(numbers[0])
        ordered = all(run in (sorted(run), sorted(run, reverse=True)) for run in runs.values())
        if not ordered or without_unit(heading) != heading:
            return False
        guessing = sensor is not None and not self.values and table.find(*VALUE_HEADINGS) is None
        from_zero = min(map(min, runs.values()), default=0) in (0, 1)
        return from_zero or (heading == "t" and not guessing)

    def _filled(self, besides: Iterable[int]) -> list[int]:
        """The columns with a heading or a cell: a table may sit some columns in from the edge."""
        table = self.table
        free = sorted(set(range(table.width)).difference(besides, self.where))
        return [k for k in free if any(table.header[k : k + 1]) or table.cells(k)]


def _is_counter(table: Table, column: int, values: Iterable[int]) -> bool:
    heading = "".join(table.header[column : column + 1])
    return keyword(heading) in COUNTERS or (not heading and column < min(values))


def _refuse_readings_in_title(table: Table, sensors: Names, layout: Layout) -> None:
    for row in table.title:
        if row.width < table.width or not all(is_number(row.cells[k]) for k in layout.values):
            continue
        if layout.sensor is None:
            is_reading = not any(is_label(row.cells[k]) for k in (*layout.time, *layout.unused))
        else:
            is_reading = sensors.find(row.cells[layout.sensor]) is not None
        if is_reading:
            raise table.error(
                row, f"a reading stands above the header on line {table.header_line}."
            )
