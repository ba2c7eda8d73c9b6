import tracemalloc

import numpy as np
import pytest

from tests.support.spellings import SPELLINGS
from truemean import InputError
from truemean.files import readings
from truemean.files.readings import Readings

SENSORS = ["Zürich", "hall", "attic"]
UNNAMED = ["s1", "s2", "s3"]
DAY, NEXT = "1970-01-02T00:00:00", "1970-01-03T00:00:00"
CLEAN = [(0, 21.5, 86400), (1, 1019.25, 86400), (2, -3, 86400), (0, 22, 172800), (2, 0.125, 172800)]
FORMS = {
    "long": [
        ["Sensor", "VALUE", "time"],
        ["Zürich", "21.5", DAY],
        ["hall", "1019.25", DAY],
        ["attic", "-3", DAY],
        ["Zürich", "22", NEXT],
        ["hall", "", NEXT],
        ["ATTIC", "0.125", NEXT],
    ],
    "wide": [
        ["Time", "Zürich", "Hall(hPa)", "attic"],
        [DAY, "21.5", "1019.25", "-3"],
        [NEXT, "22", "N/A", "0.125"],
    ],
}


def read(path, sensors=SENSORS, **options):
    """Each reading's row and value, and its time if that was read."""
    return [
        reading
        for batch in Readings(path, sensors, **options)
        for reading in zip(*(part.tolist() for part in batch if part is not None), strict=True)
    ]


@pytest.mark.parametrize("first_block", [readings.FIRST_BLOCK, 1], ids=["by rows", "in bulk"])
@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("spelling", SPELLINGS)
def test_every_spelling_gives_the_clean_readings(write, monkeypatch, spelling, form, first_block):
    monkeypatch.setattr(readings, "FIRST_BLOCK", first_block)
    assert read(write(SPELLINGS[spelling](FORMS[form])), timed=True) == CLEAN


@pytest.mark.parametrize(
    "text",
    [
        "hall,5\nattic,6\n",
        "hall,5\nhall,NA\nhall,-nan(ind)\nattic,6\n",
        "2024-01-01,hall,5\n2024-01-01,hall,\n2024-01-02,attic,6\n",
        "Raum;Wert\nhall;5\nZürich;NA\nattic;6\n",
        "station,pressure,timestamp\nhall,5,1\nattic,6,2\n",
        ",sensor,value\n0,hall,5\n1,attic,6\n",
        "id,sensor,from,to,value\n1,hall,hall,attic,5\n2,attic,attic,hall,6\n",
        "sensor,value\nhall,5\n\ufeffsensor,value\nattic,6\n",
        "Sensor,hall\nVersion,2\n\ntime,sensor,value\n1,hall,5\n2,attic,6\n",
        "time,sensor,value\n01/02/2024,hall,5\n,,\n01/02/2024,attic,6\n",
        ",hall,attic\n0,5,6\n",
        "round,hall,attic,remark\n1,5,6,windy\n",
        "attic,hall\n,5\n6,\n",
    ],
)
def test_layouts(write, text):
    assert read(write(text)) == [(1, 5), (2, 6)]


@pytest.mark.parametrize(
    "text",
    ["sensor,value\n2,5\n3,6\n", "1,2,3\n,5,6\n", "time,2,3\n1,5,6\n", "Zeit,id,y\n1,2,5\n1,3,6\n"],
)
def test_sensors_may_be_named_by_numbers(write, text):
    assert read(write(text), ["1", "2", "3"]) == [(1, 5), (2, 6)]


def test_sensors_may_be_named_like_headings(write):
    assert read(write("t,value\n5,6\n"), ["t", "value"], timed=True) == [(0, 5), (1, 6)]
    assert read(write("sensor,value\nt,5\nvalue,6\n"), ["t", "value"]) == [(0, 5), (1, 6)]


@pytest.mark.parametrize("encoding", ["cp1251", "gbk", "utf-8"])
def test_the_problems_names_settle_the_code_page(write, encoding):
    assert read(write("sensor,value\nКухня,5\n".encode(encoding)), ["p", "Кухня"]) == [(1, 5)]


@pytest.mark.parametrize("text", ["4\n5\n6\n", "y\n4\n5\n6\n", "4 5 6\n"])
def test_position_counts_only_where_the_sensors_have_no_names(write, text):
    assert read(write(text), UNNAMED) == [(0, 4), (1, 5), (2, 6)]
    with pytest.raises(InputError, match="line 1: no column is headed 'sensor'"):
        read(write(text))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("sensor,value\nhall,1\natic,2\n", "line 3: no sensor is named 'atic'. .* 'attic'"),
        ("atic,2\n", "line 1: no sensor is named 'atic'. .* 'attic'"),
        ("hall,atic\n1,2\n", "line 1: no sensor is named 'atic'. .* 'attic'"),
        ("hall,atic\n1,\n", "line 1: no sensor is named 'atic'"),
        ("time,hal\n1,2\n", "line 1: no column is headed 'sensor'.* mean 'hall'"),
        ("hall,,attic\n1,2,3\n", "line 1: column 2 has no name"),
        ("hall,Hall\n1,2\n", "line 1: more than one column is headed 'hall'"),
        ("sensor,valeu,lat\nhall,1,2\n", "line 1: .* Should 'valeu' be 'value'"),
        ("sensor,value,tmie\nhall,1,2\n", "line 1: .* Should 'tmie' be 'time'"),
        ("hall,1,2\n", "line 1: add a header"),
        ("sensor,value\nhall,1\n,2\n", "line 3: the sensor's name is missing"),
        ("sensor,value\nhall,1\nhall,2,5\nhall,1\n", "line 3: 3 cells, but the header has 2"),
        ("sensor,value\nhall,1\nhall\n", "line 3: 1 cell, but"),
        ("sensor,value\nhall,#DIV/0!\n", "line 2, column 'value': '#DIV/0!' is not a number"),
        ("time,hall,of\n1,5,\n2,6,\n2,11,Total\n", "line 4: 'Total' sums up"),
        ("hall,5\nsensor,value\nattic,6\n", "line 1: a reading stands above the header"),
        ("time,sensor,value\n1,hall,5\n,hall,6\n", "line 3: the time is missing"),
        ("sensor,value\n", "holds no readings"),
        ("sensor,value\nhall,NA\n", "holds no readings"),
    ],
)
def test_what_cannot_be_read_surely_is_refused_with_its_place(write, text, message):
    with pytest.raises(InputError, match=f"file.csv.*{message}"):
        read(write(text), timed=True)


@pytest.mark.parametrize("text", ["4\n5\n", "4\n5\n6\n7\n", "0,1,2\n4,5,6\n", "4,5\n6,7\n"])
def test_readings_without_names_must_fit_the_sensors_exactly(write, text):
    with pytest.raises(InputError, match="sensor"):
        read(write(text), UNNAMED)


def test_columns_that_are_left_out_are_reported(write):
    file = Readings(write("time,hall,cellar\n1,2,3\n"), ["hall"])
    assert file.notes == [f"{file.path}: left out the column 'cellar'."]


def test_an_arrays_sensors_lie_along_the_side_that_has_their_number(tmp_path):
    path, grid = tmp_path / "y.npy", np.array([[1, 2, 3], [4, np.nan, 6]])
    for array in (grid, grid.T):
        np.save(path, array)
        assert read(path) == [(0, 1), (1, 2), (2, 3), (0, 4), (2, 6)]
    for array, message in ((np.eye(3), "square"), (np.ones(4), "3 sensors")):
        np.save(path, array)
        with pytest.raises(InputError, match=message):
            read(path)


@pytest.mark.parametrize("line", ["hall,1.5\n", "hall,−1.5\n"], ids=["in bulk", "by rows"])
def test_memory_does_not_grow_with_the_file(write, monkeypatch, line):
    monkeypatch.setattr(readings, "FIRST_BLOCK", 1000)
    monkeypatch.setattr(readings, "BLOCK", 10_000)

    def peak(count):
        file = Readings(write("sensor,value\n" + line * count), SENSORS)
        tracemalloc.start()
        try:
            assert sum(len(batch.values) for batch in file) == count
            assert file.done == 1
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    peak(2_000)  # loads the libraries
    assert peak(16_000) < 1.5 * peak(4_000)
