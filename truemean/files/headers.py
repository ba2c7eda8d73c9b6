"""The header of a table of readings, where it is disguised or has more rows below it."""

import re
from itertools import takewhile

from truemean.files.choice import Choice
from truemean.files.names import Names, keyword
from truemean.files.numbers import MISSING, is_number, is_text, split_quantity
from truemean.files.table import Row, Table, usual_width
from truemean.files.time_columns import TIME_HEADINGS
from truemean.files.times import is_time

# These head a column of sensors whatever else the table has. The others may be mere details.
SURE_SENSOR_HEADINGS = ("sensor", "sensorid", "sensorname", "entityid")
SENSOR_HEADINGS = (*SURE_SENSOR_HEADINGS, "station", "path", "device", "series", "name", "id")
VALUE_HEADINGS = ("value", "values", "reading", "readings", "measurement", "y")
_KEYWORDS = frozenset(SENSOR_HEADINGS + VALUE_HEADINGS + TIME_HEADINGS)
_MOST_BELOW = 5  # rows of units and the like


def is_heading(cell: str, sensors: Names | None, choice: Choice) -> bool:
    """Whether this cell marks its row as the header. A number proves nothing: it may be data."""
    if not is_text(cell):
        return False
    if keyword(cell) in _KEYWORDS or keyword(cell) in map(keyword, choice.headings):
        return True
    return sensors is not None and sensors.find_heading(cell) is not None


def settle_header(table: Table, sensors: Names | None, choice: Choice) -> None:
    """Find a header that the table took for something else, and pass the rows of units below."""
    named = any(sensors.find(cell) is not None for cell in table.header) if sensors else False
    if table.header and all(cell.lower() in MISSING for cell in table.header) and not named:
        table.start_at(len(table.title), is_header=False)  # a first row of missing readings
    if not table.header:
        _take_comment(table, sensors, choice)
    if not table.header and sensors:
        _take_numbered(table, sensors)
    if not table.header:
        return
    first = table.header[0]
    if re.match(r"[#%] ?\w", first) and not (sensors and sensors.find_heading(first) is not None):
        table.header[0] = first[1:].strip()
    below = list(takewhile(lambda row: _is_wording(row, sensors), table.first_rows))
    if len(below) <= _MOST_BELOW and len(below) < len(table.first_rows):
        k = table.find(*SURE_SENSOR_HEADINGS)
        table.pass_over(len(list(takewhile(lambda row: k is None or not row.cell(k), below))))


def _take_comment(table: Table, sensors: Names | None, choice: Choice) -> None:
    """`numpy.savetxt` writes the header as a comment, with whatever delimiter its caller typed."""
    text = table.sheet.comment
    for delimiter in (r"\s*[,;\t|]\s*", r"\s{2,}", r"\s+(?![(\[])"):
        cells = [cell.strip('"') for cell in re.split(delimiter, text.rstrip(",;\t| "))]
        if table.title or len(cells) != table.width or not all(cells):
            continue
        chosen = not set(cells).isdisjoint(choice.headings)
        long = any(keyword(cell) in SURE_SENSOR_HEADINGS for cell in cells) and not all(
            map(is_number, table.head[0].cells[: table.width])
        )
        if not sensors or chosen or long or any(sensors.find_heading(s) is not None for s in cells):
            table.header, table.header_line = cells, table.header_line - 1
            return


def _take_numbered(table: Table, sensors: Names) -> None:
    """Where sensors are named by numbers, a wide file's header looks like data."""
    width = usual_width(table.head)
    index, row = next((k, row) for k, row in enumerate(table.head) if row.width >= width)
    named = [sensors.find(cell) for cell in row.cells if is_number(cell)]
    if not named or None in named or len(set(named)) < len(named):
        return
    if len(named) == len(sensors.names) or any(keyword(s) in TIME_HEADINGS for s in row.cells):
        table.start_at(index, is_header=True)


def _is_wording(row: Row, sensors: Names | None) -> bool:
    """Whether the row has words, and no number, time or sensor."""
    for cell in filter(None, row.cells):
        if is_number(split_quantity(cell)[0]) or is_time(cell):
            return False
        if sensors and sensors.find(cell) is not None:
            return False
    return any(map(is_text, row.cells))
