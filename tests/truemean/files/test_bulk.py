"""The fast reader against the row-by-row one: the same readings, or the same error."""

from unittest.mock import patch

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from truemean import InputError
from truemean.files import readings, table_readings
from truemean.files.bulk import Bulk

SENSORS = ["a", "b c", "é"]
ODD = [
    *["", " ", "NA", "nan", "-nan", "nan(1)", "inf", "1e999", "1_0", "0x1", "1.", ".5", "+1", "1e"],
    *["1.234", "1,234", "1,5", "2.5", "1 000", "−1", '"1"', '"1"2', '"', '""', ' "a"', '"a\nb"'],
    *["A", "z", " a", "\ufeffa", "Total", "a\xa0", "\0", "\x0c", "1\n", "1;", "1,", "1\t", "```"],
    *["2024-01-01", "2024-01-01T00:00Z", "2024-01-01 10", "1700000000000", "0", "23:00", "value"],
    *["Max", " min", "P95", "5%", "unavailable", "Unknown", "# x", "#", "1 W", "-"],
]
TIMES = {
    "seconds": lambda k: f"{1700000000 + k}",
    "iso": lambda k: f"2024-01-{k + 1:02}T10:00:00.25",
    "zoned": lambda k: f"2024-01-{k + 1:02}T10:00:00+01:00",
    "spelt": lambda k: f"{k // 2 + 13}/01/2024",
    "clock": lambda k: f"{2 * k}:00",
}


def table(wide, times, mark):
    values = [f"{k}{mark}5" if mark else str(k) for k in range(10)]
    if wide:
        return [["time", "a", "é"], *([TIMES[times](k), v, v] for k, v in enumerate(values))]
    rows = ([TIMES[times](k), "aé"[k % 2], v, "x"] for k, v in enumerate(values))
    return [["time", "sensor", "value", "note"], *rows]


def outcome(path, timed, first_block, block=readings.BLOCK):
    with patch.multiple(readings, FIRST_BLOCK=first_block, BLOCK=block):
        try:
            batches = [
                batch[: 2 + timed] for batch in readings.Readings(path, SENSORS, timed=timed)
            ]
        except InputError as error:
            return str(error)
    return [np.concatenate(part).tolist() for part in zip(*batches, strict=True)]


@settings(max_examples=300)
@given(
    wide=st.booleans(),
    timed=st.booleans(),
    times=st.sampled_from(list(TIMES)),
    form=st.sampled_from([(",", "."), (",", ""), (";", ","), (";", ""), ("\t", "."), (" ", ".")]),
    after=st.sampled_from([0, 0, 1]),
    edits=st.lists(
        st.tuples(st.integers(2, 10), st.integers(0, 3), st.sampled_from(ODD)), max_size=2
    ),
    block=st.sampled_from([2, 60, 1000]),
)
@pytest.mark.trial
def test_bulk_agrees_with_rows(tmp_path_factory, wide, timed, times, form, after, edits, block):
    delimiter, mark = form
    rows = [row + [""] * after for row in table(wide, times, mark)]
    for line, column, cell in edits:
        rows[line][column % len(rows[line])] = cell
    path = tmp_path_factory.getbasetemp() / "bulk.csv"
    path.write_text("".join(delimiter.join(row) + "\n" for row in rows), encoding="utf-8")
    assert outcome(path, timed, 1, block) == outcome(path, timed, 10_000)


@pytest.mark.parametrize("times", TIMES)
@pytest.mark.parametrize("wide", [False, True])
@pytest.mark.parametrize(
    ("delimiter", "mark", "quote"), [(",", ".", '"'), (";", ",", ""), ("  ", "", "")]
)
def test_ordinary_files_are_read_in_bulk(write, wide, times, delimiter, mark, quote):
    rows = table(wide, times, mark)
    rows[5][2] = "NA"
    path = write("".join(delimiter.join(quote + s + quote for s in row) + "\r\n" for row in rows))
    results, read = [], Bulk.read
    with patch.object(Bulk, "read", lambda *args: results.append(read(*args)) or results[-1]):
        assert outcome(path, True, 1) == outcome(path, True, 10_000)
    assert [len(batch.values) for batch in results] == [17 if wide else 8]


def test_a_machine_without_arrow_reads_the_same(write):
    path = write("sensor,value\na,1\nb c,2\né,3\n")
    with (
        patch.object(table_readings, "find_spec", return_value=None),
        patch.object(Bulk, "read", None),
    ):
        assert outcome(path, False, 1) == [[0, 1, 2], [1, 2, 3]]
