import time

import openpyxl
import pytest

from tests.support.worker import plain
from truemean.errors import InputError
from worker_service.sources.replay import Replay


@pytest.fixture
def recording(tmp_path):
    def write(text, encoding="utf-8"):
        (tmp_path / "readings.csv").write_bytes(text.encode(encoding))
        return tmp_path / "readings.csv"

    return write


def replayed(path, sensor="p2", **settings):
    return [each for batch in Replay(path, sensor, **settings).read() for each in plain(batch)]


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("sensor,value\np1,9\np2,1.5\np2,NA\nP2,2", {}),
        ("Monday's run\n\nTime;Station;Pressure (Pa)\n1;p2;1,5\n1;p1;9\n2;p2;2", {}),
        ("time,sensor,rh,temp\n1,p2,9,1.5\n2,p1,9,9\n2,p2,9,2", {"column": "temp"}),
        ("probe,temp\np1,9\np2,1.5\np2,2", {}),
        ("p1,9\np2,1.5\np2,2", {}),
        ("p1,9,9\np2,1.5,9\np2,2,9", {"column": "2"}),
        ("time,p1,p2\n1,9,1.5\n2,9,\n3,9,2\nTotal,27,3.5", {}),
        ("time,temp\n1,1.5\n2,2", {"sensor": None}),
        ("1.5\n2\n", {"sensor": None}),
        ("value\n1,500\n2", {"decimal_comma": True}),
    ],
)
def test_each_layout_gives_this_sensors_readings(recording, text, settings):
    assert replayed(recording(text), **settings) == [1.5, 2]


def test_a_workbook_is_a_recording(tmp_path):
    book = openpyxl.Workbook()
    for row in (["p1", "p2"], [9, 1.5], [9], [9, 2]):
        book.active.append(row)
    book.save(tmp_path / "readings.xlsx")
    assert replayed(tmp_path / "readings.xlsx") == [1.5, 2]


def test_a_bad_row_is_reported_and_the_rest_is_sent(recording):
    assert replayed(recording("sensor,value\np2,1\np2,ERR\np2,2,5\np1,ERR\np2,3")) == [
        1,
        "line 3, column 'value': 'ERR' is not a number.",
        "line 4: 3 cells, but the header has 2.",
        3,
    ]


@pytest.mark.parametrize(
    ("text", "settings", "message"),
    [
        ("sensor,value\np22,1", {}, "no row of 'p2'. Did you mean 'p22'"),
        ("sensor,value\np2,1", {"sensor": None}, "give --sensor"),
        ("time,p1,p22\n1,2,3", {}, "give --column.*Did you mean 'p22'"),
        ("a,b\n1,2", {"column": "3"}, "columns 1 to 2"),
        ("a,temp\n1,2", {"column": "tmep"}, "no column is headed 'tmep'"),
        ("sensor\tvalue\np2\t1,234", {}, "line 2.*--decimal-comma"),
        ("value\n1", {"speed": 1}, "no column of times"),
        ("time,value\n1,1", {"speed": 0}, "above zero"),
        ("sensor,value\np1,1\np2,", {}, "no reading in column 2"),
        ("", {}, "is empty"),
    ],
)
def test_what_cannot_be_replayed_is_refused_with_the_cause(recording, text, settings, message):
    with pytest.raises(InputError, match=message):
        replayed(recording(text), **settings)


def test_the_pace_counts_from_the_first_row_of_any_sensor(recording, monkeypatch):
    waits = []
    monkeypatch.setattr("worker_service.sources.replay.time", clock := type(time)("time"))
    clock.monotonic, clock.sleep = lambda: sum(waits), waits.append
    rows = ["12:00:00,p1,9", "12:00:10,p2,1", "12:00:05,p2,2", "12:01:10,p2,3"]
    path = recording("time,sensor,value\n" + "".join(f"2024-01-31 {row}\n" for row in rows))
    sent = [(sum(waits), *batch) for batch in Replay(path, "p2", speed=10).read()]
    assert sent == [(1, 1), (1, 2), (7, 3)]
