import subprocess
import sys
from datetime import UTC, datetime

import openpyxl
import pytest

from tests.support.spellings import workbook
from truemean import InputError
from truemean.files.table import Table

MOMENT = datetime(2024, 3, 15, 14, 5, tzinfo=UTC).timestamp()


def times(path, **options):
    table = Table(path, ["time", "value"], **options)
    return [table.time(row, *table.time_columns()) for row in table]


@pytest.mark.parametrize(
    "cell",
    [
        "2024-03-15T14:05:00Z",
        "2024-03-15 14:05",
        "2024-03-15T15:05:00.000+01:00",
        "2024-03-15 14:05:00 UTC",
        "2024/03/15 14:05:00",
        "15/03/2024 14:05",
        "3/15/24 2:05 PM",
        "15.03.2024 14:05:00,0",
        "15-Mar-2024 14:05",
        "March 15, 2024 2:05 pm",
        "Fri, 15 Mar 2024 09:05:00 -0500",
        "20240315140500",
        "1710511500",
        "1710511500000",
        "1710511500000000000",
        "1.7105115E9",
    ],
)
def test_one_moment_in_many_spellings(write, cell):
    assert times(write(f"time;value\n{cell};1\n")) == pytest.approx([MOMENT], abs=1e-5, rel=0)


@pytest.mark.parametrize(
    "text",
    [
        "Date;Time;value\n15.03.2024;14:05;1\n",
        "date;time;value\n2024-03-15;1405;1\n",
        "Uhrzeit;Datum;value\n14:05:00;2024-03-15;1\n",
        "Zeitpunkt;value\n2024-03-15 14:05;1\n",
        "date;timestamp;value\n2024-03-15;1710511500;1\n",
        "time (h);value\n475142.0833333333;1\n",
    ],
)
def test_times_are_found_by_heading_or_by_content(write, text):
    assert times(write(text)) == pytest.approx([MOMENT], abs=1e-5, rel=0)


def test_a_later_date_or_the_user_settles_the_order_of_day_and_month(write):
    first = "time,value\n01/02/2024,1\n"
    january, february = (datetime(2024, *day, tzinfo=UTC).timestamp() for day in ((1, 2), (2, 1)))
    assert times(write(first + "01/02/2024,1\n" * 200 + "13/02/2024,1\n"))[0] == february
    assert times(write(first + "01/13/2024,1\n"))[0] == january
    assert times(write(first), time_format="month-first") == [january]


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        (["01/02/2024"], "day or the month first"),
        (["45356.5"], "spreadsheet's count of days"),
        (["1710511500", "1710511500000"], "in milliseconds, but the first one is in seconds"),
        (["2024-03-15 14:05", "2024-03-15 14:05Z"], "with a time zone"),
        (["23:59", "00:01"], "midnight"),
        (["2024-02-30"], "not a time"),
        (["1", ""], "time is missing"),
    ],
)
def test_doubtful_times_are_refused(write, cells, message):
    path = write("time,value\n" + "".join(f"{cell},1\n" for cell in cells))
    with pytest.raises(InputError, match=f"line {len(cells) + 1}: .*{message}"):
        times(path)


@pytest.mark.parametrize(
    ("delimiter", "cells", "values"),
    [
        (",", ["1.234"], [1.234]),
        (";", ["1,234"], [1.234]),
        (";", ["1.234", "2,5"], [1234, 2.5]),
        (";", ["1,234", "2.5"], [1234, 2.5]),
        (";", ["1.234", *["1"] * 200, "2.5"], [1.234, *[1] * 200, 2.5]),
        (",", ['"1,234.5"', "1'000", "1 000", "1.5D+02", "+.5"], [1234.5, 1000, 1000, 150, 0.5]),
    ],
)
def test_the_file_shows_its_decimal_mark(write, delimiter, cells, values):
    table = Table(write("".join(f"p{delimiter}{cell}\n" for cell in ["value", *cells])), ["value"])
    assert [table.number(row, 1) for row in table] == values


@pytest.mark.parametrize("cell", ["1_000", "0x10", "12 34", "1.2.3", "10²", "5%", "1-", "TRUE"])
def test_what_only_resembles_a_number_is_refused(write, cell):
    table = Table(write(f"name;value\np;{cell}\n"), ["value"])
    with pytest.raises(InputError, match="line 2, column 'value'"):
        table.number(next(iter(table)), 1)


def test_a_workbook_of_several_sheets_needs_one_named(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["notes"])
    for row in (["time", "value"], [datetime(2024, 3, 15, 14, 5), 1]):
        (book["May"] if "May" in book else book.create_sheet("May")).append(row)
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match="sheets Sheet and May"):
        Table(tmp_path / "book.xlsx")
    assert times(tmp_path / "book.xlsx#May") == [MOMENT]


def test_a_typed_decimal_comma_cannot_turn_a_stored_number_into_thousands(write):
    table = Table(write(workbook([["value"], ["1.234"], ["2,5"]])), ["value"])
    stored, typed = table
    assert table.number(stored, 0) == 1.234
    with pytest.raises(InputError, match=r"line 3.* decimal point"):
        table.number(typed, 0)


def test_a_formula_without_its_result_is_no_missing_value(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["p", "=1+1"])
    book.save(tmp_path / "book.xlsx")
    with pytest.raises(InputError, match=r"^\S+book.xlsx, line 1: a formula has no stored result"):
        Table(tmp_path / "book.xlsx")


def test_workers_can_read_tables_without_the_heavy_libraries():
    program = "import sys, truemean.files.table; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"scipy", "pyarrow", "openpyxl"} & set(loaded)
