"""Which column of a readings file holds what.

A long file has a column of sensors and one of values. A wide file has a column per sensor.
"""

from dataclasses import dataclass

from truemean.errors import did_you_mean
from truemean.files.errors import quoted
from truemean.files.names import Names, from_cell, keyword
from truemean.files.numbers import is_number, is_text
from truemean.files.table import TIME_HEADINGS, Row, Table, usual_width

SENSOR_HEADINGS = ("sensor", "sensorid", "sensorname", "station", "path", "device", "name", "id")
VALUE_HEADINGS = ("value", "values", "reading", "readings", "measurement", "y")
_COUNTERS = ("index", "row", "round", "sample", "step", "id", "no", "nr", "n", "#", "unnamed:0")
_KEYWORDS = frozenset(SENSOR_HEADINGS + VALUE_HEADINGS + TIME_HEADINGS)


@dataclass(frozen=True)
class Layout:
    """Columns, by their position.

    Attributes:
        sensor: In a long file, the column of names.
        values: The columns of readings.
        rows: In a wide file, the sensor of each column of readings.
        time: No column, one, or a date's and a time of day's.
        unused: The other columns that hold anything.
    """

    sensor: int | None
    values: list[int]
    rows: list[int]
    time: tuple[int, ...]
    unused: list[int]


def is_heading(cell: str, sensors: Names) -> bool:
    """Whether this cell marks its row as the header. A number proves nothing: it may be data."""
    return is_usual_heading(cell) or (is_text(cell) and sensors.find_heading(cell) is not None)


def find_layout(table: Table, sensors: Names) -> Layout:
    """The layout that the header shows, or else the first rows."""
    if not table.header:
        _take_numbered_header(table, sensors)
    found = {k: sensors.find_heading(cell) for k, cell in enumerate(table.header)}
    headed = {k: row for k, row in found.items() if row is not None}
    column = _sensor_column(table, sensors, headed)
    if column is not None:
        layout = _long(table, column)
    elif headed:
        layout = _wide(table, sensors, headed)
    else:
        layout = _by_position(table, sensors)
    _refuse_readings_in_title(table, sensors, layout)
    return layout


def sensors_in(table: Table) -> list[str]:
    """The sensors that a file names, for when there is no problem to say which there are."""
    if not table.header:
        raise table.error(table.header_line, "add a header that names the columns.")
    column = table.find(*SENSOR_HEADINGS[:3])
    if column is None and table.find(*VALUE_HEADINGS) is not None:
        column = table.require(*SENSOR_HEADINGS)
    if column is None:
        columns = _filled(table, besides=table.time_columns())
        headed = [
            k for k in columns if table.header[k] and keyword(table.header[k]) not in _COUNTERS
        ]
        cells = [table.header[k] for k in headed if not any(map(is_text, _cells(table, k)[:1]))]
    else:
        named = (row.cells[column] for row in table.ragged() if column < len(row.cells))
        cells = [cell for cell in dict.fromkeys(named) if cell and cell != table.header[column]]
    with table.at(table.header_line):
        return list(dict.fromkeys(map(from_cell, cells)))


def is_usual_heading(cell: str) -> bool:
    """Whether this cell is one of the words that head a column of sensors, values or times."""
    return is_text(cell) and keyword(cell) in _KEYWORDS


def _take_numbered_header(table: Table, sensors: Names) -> None:
    """Where sensors are named by numbers, a wide file's header looks like data."""
    width = usual_width(table.head)
    index, row = next((k, row) for k, row in enumerate(table.head) if row.width >= width)
    named = [sensors.find(cell) for cell in row.cells if is_number(cell)]
    if not named or None in named or len(set(named)) < len(named):
        return
    if len(named) == len(sensors.names) or any(keyword(s) in TIME_HEADINGS for s in row.cells):
        table.start_at(index, is_header=True)


def _sensor_column(table: Table, sensors: Names, headed: dict[int, int]) -> int | None:
    column = table.find(*SENSOR_HEADINGS[: 3 if headed else None])
    if (
        column is not None
        and column not in headed
        and keyword(table.header[column]) in SENSOR_HEADINGS[:3]
    ):
        return column
    if len(headed) > 1:
        return None
    naming = [
        k
        for k in range(table.width)
        if any(is_text(cell) and sensors.find(cell) is not None for cell in _cells(table, k))
    ]
    if len(naming) == 1:
        return naming[0]
    return None if headed else column


def _long(table: Table, sensor: int) -> Layout:
    time = table.time_columns(besides=[sensor])
    others = _filled(table, besides=(sensor, *time))
    if len(others) == 1:
        return Layout(sensor, others, [], time, [])
    if not table.header:
        raise table.error(table.header_line, "add a header that says which column is the 'value'.")
    value = table.require(*VALUE_HEADINGS)
    return Layout(sensor, [value], [], time, [k for k in others if k != value])


def _wide(table: Table, sensors: Names, headed: dict[int, int]) -> Layout:
    seen: set[int] = set()
    for row in headed.values():
        if row in seen:
            name = sensors.names[row]
            raise table.error(table.header_line, f"more than one column is headed {name!r}.")
        seen.add(row)
    time = table.time_columns(besides=headed)
    unused = _filled(table, besides=(*headed, *time))
    absent = [name for row, name in enumerate(sensors.names) if row not in seen]
    # While a sensor lacks its column, any other column of numbers may be that one, misspelt.
    for k in unused if absent else ():
        heading, cells = table.header[k], _cells(table, k)
        counter = keyword(heading) in _COUNTERS or (not heading and k < min(headed))
        remarks = any(map(is_text, cells)) and not any(map(is_number, cells))
        if not counter and not remarks:
            cause = f"no sensor is named {quoted(heading)}.{did_you_mean(heading[:200], absent)}"
            raise table.error(
                table.header_line, cause if heading else f"column {k + 1} has no name."
            )
    return Layout(None, list(headed), list(headed.values()), time, unused)


def _by_position(table: Table, sensors: Names) -> Layout:
    """Columns without names stand for sensors only if those have no names either."""
    count, time = len(sensors.names), table.time_columns()
    columns = _filled(table, besides=time)
    unnamed = all(name == f"s{row}" for row, name in enumerate(sensors.names, 1))
    if unnamed and len(columns) == 1 and not time:
        return Layout(None, columns, [], time, [])
    numbered = table.head[0].cells[-count:] == [str(k) for k in range(count)]  # as by pandas
    if unnamed and len(columns) == count and not table.header and not numbered:
        return Layout(None, columns, list(range(count)), time, [])
    if not table.header and (word := next(filter(is_text, _cells(table, 0)), "")) and not time:
        with table.at(table.header_line):
            sensors.index(word)
    hints = (did_you_mean(cell[:200], ["sensor", *sensors.names]) for cell in table.header[:20])
    raise table.error(
        table.header_line,
        "no column is headed 'sensor', nor with a sensor's name, "
        f"such as {sensors.names[0]!r}.{next(filter(None, hints), '')}",
    )


def _refuse_readings_in_title(table: Table, sensors: Names, layout: Layout) -> None:
    for row in table.title:
        if row.width < table.width or not all(is_number(row.cells[k]) for k in layout.values):
            continue
        if layout.sensor is None or sensors.find(row.cells[layout.sensor]) is not None:
            raise table.error(
                row, f"a reading stands above the header on line {table.header_line}."
            )


def _cells(table: Table, column: int) -> list[str]:
    rows: list[Row] = table.first_rows
    return [row.cells[column] for row in rows if column < len(row.cells) and row.cells[column]]


def _filled(table: Table, besides: tuple[int, ...]) -> list[int]:
    """The columns with a heading or a cell: a table may sit some columns in from the edge."""
    free = sorted(set(range(table.width)).difference(besides))
    return [k for k in free if any(table.header[k : k + 1]) or _cells(table, k)]
