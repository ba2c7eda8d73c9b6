import csv
import io
import json
import math
from contextlib import suppress

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests.support.worker import plain
from truemean.errors import InputError
from worker_service.sources import NoReading
from worker_service.sources.formats import Column, Field, Number, Pattern
from worker_service.sources.prometheus import Metric
from worker_service.sources.text import LONGEST_LINE, LineReader, read_document

FINITE = st.floats(allow_nan=False, allow_infinity=False)
PIECES = [*'019.,;|"e-+{}[]:= \t\r\n\\\0\x1b\x85é−\ufeff', "v", "t=", '"v":', "v{", "nan", "e999"]
JUNK = st.lists(st.sampled_from(PIECES), max_size=30).map("".join)
FORMATS = [
    Number,
    lambda: Number(decimal_comma=True),
    lambda: Column("v"),
    lambda: Column("2"),
    lambda: Column("v", decimal_comma=True),
    lambda: Field("v.0"),
    lambda: Pattern("t=(.*)"),
    lambda: Metric("v"),
]


def read(parse, text):
    return plain(LineReader(parse).feed(text.encode(), final=True))


def numbers(parse, text):
    return [each for each in read(parse, text) if not isinstance(each, str)]


@pytest.mark.parametrize(
    ("parse", "text", "expected"),
    [
        (Number(), ' 1\r\n\n+2.\r-.5e1\n"4"\n−5', [1, 2, -5, 4, -5]),
        (Number(), "nan\ninf\n1_0\n0x10\n1 2\n1,5\n1,234\n٣\n21.5C\nNA", []),
        (Number(decimal_comma=True), "1,5\n2\n1.234", [1.5, 2]),
        (Column("Temp"), "Log of temp\ntime,TEMP,\n1,2.5,\n,,\n2,\n3\n4,5,6\n5,7", [2.5, 7]),
        (Column("temp"), "time;temp\n1;2,5\n2;1.234\n3;1,234", [2.5, 1.234]),
        (Column("temp"), 'time,temp\n1,"1,234"\n2,"2,5"\n3,2,5', [2.5]),
        (Column("temp"), "time,temp\n1,2\ntemp,time\n3,4", [2, 3]),
        (Column("temp"), "time  temp\n  1     2", [2]),
        (Column("t"), 'n,t\n1,"1,013.25"\n2,"1 013,25"\n3,1.013.25\nTotal,2026.5', [1013.25] * 2),
        (Column("air temp"), "air temp\n2", [2]),
        (Column("2"), "a,b\n1,2\n1;2,5\n1\t3\n1 4\n1", [2, 2.5, 3, 4]),
        (Field("a.b.1"), '{"a": {"b": [1, 2]}}\n{"a.b": [3, "4.5"]}', [2, 4.5]),
        (Field("a"), '{"a": true}\n{"a": null}\n{"a": NaN}\n{"a": [1]}\n{"b": 1}\n1\n{"a": 1', []),
        (Pattern(r"time=(\S+) ms"), "PING\n64 bytes: time=0.04 ms", [0.04]),
    ],
)
def test_what_is_a_reading(parse, text, expected):
    assert numbers(parse, text) == expected


def test_a_misspelt_name_suggests_the_right_one():
    assert "Did you mean 'temp'" in read(Column("tmp"), "time,temp")[0]
    assert "Did you mean 'temp'" in read(Field("tmep"), '{"temp": 1}')[0]


def test_an_endless_line_is_no_reading_and_takes_no_memory():
    lines = LineReader(Number(), numbered=True)
    for _ in range(100):
        assert lines.feed(b"1" * 10_000) == []
    assert len(lines._partial) <= LONGEST_LINE + 1
    assert plain(lines.feed(b"\n2\n")) == ["line 1: a line is longer than 65536 characters", 2]


@given(
    st.lists(FINITE, min_size=1),
    st.sampled_from(",;\t|"),
    st.sampled_from(["\n", "\r\n", "\r"]),
    st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"]),
    st.integers(1, 9),
)
def test_a_table_reads_back_however_it_is_saved_and_cut(values, mark, ending, encoding, size):
    text = io.StringIO()
    rows = [["note", "t °C"], *([f'a{mark} "b"', repr(value)] for value in values)]
    csv.writer(text, delimiter=mark, lineterminator=ending).writerows(rows)
    data, lines = text.getvalue().encode(encoding), LineReader(Column("T °c"))
    found = [each for k in range(0, len(data), size) for each in lines.feed(data[k : k + size])]
    assert found + lines.feed(b"", final=True) == values


@given(st.lists(st.text("ab é", min_size=1), min_size=1, max_size=4), FINITE)
def test_a_json_field_reads_back(keys, value):
    document = value
    for key in reversed(keys):
        document = {key: [0, document], "other": 0}
    path = ".".join(f"{key}.1" for key in keys)
    assert read_document(json.dumps(document, indent=2).encode(), Field(path)) == [value]


@settings(max_examples=400)
@given(st.binary(max_size=30) | JUNK.map(str.encode), st.sampled_from(["", "u,v\n", "v", '{"v":[']))
def test_any_bytes_give_numbers_or_harmless_messages(data, start):
    data = start.encode() + data
    for make in FORMATS:
        with suppress(InputError):
            for each in read_document(data, make()) + LineReader(make()).feed(data, final=True):
                assert (
                    str(each).isprintable() if isinstance(each, NoReading) else not math.isnan(each)
                )


@pytest.mark.filterwarnings("ignore::FutureWarning")  # about odd regular expressions
@given(JUNK)
def test_any_flag_is_taken_or_refused_with_a_message(flag):
    for kind in (Column, Field, Pattern, Metric):
        with suppress(InputError):
            assert read_document(b"v,w\n1,2\n", kind(flag))


def test_deep_json_is_no_reading():
    assert "is not JSON" in plain(read_document(b"[" * 100_000, Field("a")))[0]
