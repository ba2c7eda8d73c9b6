"""Telegraf's output, posted to a real server."""

import json
import re
import time

import pytest

from server_service import limits
from tests.support.server import Server
from truemean import Problem
from truemean.files.problem_file import save

OURS = ["a", "b", "c", "wide", "typo", "split", "late"]
PROBLEM = Problem([[1]] * 9, sensors=[*OURS, "x", "y"], hosts=["gw"] * 7 + [None] * 2)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("telegraf")
    with Server(save(PROBLEM, folder), folder / "state") as server:
        token = server.run_tokens("--host", "gw").strip()
        server.http.headers["Authorization"] = f"Bearer {token}"
        yield server


def metric(timestamp, fields, **tags):
    return {"name": "m", "tags": tags, "fields": fields, "timestamp": timestamp}


def post(server, path, *metrics):
    return server.http.post(f"/v1/{path}", content=json.dumps({"metrics": metrics}))


def refusals(server, cause):
    line = rf'refused_calls_total{{cause="{cause}",transport="http"}} (\S+)'
    return float(re.search(line, server.http.get("/metrics").text)[1])


def test_one_output_feeds_many_sensors_and_a_bad_one_spoils_no_other(server):
    metrics = [
        *(metric(second, {"v": 1}, probe=name) for second in (1, 2) for name in "ab"),
        *(metric(1, {"v": 1}, probe="c", disk=disk) for disk in "12"),
        metric(1, {"v": 1}, probe="x"),
        metric(1, {"v": 1}),
    ]
    first, again = (post(server, "telegraf?tag=probe", *metrics).json() for _ in range(2))
    assert first == {"accepted": 4, "rejected": 0, "skipped": 4}
    assert again == {"accepted": 0, "rejected": 0, "duplicates": 4, "skipped": 4}
    counts = server.counts()
    assert [counts[name] for name in "abcx"] == [2, 2, 0, 0]
    assert "Two series" in server.log and "is for 'x'" in server.log
    assert refusals(server, "unknown_sensor") == 2


def test_a_default_batch_of_wide_metrics_is_taken(server):
    fields = {f"holding_register_{k}": 1234.5678 for k in range(200)}
    metrics = [metric(second, fields) for second in range(1000)]
    path = "sensors/wide/telegraf?field=holding_register_7"
    assert post(server, path, *metrics).json()["accepted"] == 1000
    assert server.http.post(f"/v1/{path}", content="[" * 250_001).status_code == 413
    chunks = iter([b" " * limits.MAX_WIDE_BYTES, b" "])
    assert server.http.post(f"/v1/{path}", content=chunks).status_code == 413


def test_a_mistyped_field_is_logged_once_and_counted_each_time(server):
    before = refusals(server, "malformed")
    for second in (1, 2):
        assert post(
            server, "sensors/typo/telegraf?field=levle", metric(second, {"level": 1})
        ).is_success
    assert server.log.count("No metric has the field 'levle'. Did you mean 'level'?") == 1
    text = post(server, "sensors/typo/telegraf?field=level", metric(3, {"level": "1"}))
    assert text.json()["rejected"] == 1
    assert refusals(server, "malformed") == before + 3


def test_two_series_in_separate_batches_are_mixed_only_if_asked(server):
    def send(disk, query=""):
        return post(server, f"sensors/split/telegraf{query}", metric(disk, {"v": 1}, disk=disk))

    assert [send(1).status_code, send(2).status_code] == [200, 422]
    assert send(2, "?mix=true").json()["accepted"] == 1


def test_a_backlog_keeps_its_date(server):
    post(server, "sensors/late/telegraf", metric(time.time() - 3600, {"v": 1}))
    assert re.search(r"'late'.*The newest metric is 3\d{3} s old", server.log)
