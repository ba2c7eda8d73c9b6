"""Files as other programs write them."""

import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pytest

from truemean import InputError
from truemean.files import parquet, table_readings
from truemean.files.matrices import read_matrix

NOON = 1_717_243_200  # on 1 June 2024
CLEAN = [("p", 7.5, NOON), ("q", 8.25, NOON), ("p", 7, NOON + 60)]
PLAIN = "time,p,q\n2024-06-01 12:00,7.5,8.25\n2024-06-01 12:01,7,\n"

HOME_ASSISTANT = """entity_id,state,last_changed
p,7.5,2024-06-01T12:00:00.000Z
q,unknown,2024-06-01T11:59:00.000Z
q,8.25,2024-06-01T12:00:00.000Z
p,unavailable,2024-06-01T12:00:30.000Z
p,7,2024-06-01T12:01:00.000Z
"""
TOA5 = """"TOA5","Mast","CR300","77","CR300.Std.10","CPU:mast.CR300","512","Minute"
"TIMESTAMP","RECORD","p","q"
"TS","RN","m/s","m/s"
"","","Smp","Smp"
"2024-06-01 12:00:00",41,7.5,8.25
"2024-06-01 12:01:00",42,7,"NAN"
"""
GRAFANA = '"Time","p","q"\n2024-06-01 12:00:00,7.50 °C,8.25 °C\n2024-06-01 12:01:00,7 °C,\n'
GRAFANA_ROWS = "Series;Time;Value\np;1717243200000;7.5\nq;1717243200000;8.25\np;1717243260000;7\n"


def flux(*rows, tags="sensor", default="_result"):
    more = tags.count(",") + 1
    return (
        f"#group,false,false,false,false,true{',true' * more}\n"
        f"#datatype,string,long,dateTime:RFC3339,double,string{',string' * more}\n"
        f"#default,{default},,,,{',' * more}\n,result,table,_time,_value,_field,{tags}\n"
        + "".join(f",,0,2024-06-01T12:0{row}\n" for row in rows)
        + "\n"
    )


def lvm(*segments, columns="One"):
    head = f"LabVIEW Measurement\t\nWriter_Version\t2\nX_Columns\t{columns}\n***End_of_Header***\n"
    return head + "".join(segments)


def segment(minute, *rows, gap="\t"):
    keys = {"Date": "2024/06/01", "Time": f"12:0{minute}:00,0", "X0": minute * 60, "Delta_X": 60}
    head = "".join(f"{key}\t{value}{gap}{value}\t\n" for key, value in keys.items())
    names = "p\tq" if gap == "\t" else "p\tX_Value\tq"
    table = "".join(f"{row}\n" for row in (f"X_Value\t{names}\tComment", *rows))
    return f"\t\nChannels\t2\n{head}***End_of_Header***\n{table}"


TIMES = pd.to_datetime([NOON, NOON, NOON + 60], unit="s", utc=True).tz_convert("Asia/Tokyo")
LONG = pd.DataFrame({"sensor": pd.Categorical(list("pqp")), "value": [7.5, 8.25, 7]}, TIMES)
EXPORTS = {
    "Home Assistant": HOME_ASSISTANT,
    "TOA5": TOA5,
    "Grafana": GRAFANA,
    "Grafana, series as rows": GRAFANA_ROWS,
    "InfluxDB": flux("0:00Z,7.5,t,p", "0:00Z,8.25,t,q") + flux("1:00Z,7,t,p"),
    "InfluxDB, tables that differ": flux("0:00Z,7.5,t,p")
    + flux("0:00Z,8.25,t,roof,q", "1:00Z,7,t,roof,p", tags="place,sensor"),
    "LabVIEW": lvm(segment(0, "0,0\t7,5\t8,250\tstart", "60,0\t7")),
    "LabVIEW, in segments": lvm(segment(0, "0\t7.5\t8.25"), segment(1, "60\t7\tNaN")),
    "LabVIEW, with commas": lvm(segment(0, "0\t7.5\t8.25", "60\t7"))
    .replace(",", ".")
    .replace("\t", ","),
    "LabVIEW, no x": lvm(segment(0, "\t7.5\t8.25", "\t7"), columns="No"),
    "LabVIEW, an x each": lvm(segment(0, "0\t7.5\t0\t8.25", "60\t7", gap="\t\t"), columns="Multi"),
    "gzip": gzip.compress(PLAIN.encode()),
    "gzip of UTF-16": gzip.compress(PLAIN.encode("utf-16")),
    "Parquet": LONG.to_parquet(),
    "Parquet, wide": LONG.pivot(columns="sensor", values="value")
    .set_axis(["p", "q"], axis=1)
    .astype("float32")
    .to_parquet(),
}


@pytest.mark.parametrize("sensors", ["pq", None])
@pytest.mark.parametrize("export", EXPORTS)
def test_an_export_gives_the_plain_files_readings(read, export, sensors):
    assert read(EXPORTS[export], sensors, timed=True) == CLEAN


@pytest.mark.parametrize(
    "form",
    [
        {"header": "time,p,q", "delimiter": ","},
        {"header": "time p q"},
        {"header": "A run\ntime, p, q", "footer": "the end"},
        {"header": "time;p;q", "delimiter": ";", "comments": "#"},
    ],
)
def test_savetxt_writes_its_header_as_a_comment(read, form):
    np.savetxt(file := io.BytesIO(), [[NOON, 7.5, 8.25], [NOON + 60, 7, np.nan]], **form)
    assert read(file.getvalue(), timed=True) == read(file.getvalue(), None, timed=True) == CLEAN


def test_savetxt_may_begin_with_a_row_of_gaps(read):
    assert read("# p q\nnan nan\n7 8\n") == [("p", 7), ("q", 8)]


def test_a_comment_that_names_no_sensor_is_no_header(read):
    assert read("# first try\n7 8\n", ["s1", "s2"]) == [("s1", 7), ("s2", 8)]


def test_influx_fields_and_results_are_not_pooled(read):
    fields = flux("0:00Z,40,humidity,p") + flux("0:00Z,7.5,temperature,p")
    with pytest.raises(InputError, match=r"line 11: .*'_field'"):
        read(fields)
    assert read(fields, where={"_field": "temperature"}) == [("p", 7.5)]
    with pytest.raises(InputError, match="'low' and 'high' under 'result'"):
        read(flux("0:00Z,7,t,p", default="low") + flux("0:00Z,9,t,p", default="high"))
    with pytest.raises(InputError, match="ended in an error"):
        read(flux("0:00Z,7,t,p") + ",error,reference\n,out of memory,576\n")


def test_multiples_of_a_unit_are_converted_and_other_units_refused(read):
    assert read("p,q\n950 W,1.25 kW\n2 kW,\n") == [("p", 950), ("q", 1250), ("p", 2000)]
    assert "converted 'kW' to 'W'" in read.notes
    assert read("p;q\n7,5%;8%\n") == [("p", 7.5), ("q", 8)]
    for first, second in (("7 °C", "45 °F"), ("950", "1.2 K"), ("2 Mil", "3 Mil")):
        with pytest.raises(InputError, match=r"line \d, column 'p': .*unformatted"):
            read(f"time,p\n1,{first}\n2,{second}\n")


def test_parquet_durations_and_odd_columns(read):
    frame = pd.DataFrame({"time": pd.to_timedelta([1500], "ms"), "p": [1.234], "tags": [["x"]]})
    assert read(frame.to_parquet(), timed=True) == [("p", 1.234, 1.5)]


def test_parquet_is_refused_without_arrow_or_when_damaged(read, monkeypatch):
    with pytest.raises(InputError, match="not readable Parquet"):
        read(EXPORTS["Parquet"][:-9])
    monkeypatch.setattr(parquet, "find_spec", lambda _: None)
    with pytest.raises(InputError, match=r"needs pyarrow: pip install 'truemean\[arrow\]'"):
        read(EXPORTS["Parquet"])


def test_a_gzip_file_that_is_cut_short_is_refused(read):
    with pytest.raises(InputError, match="cut short"):
        read(gzip.compress(PLAIN.encode() * 999)[:-9])


def zipped(name):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as archive:
        archive.writestr(name, PLAIN)
    return file.getvalue()


FOREIGN = {
    "xz": lzma.compress(PLAIN.encode()),
    "bzip2": bz2.compress(PLAIN.encode()),
    "zip archive": zipped("readings.csv"),
    "OpenDocument": zipped("content.xml"),
    "HDF5": b"\x89HDF\r\n\x1a\n",
    "SQLite": b"SQLite format 3\0",
    "JSON": '[{"sensor": "p", "value": 7}]',
    "XML": '<?xml version="1.0"?>\n<p>7</p>',
    "line protocol": "air,sensor=p level=7 1717243200000000000\n",
    "Parquet, inside gzip": gzip.compress(EXPORTS["Parquet"]),
}


@pytest.mark.parametrize("name", FOREIGN)
def test_any_other_format_is_refused_by_name(read, write, name):
    for reader in (read, lambda content: read_matrix(write(content))):
        with pytest.raises(InputError, match=f"file.csv is [^.]*{name}.*CSV.*xlsx and Parquet"):
            reader(FOREIGN[name])


@pytest.mark.parametrize(
    "text",
    [
        "sensor,x,Remarks\np,1,new cable\nq,2,\n",
        "sensor,x,Notes\np,1\nq,2\n",
        "sensor,place,x\np,roof,1\nq,cellar,2\n",
    ],
)
def test_a_matrix_may_have_a_column_of_remarks(write, text):
    with pytest.warns(UserWarning, match="as remarks"):
        matrix = read_matrix(write(text))
    assert (matrix.values.toarray().tolist(), matrix.columns) == ([[1], [2]], ["x"])


def test_a_column_of_ticks_is_no_remark(write):
    with pytest.raises(InputError, match="'TRUE' is not a number"):
        read_matrix(write("sensor,x,y\np,1,TRUE\nq,2,FALSE\n"))


def test_a_matrix_may_be_gzipped_or_parquet(write):
    market = b"%%MatrixMarket matrix coordinate real general\n2 1 2\n1 1 1\n2 1 2\n"
    frame = pd.DataFrame({"x": [1, 2]}, pd.Index(["p", "q"], name="sensor"))
    for content in (gzip.compress(market), frame.reset_index().to_parquet(), frame.to_parquet()):
        assert read_matrix(write(content)).values.toarray().tolist() == [[1], [2]]


def test_without_arrow_a_long_file_is_read_and_names_the_extra(read, monkeypatch):
    monkeypatch.setattr(table_readings, "find_spec", lambda _: None)
    monkeypatch.setattr(table_readings, "_SLOW_LINES", 20)
    assert len(read("sensor,value\n" + "p,1\n" * 10)) == 10 and "arrow" not in read.notes
    assert len(read("sensor,value\n" + "p,1\n" * 30)) == 30 and "truemean[arrow]" in read.notes
