import json
import math
import time

import pytest
from hypothesis import given
from hypothesis import strategies as st

from server_service.http import telegraf
from server_service.http.bodies import parse
from server_service.limits import MAX_RUN_BYTES
from server_service.refusal import Refusal


def metric(timestamp=0, name="tank", tags=None, **fields):
    return {"name": name, "tags": tags or {}, "fields": fields, "timestamp": timestamp}


def read(*metrics, field="", **choices):
    output = parse(telegraf.Output, json.dumps({"metrics": metrics}).encode())
    return telegraf.series(output.metrics, field, **choices)


def test_the_only_numeric_field_needs_no_name():
    assert read(metric(0, level=2, ok=True), metric(1, level=2.5, unit="m")).values == [2, 2.5]


def test_two_numeric_fields_are_never_guessed_between():
    with pytest.raises(Refusal, match="'level' and 'volts'"):
        read(metric(level=2, volts=5))


@pytest.mark.parametrize("later", [0, 1, 60_000])
def test_two_series_are_never_mixed(later):
    with pytest.raises(Refusal, match="'tank,id=a' and 'tank,id=b'"):
        read(metric(tags={"id": "a"}, level=2), metric(later, tags={"id": "b"}, level=9))


def test_the_outcome_of_a_probe_is_not_another_series():
    def probe(second, server, code):
        return metric(second, "http_response", {"server": server, "status_code": code}, time=second)

    probes, heard = [probe(1, "a", "200"), probe(2, "a", "503")], telegraf.Heard()
    assert read(*probes).values == [1, 2]
    for each in probes:
        heard.check("p", telegraf.Metric(**each), now=0)
    with pytest.raises(Refusal, match="Two series"):
        read(*probes, probe(3, "b", "200"))


def test_a_field_that_is_no_number_is_left_to_be_rejected():
    metrics = [metric(level=level) for level in ("2", True, None, 10**400)]
    values = read(*metrics, field="level").values
    assert [math.isfinite(value) for value in values] == [False] * 4


@pytest.mark.parametrize("per_second", [1, 10**3, 10**6, 10**9])
@pytest.mark.parametrize("clock", [1_000_000_000, 4_000_000_000])
def test_a_clock_that_is_unset_or_ahead_is_counted_back_from_its_newest(clock, per_second):
    metrics = [metric((clock + second) * per_second, level=1) for second in (0, 50, 60)]
    assert read(*metrics).ages == pytest.approx([60, 10, 0], abs=1e-5)


@pytest.mark.parametrize("per_second", [1, 10**3, 10**9])
def test_each_batch_of_a_backlog_keeps_its_dates(monkeypatch, per_second):
    monkeypatch.setattr(time, "time", lambda: 1_750_000_000)
    for ages in ([7200, 7190], [3600, 3590]):
        metrics = [metric((1_750_000_000 - age) * per_second, level=1) for age in ages]
        assert read(*metrics).ages == pytest.approx(ages)
        assert read(*metrics, dated=False).ages == pytest.approx([10, 0])


def test_a_series_that_has_gone_quiet_may_be_replaced():
    heard, (old, new) = telegraf.Heard(), (telegraf.Metric(**metric(name=n)) for n in "ab")
    heard.check("p", old, now=0)
    with pytest.raises(Refusal, match="'a' and 'b'"):
        heard.check("p", new, now=1)
    heard.check("p", new, now=telegraf.SERIES_SECONDS)


anything = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.text(max_size=1), inner),
    max_leaves=3,
)
mappings = st.dictionaries(st.sampled_from("ab"), st.floats() | anything)
near_metrics = st.fixed_dictionaries(
    {"name": st.sampled_from("ab"), "fields": mappings, "timestamp": st.floats() | st.integers()},
    optional={"tags": mappings},
)


@given(st.lists(near_metrics, max_size=4) | st.lists(anything), st.sampled_from(["", "a"]))
def test_any_output_gives_a_batch_or_a_refusal(metrics, field):
    try:
        values, ages, run = read(*metrics, field=field)
    except Refusal:
        return
    assert len(values) == len(ages) <= len(metrics)
    assert all(age >= 0 for age in ages)
    assert len(run) <= MAX_RUN_BYTES
