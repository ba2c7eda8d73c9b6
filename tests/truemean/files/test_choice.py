"""Which columns and rows are the readings: beyond doubt, or asked, or chosen."""

import pytest

from truemean import InputError

PQ = [("p", 7), ("q", 8)]
NOON = 1_717_243_200  # on 1 June 2024


@pytest.mark.parametrize("timed", [False, "optional", True])
@pytest.mark.parametrize(
    "text",
    [
        "time,p,q\n2024-06-01,7,8\n\nMin,7,8\nMax,7,8\nStdDev,0,0\nCount,1,1\n",
        "time,p,q\n1,7,\nTotal,7,0\n2,,8\nP95,7,8\n",
        "time,p,q\n1,7,\n2,,8\n\n,7,8\n",
        "time,p,q\n1,7,8\nEnd of export\n# 2 channels, 1 row\n",
        "time,p,q\n,°C,°C\nSerial,4711,4712\n2024-06-01,7,8\n",
        "Wann,p,q\nSeriennummer,4711,4712\n2024-06-01,7,8\n",
        "time,p,q\n,4711,4712\n2024-06-01,7,8\n",
        "Logger,4711,4712\ntime,p,q\n2024-06-01,7,8\n",
        "p,q\ndeg C,deg C\n7,8\n",
        "time,sensor,value\n,,kPa\n1,p,7\n1,q,8\nHighest,q,8\n,Mean,7.5\n",
        "sensor,value\np,7\nq,8\nAverage,7.5\n",
    ],
)
def test_rows_that_are_not_readings_are_left_out_with_a_note(read, text, timed):
    for sensors in ("pq", None):
        assert [reading[:2] for reading in read(text, sensors, timed=timed)] == PQ
        assert "of other than readings" in read.notes or text.startswith("Logger")


@pytest.mark.parametrize("text", [",p,q\n0,7,\n1,,8\n75%,7,8\n", "p,q,of\n7,,\n,8,\n7,8,max\n"])
def test_a_summary_is_known_without_times(read, text):
    assert read(text) == PQ


def test_a_row_that_only_lacks_its_time_is_kept_with_a_note(read):
    assert read("time,p,q\n1,7,\n,,8\n") == PQ
    assert "line 3" in read.notes


def test_a_sensor_may_be_named_like_a_summary(read):
    assert read("sensor,value\np,7\nMax,8\n", ["p", "Max"]) == [("p", 7), ("Max", 8)]


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("sensor,T,RH\np,7,40\nq,8,41\n", "T"),
        ("sensor,t,rh\np,7,40\nq,8,41\n", "t"),
        ("sensor,x,y,level\np,0,3,7\nq,1,3,8\n", "level"),
        ("sensor_id;kind;timestamp;P1;P2\np;SDS;2024-06-01;7;2\nq;SDS;2024-06-01;8;3\n", "p1"),
        ("p,3,7\nq,3,8\n", 3),
    ],
)
def test_a_column_of_values_is_never_guessed(read, text, column):
    with pytest.raises(InputError, match=r"line 1: .*value_column="):
        read(text)
    assert read(text, value_column=column) == PQ


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("sensor,value,updated_ts\np,7,1717243200.0\n", NOON),
        ("time,timestamp,p\n0.25,1717243200,7\n", NOON),
        ("date,hour,p\n2024-06-01,12,7\n", NOON),
        ("date,hour,p\n2024-06-01,9,7\n", NOON - 3 * 3600),
        ("date,hour,p\n,-,-\n2024-06-01,9.0,7\n", NOON - 3 * 3600),
        ("date,time,p\n2024-06-01,9,7\n", NOON - 3 * 3600),
        ("date,hour,p\n2024-06-01 00:00:00,12,7\n", NOON),
        ("date,hour,p\n20240531,24,7\n", NOON - 12 * 3600),
        ("date,hour,p\n2024-06-01,930,7\n", NOON - 9000),
        ("Datum,Stunde,p\n01.06.2024,12:00,7\n", NOON),
        ("date,hour,minute,p\n2024-06-01,12,5,7\n", NOON + 300),
        ("year,month,day,hour,p\n2024,6,1,12,7\n", NOON),
        ("year,month,day,time,p\n2024,6,1,12:00,7\n", NOON),
        ("t,sensor,level\n0,p,7\n", 0),
    ],
)
def test_times_that_are_beyond_doubt(read, text, time):
    assert read(text, "p", timed=True) == read(text, None, timed=True) == [("p", 7, time)]


@pytest.mark.parametrize(
    "text",
    [
        "sensor,value,T\np,7,21.5\n",
        "sensor,value,begin,end\np,7,2024-06-01,2024-06-02\n",
    ],
)
def test_a_column_of_times_is_never_guessed(read, text):
    with pytest.raises(InputError, match="time_column="):
        read(text, timed=True)
    assert read(text, timed="optional") == read(text, timed=True, time_column="none") == PQ[:1]


def test_a_column_is_no_hour_if_its_cells_are_not(read):
    assert read("date,sensor,hr\n2024-06-01,p,72\n") == [("p", 72)]


def test_columns_are_chosen_by_name(read):
    text = "from,to,level,on,slot\np,q,7,2024-06-01,12\nq,p,8,2024-06-01,13\n"
    chosen = {"sensor_column": "to", "value_column": "level", "time_column": ["on", "slot"]}
    for sensors in ("pq", None):
        assert read(text, sensors, timed=True, **chosen) == [("q", 7, NOON), ("p", 8, NOON + 3600)]
    assert read("time,p,volts,q\n1,7,12,8\n", None, value_column=["p", "q"]) == PQ
    assert read("p (%),p (K)\n40,7\n", value_column="p (K)") == PQ[:1]
    with pytest.raises(InputError, match="Should 'level' be 'levle'"):
        read(text, sensor_column="to", value_column="levle")
    with pytest.raises(TypeError, match="Did you mean 'where'"):
        read(text, were={})


def test_sensors_that_the_problem_lacks_are_passed_over_on_request(read):
    for text in ("sensor,value\np,7\nr,3\ndoor,open\nq,8\n", "p,r,q\n7,3,8\n"):
        with pytest.raises(InputError, match=r"'r'.*skip_unknown=True"):
            read(text, "pqz")
        assert read(text, "pqz", skip_unknown=True) == PQ
        assert "'r'" in read.notes


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("time,sensor,field,value\n1,p,warm,7\n1,q,warm,8\n2,p,wet,40\n", "field"),
        ("time,sensor,Art,value\n1,p,warm,7\n1,q,warm,8\n1,p,wet,40\n", "Art"),
        ("sensor,Art,value\np,warm,7\np,wet,40\nq,warm,8\nq,wet,41\n", "Art"),
        ("time,Art,p,q\n1,warm,7,8\n1,wet,40,41\n", "Art"),
    ],
)
def test_several_quantities_are_not_pooled_unasked(read, text, column):
    with pytest.raises(InputError, match=f"'warm' and 'wet' under '{column}'.*where="):
        read(text)
    assert read(text, where={column: "Warm"}) == read(text, None, where={column: "warm"}) == PQ
    assert read(text, where={column: "*"}) == read(text, where={column: ["warm", "wet"]})
    with pytest.raises(InputError, match=r"no readings.*'warm'"):
        read(text, where={column: "hot"})


def test_a_label_that_changes_with_time_is_only_noted(read):
    assert len(read("time,sensor,crew,value\n1,p,Ann,7\n1,q,Ann,8\n2,p,Bob,7\n")) == 3
    assert "'Ann' and 'Bob' under 'crew'" in read.notes
    assert read("sensor,unit,value\np,V,7\nq,A,8\n") == PQ


def test_without_a_problem_a_column_of_names_is_not_overlooked(read):
    text = "time,room,level\n1,p,7\n2,q,8\n"
    with pytest.raises(InputError, match=r"'room' may name the sensors.*sensor_column="):
        read(text, None)
    assert read(text, None, sensor_column="room") == PQ


@pytest.mark.parametrize(
    ("days", "apart"),
    [(["30/04/24", "01/05/24"], 1), (["4/30/24", "5/1/24"], 1), (["99/04/30", "99/05/02"], 2)],
)
def test_the_dates_show_where_a_two_digit_year_is(read, days, apart):
    first, second = read("time,p\n" + "".join(f"{day},7\n" for day in days), timed=True)
    assert second[2] - first[2] == apart * 86400


def test_a_two_digit_year_is_otherwise_asked_about(read):
    text = "time,p\n24/05/31 12:00,7\n24/06/01 12:00,8\n"
    with pytest.raises(InputError, match=r"line 2: .*year first or last.*time_format="):
        read(text, timed=True)
    assert read(text, timed=True, time_format="year-first")[1] == ("p", 8, NOON)
    read("time,p\n24/05/31,7\n", timed=True)
    assert "for the year" in read.notes


def test_optional_times_that_cannot_be_read_cost_no_reading(read):
    found = read("time,p\n" + "1717243200,7\n" * 9 + "2024-13-45,8\n" * 9, timed="optional")
    assert [reading[1] for reading in found] == [7] * 9 + [8] * 9
    assert read.notes.count("line 11") == 1
    assert read("time,p,q\nMonday,7,8\n", timed="optional") == PQ


def test_a_footer_does_not_make_times_of_day_pass_midnight(read):
    assert len(read("time,p\n1:00,7\n2:00,7\n20:00,7\nMax,7\n", timed=True)) == 3
