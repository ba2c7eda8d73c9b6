"""The write and admin routes of a real server, and the read token."""

import gzip
import json
import math
import select
import socket
import sqlite3
from contextlib import ExitStack, closing

import psutil
import pytest

from server_service import limits
from tests.support.server import Server, paper_problem, wait_for

READ_TOKEN = "only-for-those-who-may-look"
READ_ROUTES = ["/v1/estimate", "/v1/sensors", "/v1/problem", "/v1/history", "/metrics"]
ODD_NAME = "hall 1/é?"


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("http")
    names = [f"p{number}" for number in range(1, 7)] + [ODD_NAME]
    problem = folder / "A.csv"
    problem.write_text("sensor,x\n" + "".join(f"{name},1\n" for name in names), "utf-8")
    options = {
        "env": {"TRUEMEAN_READ_TOKEN": READ_TOKEN},
        "client": {"headers": bearer(READ_TOKEN)},
        "limits": {"PARSING_RATE": 1, "LINGER_SECONDS": 0},
    }
    with Server(problem, folder / "state", **options) as server:
        yield server
        shown = " ".join(psutil.Process(server.process.pid).cmdline())
        assert server.stop() == 0
        assert "Traceback" not in server.log
        secrets = [READ_TOKEN, *server.tokens.values()]
        assert not [secret for secret in secrets if secret in server.log + shown]


@pytest.fixture(scope="module")
def strict(tmp_path_factory):
    """A server whose limits are quick to reach."""
    folder = tmp_path_factory.mktemp("strict")
    tight = {"HEAD_SECONDS": 1, "BODY_SECONDS": 1, "PARSING_RATE": 1e-7}
    tight["BUSY_SLOWDOWN"] = 1
    with Server(paper_problem(folder), folder / "state", limits=tight) as server:
        yield server
        assert "Traceback" not in server.log


@pytest.fixture(scope="module")
def admin(server):
    return bearer(server.run_tokens("--admin").strip())


def post(server, body, sensor="p1", route="measurements", **headers):
    headers = {name.replace("_", "-"): value for name, value in headers.items()}
    return server.http.post(
        f"/v1/sensors/{sensor}/{route}",
        content=json.dumps(body) if isinstance(body, dict) else body,
        headers=bearer(server.tokens[sensor]) | headers,
    )


def connect(server):
    return socket.create_connection((server.http.base_url.host, server.http.base_url.port), 60)


def start_post(server, token, sensor="p1", length=100):
    """A connection on which only the head of a request has been sent."""
    connection = connect(server)
    head = (
        f"POST /v1/sensors/{sensor}/measurements HTTP/1.1\r\nHost: test\r\n"
        f"Authorization: Bearer {token}\r\nContent-Length: {length}\r\n\r\n"
    )
    connection.sendall(head.encode())
    return connection


def status(connection):
    return int(connection.recv(12)[-3:])


def test_values_are_accepted_or_rejected_one_by_one(server):
    assert server.post("p1", [1.5, 1.7]) == {"accepted": 2, "rejected": 0}
    assert server.post("p1", []) == {"accepted": 0, "rejected": 0}
    wild = f"NaN, Infinity, -Infinity, 1e999, 1e308, -1e308, null, {10**400}, 5e-324, 3"
    assert post(server, f'{{"values": [{wild}]}}').json() == {"accepted": 2, "rejected": 8}
    assert math.isfinite(server.estimate(4, "least-squares")["unknowns"][0]["value"])


def test_ages_make_a_reading_old(server):
    server.post("p2", [1], ages=[3600])
    wait_for(lambda: server.get("/v1/sensors")["sensors"][1]["count"])
    assert server.get("/v1/sensors")["sensors"][1]["age"] >= 3600


def test_a_name_may_hold_any_character(server):
    assert server.post(ODD_NAME, [1])["accepted"] == 1


@pytest.mark.parametrize("route", ["measurements", "telegraf"])
def test_one_sensors_token_cannot_speak_for_another(server, admin, route):
    def code(sensor, headers):
        return server.http.post(f"/v1/sensors/{sensor}/{route}", headers=headers).status_code

    assert code("p2", bearer(server.tokens["p1"])) == 403
    assert code("p9", bearer(server.tokens["p1"])) == 404
    for headers in (admin, bearer(READ_TOKEN), {"Authorization": ""}, {"Authorization": b"\xff"}):
        assert code("p2", headers) == code("p9", headers) == 401


def test_an_idempotency_key_counts_a_batch_once(server):
    def send(values, sensor="p3"):
        return post(server, {"values": values}, sensor, Idempotency_Key="first")

    assert send([1, 2]).json() == {"accepted": 2, "rejected": 0}
    assert send([1, 2]).json() == {"accepted": 0, "rejected": 0, "duplicates": 2}
    assert send([1, 3]).status_code == 422
    assert send([1, 2], "p4").json()["accepted"] == 2
    assert server.counts()["p3"] == 2


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("", "JSON"),
        ('{"values": [1,', "JSON"),
        (b'{"values": [1], "\xff": 1}', "JSON"),
        ('{"values": [1], "\\ud800": 1}', "JSON"),
        ("[1, 2]", "object"),
        ("{}", "values"),
        ('{"values": 1}', "values"),
        ('{"values": [1, "2"]}', "values.1"),
        ('{"values": [true]}', "values.0"),
        ('{"values": [1], "age": [1]}', "age"),
        ('{"values": [1], "ages": [NaN]}', "age"),
        ('{"values": [1, 2, 3], "ages": [1, 2]}', "2 ages for 3 values"),
        pytest.param('{"values": ' + "[" * 40_000, "recursion", id="nested"),
        pytest.param('{"values": [' + "9" * 500_000 + "]}", "range", id="digits"),
        pytest.param({"values": [0] * (limits.MAX_VALUES + 1)}, "65536", id="long"),
    ],
)
def test_a_malformed_body_is_refused_with_its_cause(server, body, cause):
    response = post(server, body)
    assert response.status_code == 422
    assert cause in response.json()["detail"]
    assert len(response.content) < 300


def test_a_body_is_limited_whether_it_is_declared_chunked_or_zipped(server):
    padded = b'{"values": [1]}'.ljust(limits.MAX_BYTES)
    assert post(server, padded).status_code == 200
    assert post(server, gzip.compress(padded), Content_Encoding="gzip").status_code == 200
    assert post(server, iter([padded, b" "])).status_code == 413
    assert post(server, gzip.compress(padded * 20), Content_Encoding="gzip").status_code == 413
    assert post(server, gzip.compress(padded)[:-1], Content_Encoding="gzip").status_code == 422
    with start_post(server, server.tokens["p1"], length=10**12) as connection:
        assert status(connection) == 413


@pytest.mark.parametrize("item", ["0", "[]", '{"a": 0}'])
def test_a_body_that_would_be_slow_to_parse_is_refused_unparsed(server, item):
    assert post(server, '{"values": [' + f"{item}," * 200_000).status_code == 413


def test_the_largest_batch_fits(server):
    full = [0.5] * limits.MAX_VALUES
    assert server.post("p1", full, ages=full)["accepted"] == limits.MAX_VALUES


def test_a_stranger_is_refused_before_the_body_is_read(server):
    with start_post(server, "tm_wrong") as connection:
        assert status(connection) == 401


def test_requests_under_way_are_limited_per_sensor(server):
    with ExitStack() as stack:
        waiting = [
            stack.enter_context(start_post(server, server.tokens["p4"], "p4"))
            for _ in range(limits.MAX_CALLS + 1)
        ]
        answered, _, _ = select.select(waiting, [], [], 60)
        assert list(map(status, answered)) == [429]
        assert post(server, {"values": []}, "p1").status_code == 200
    wait_for(lambda: post(server, {"values": []}, "p4").status_code == 200)


@pytest.mark.trial
def test_a_sensor_over_its_rate_is_told_how_long_to_wait(strict):
    assert post(strict, {"values": [1] * 10_000}, "p2").status_code == 200
    response = post(strict, {"values": [1]}, "p2")
    assert response.status_code == 429
    assert int(response.headers["Retry-After"]) > limits.MAX_WAIT_SECONDS
    assert post(strict, {"values": [1]}, "p3").status_code == 200


def test_clients_that_stall_are_hung_up_on(strict):
    token = strict.tokens["p1"]
    with connect(strict) as mute, connect(strict) as slow, start_post(strict, token) as bodiless:
        slow.sendall(b"GET /healthz HTTP/1.1\r\nHos")
        assert status(bodiless) == 408
        assert mute.recv(1) == slow.recv(1) == b""


def test_telegraf_is_counted_once_when_its_retry_has_grown(server):
    def send(*seconds):
        metrics = [
            {"name": "tank", "tags": {}, "fields": {"level": 2, "volts": 5}, "timestamp": second}
            for second in seconds
        ]
        other = {"name": "cpu", "tags": {}, "fields": {"idle": 1}, "timestamp": 0}
        body = gzip.compress(json.dumps({"metrics": [*metrics, other]}).encode())
        return post(server, body, "p5", "telegraf?field=level", Content_Encoding="gzip").json()

    assert send(10, 20) == {"accepted": 2, "rejected": 0, "skipped": 1}
    assert send(10, 20, 30) == {"accepted": 1, "rejected": 0, "duplicates": 2, "skipped": 1}
    assert send(40) == {"accepted": 1, "rejected": 0, "skipped": 1}
    assert server.counts()["p5"] == 4


@pytest.mark.parametrize("route", READ_ROUTES)
def test_reading_needs_the_read_token_or_the_admins(server, admin, route):
    assert server.http.get(route).status_code == 200
    assert server.http.get(route, headers=admin).status_code == 200
    for given in ("", "Bearer", f"Bearer {server.tokens['p1']}", f"Basic {READ_TOKEN}"):
        response = server.http.get(route, headers={"Authorization": given})
        assert (response.status_code, response.headers["WWW-Authenticate"]) == (401, "Bearer")
    assert server.http.get(route, headers={"Authorization": b"Bearer \xff"}).status_code == 401


def test_without_a_read_token_the_spec_asks_for_none(strict):
    assert "security" not in strict.get("/openapi.json")["paths"]["/v1/estimate"]["get"]


@pytest.mark.parametrize("route", ["/healthz", "/", "/docs", "/openapi.json"])
def test_routes_that_hold_no_data_are_open(server, route):
    assert server.http.get(route, headers={"Authorization": ""}).status_code == 200


@pytest.mark.parametrize(
    ("method", "route"),
    [("POST", "/v1/sensors/p1/reset"), ("POST", "/v1/sensors/p1/token"), ("GET", "/v1/backup")],
)
def test_admin_routes_take_no_other_token(server, method, route):
    for token, code in [(server.tokens["p1"], 403), (READ_TOKEN, 403), ("tm_wrong", 401)]:
        assert server.http.request(method, route, headers=bearer(token)).status_code == code


def test_the_admin_resets_one_sensor(server, admin):
    server.post("p1", [1])
    server.post("p6", [1])
    before = server.counts()
    assert server.http.post("/v1/sensors/p6/reset", headers=admin).status_code == 204
    assert server.counts() == before | {"p6": 0}
    misspelt = server.http.post("/v1/sensors/P6/reset", headers=admin)
    assert (misspelt.status_code, "'p6'" in misspelt.text) == (404, True)


def test_rotation_stops_even_a_request_that_has_begun(server, admin):
    body = b'{"values": [1]}'
    with start_post(server, server.tokens["p6"], "p6", len(body)) as begun:
        new = server.http.post("/v1/sensors/p6/token", headers=admin).json()["token"]
        begun.sendall(body)
        assert status(begun) == 401
    server.tokens["p6"] = new
    assert server.post("p6", [1])["accepted"] == 1


def test_a_backup_is_a_state_with_the_same_tokens(server, admin, tmp_path):
    response = server.http.get("/v1/backup", headers=admin)
    copy = tmp_path / response.headers["Content-Disposition"].split('"')[1]
    copy.write_bytes(response.content)
    with closing(sqlite3.connect(copy)) as database:
        assert database.execute("PRAGMA integrity_check").fetchall() == [("ok",)]
    assert Server(server.problem, tmp_path).tokens == server.tokens
