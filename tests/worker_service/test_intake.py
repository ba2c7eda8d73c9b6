"""Payloads as devices send them, from the flags to the values and their times."""

import json
import math
import shlex
import time
import uuid

import numpy as np
import pytest

from truemean.errors import InputError
from truemean_cli.worker.choice import check_flags, choose_format
from truemean_cli.worker.flags import parse
from worker_service import clock
from worker_service.intake import Intake, draw
from worker_service.sources import Source
from worker_service.sources.text import LineReader, read_document

T = 1_750_000_000  # 2025-06-15 15:06:40 UTC
SHIFTING = [
    '{"data": [{"value_type": "pm10", "value": "9.50"}, {"value_type": "rh", "value": "61"}]}',
    '{"data": [{"value_type": "rh", "value": "62"}]}',
]
SHARED = ['{"id": 3, "c": 19.5}', '{"id": 4, "c": -20}', '{"id": 5}', '{"id": "3", "c": 19.6}']
TABLE = ["when,Sensor ID,c", f"{T},a,1", f"{T + 1},b,2"]


class Payloads(Source):
    name = "the device"

    def __init__(self, texts, parse, polled):
        self.texts, self.parse, self.repeats = texts, parse, polled

    def read(self):
        for data in map(str.encode, self.texts):
            if self.repeats:
                yield read_document(data, self.parse)
            else:
                yield LineReader(self.parse).feed(data, final=True)


def numbered(ids, key="id"):
    return [json.dumps({key: each, "c": k}) for k, each in enumerate(ids)]


def read(flags, texts, polled=False, **options):
    """The values, each with its time if it has one; and the intake."""
    given = parse(shlex.split(flags))
    check_flags(given | {"read": ""})
    source = Payloads(texts, choose_format(given), polled)
    intake, found = Intake(source, 1, 0, given.get("count"), "mix" in given, **options), []
    for _, values, times in draw(source, {0: intake}):
        found += values.tolist() if times is None else zip(values, times, strict=True)
    return found, intake


@pytest.mark.parametrize(
    ("flags", "texts", "expected"),
    [
        ("""--field '$.data[?@.value_type == "pm10"].value'""", SHIFTING, [9.5]),
        ("--field $.data[*].value --where value_type=pm10", SHIFTING, [9.5]),
        ("--field c --where id=3", SHARED, [19.5, 19.6]),
        ("--field c --where id=3", SHARED * 70, [19.5, 19.6] * 70),
        ("--field c --mix", SHARED, [19.5, -20, 19.6]),
        ("--field a.c --where dev.id=3", ['{"dev": {"id": 3}, "a": {"c": 1}}'], [1]),
        ("--field a.c", ['{"a": {"c": 8.5}, "b": {"c": nan, "d": -inf}, "s": "nan"}'], [8.5]),
        ("--field $.v[*]", ['{"v": [1, -nan, null, "2", Infinity]}'], [1, 2]),
        ("--field .W", ['{"": {"W": 230}}'], [230]),
        ("""--field '$[""].W'""", ['{"": {"W": 230}}'], [230]),
        ("--field $.W", ['{"$": {"W": 230}}'], [230]),
        ("--field id", ['{"id": 1}{"id": 2}'], [1, 2]),
        (
            "--field $.log[*].c --time t",
            [f'{{"log": [{{"t": {T + 9}, "c": 3}}, {{"c": 0}}, {{"t": {T}, "c": 2}}]}}'],
            [(2, T), (3, T + 9)],
        ),
        (
            "--field $.c[*] --time $.t[*]",
            [f'{{"t": [{T}000, {T + 1}000], "c": [1, 2]}}', f'{{"t": [{T}, {T}], "c": [0, 0, 0]}}'],
            [(1, T), (2, T + 1)],
        ),
        ("--field c --time t", ['{"t": "2025-06-15T17:06:40+02:00", "c": 1}'], [(1, T)]),
        ("--field c --time t --time-zone UTC", ['{"t": "2025-06-15 15:06:40", "c": 1}'], [(1, T)]),
        ("--column c --where 'sensor id=b' --time when", TABLE, [(2, T + 1)]),
        ("--column 3 --where 2=a --time 1", TABLE, [(1, T)]),
        ("--all", ["1 2", "3,4;5", "6,x,7", "8,5 9,5"], [1, 2, 5, 6, 7]),
        ("--all --decimal-comma", ["8,5 9,5"], [8.5, 9.5]),
        (r"--pattern 't=(\d)'", ["t=1 t=2"], [1]),
        (r"--pattern 't=(\d)' --all", ["t=1 t=2"], [1, 2]),
        (r"--pattern '(?P<id>\w)=(?P<value>\d)' --where id=b", ["a=1 b=2"], [2]),
    ],
)
def test_what_a_payload_gives(flags, texts, expected):
    found, intake = read(flags, texts)
    assert (found, intake.failure) == (expected, None)


@pytest.mark.parametrize(
    ("flags", "texts", "before", "advice"),
    [
        ("--field data.0.value", SHIFTING, [9.5], "--where value_type=pm10"),
        ("--field c", SHARED, [19.5], "--where id=3"),
        ("--field c", [f'{{"tags": {{"mac": {k}}}, "c": 1}}' for k in (1, 2)], [1], "tags.mac=1"),
        ("--field $.*.c", ['{"in": {"c": 1}, "out": {"c": 2}}'], [1], "Narrow --field"),
        ("--column c", TABLE, [1], "--where 'sensor id=a'"),
    ],
)
def test_two_series_are_never_mixed_unasked(flags, texts, before, advice):
    found, intake = read(flags, texts)
    assert found == before
    assert advice in str(intake.failure)


@pytest.mark.parametrize("key", ["id", "ID", "_id", "sn"])
@pytest.mark.parametrize(
    "ids",
    [
        [1, 2],
        range(1, 30),
        [str(uuid.UUID(int=7**k)) for k in range(30)],
        [k % 256 for k in range(600)],
        [*range(12), 11, 12],
    ],
)
def test_an_id_that_numbers_the_messages_loses_no_reading(ids, key):
    found, intake = read("--field c", numbered(ids, key))
    assert (found, intake.failure) == ([*range(len(ids))], None)


def test_a_column_may_number_the_rows_or_be_left_empty():
    assert read("--column c", ["id,unit,c", "1,K,5", "2,,6", "3,K,7"])[0] == [5, 6, 7]


@pytest.mark.parametrize("polled", [False, True])
@pytest.mark.parametrize(
    ("ids", "sent"), [("aba", 1), ("aab", 2), ("abb", 1), ("123456789" * 2, 1), ("abcb", 1)]
)
def test_ids_that_recur_are_devices(caplog, ids, sent, polled):
    found, intake = read("--field c", numbered(ids), polled)
    assert found == [*range(sent)]
    assert f"--where id={ids[0]}" in str(intake.failure)
    assert "count as one series" not in caplog.text


def test_many_devices_are_found_out_when_one_speaks_again():
    found, intake = read("--field c", numbered([*range(50)] * 2))
    assert len(found) == 50 and "two series" in str(intake.failure)


def test_a_poll_may_show_a_numbered_message_again():
    texts = [text for text in numbered(range(12)) for _ in range(2)]
    assert read("--field c", texts, polled=True)[0] == sorted([*range(12)] * 2)
    dated = [f'{{"id": {k}, "t": {T + k}, "c": 1}}' for k in (0, 1, 1, 2)]
    assert read("--field c --time t", dated, polled=True)[0] == [(1, T + k) for k in range(3)]


def test_a_message_number_does_not_hide_the_id_of_a_device():
    texts = [json.dumps({"id": d, "a": {"id": k, "c": k}}) for k, d in enumerate("xyx")]
    found, intake = read("--field a.c", texts)
    assert found == [0] and "--where '$.id=x'" in str(intake.failure)
    assert read("--field a.c --where $.id=x", texts)[0] == [0, 2]


def test_a_count_waits_for_no_further_message():
    def texts():
        yield from numbered([1, 2, 3])
        pytest.fail("it read on")

    assert read("--field c --count 3", texts())[0] == [0, 1, 2]


def test_a_second_series_beyond_the_count_is_no_error():
    found, intake = read("--field c --count 1", ["\n".join(numbered("ab", "device"))])
    assert (found, intake.failure) == ([0], None)


def test_withheld_values_keep_the_time_at_which_they_came(monkeypatch):
    def texts():
        for minute, text in enumerate(numbered([1, 2, 3])):
            monkeypatch.setattr(clock, "now", lambda minute=minute: 60.0 * minute)
            yield text
        monkeypatch.setattr(clock, "now", lambda: 180.0)

    monkeypatch.setattr(time, "time", lambda: T)
    assert read("--field c", texts(), backdate=True)[0] == [0, (1, T - 120), (2, T - 60)]


@pytest.mark.parametrize(
    ("stamp", "cause"),
    [
        ('"2025-06-15T15:06:40"', "give --time-zone"),
        ('"06/07/2025"', "neither Unix time nor"),
        ('"1970-01-01T00:01:00Z"', "never set"),
        ("86400", "not a Unix time"),
        ("99000000000", "ahead of this machine's clock"),
    ],
)
def test_a_doubtful_time_is_never_guessed(caplog, stamp, cause):
    found, intake = read("--field c --time t", [f'{{"t": {stamp}, "c": 1}}'])
    assert (found, intake.skipped) == ([], 1)
    assert cause in caplog.text


def test_times_that_go_unused_are_pointed_out(caplog):
    assert read("--field $[*].c", ['[{"ts": 1, "c": 1}, {"ts": 2, "c": 2}]'])[0] == [1, 2]
    assert "give --time ts" in caplog.text


@pytest.mark.parametrize("unit", ["000", ""])
def test_a_polled_sample_is_new_only_when_its_time_is(unit):
    pages = [f"up 1 {T}{unit}"] * 3 + [f"up 1 {T + 5}{unit}", f"up 2 {T}{unit}"]
    found, intake = read("--metric up", pages, polled=True)
    assert (found, intake.skipped) == ([(1, T), (1, T + 5)], 1)
    assert read("--metric up", ["up 1"] * 2, polled=True)[0] == [1, 1]


@pytest.mark.parametrize("stamp", [5000, 4_000_000_000_000])
def test_a_metric_from_a_wrong_clock_counts_as_taken_now(stamp):
    pages = [f"up 1 {stamp}", f"up 1 {stamp}", f"up 2 {stamp + 1000}"]
    found, intake = read("--metric up", pages, polled=True)
    assert (found, intake.skipped) == ([1, 2], 0)
    assert read("--metric up", ["up 1 0"] * 2, polled=True)[0] == [1, 1]


def test_a_source_may_give_numpy_numbers():
    values, _ = Intake(Payloads([], None, False), 1, 0, None).take([np.float32(1), np.int64(2)])
    assert values.tolist() == [1, 2]


def test_a_stream_may_give_two_readings_in_one_second():
    now = math.floor(time.time())
    assert read("--field c --time t", [f'{{"t": {now}, "c": 1}}'] * 2)[0] == [(1, now)] * 2


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--field $[?", "no JSONPath"),
        ("--field c --where id", "KEY=VALUE"),
        ("--where id=1", "It is for --column, --field and --pattern"),
        ("--field c --all", "--all does not go with --field"),
        ("--field c --time t --time-zone Mars/Base", "--time-zone takes"),
        ("--column 2 --time when", "places too"),
        ("--pattern (.) --time t", "no group named 't'"),
    ],
)
def test_a_bad_choice_is_named(flags, message):
    with pytest.raises(InputError, match=message):
        read(flags, [])
