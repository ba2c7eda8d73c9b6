"""Reloading the problem and the certificates, on real servers."""

import asyncio
import gc
import shutil
import signal
import ssl
import subprocess
import threading

import grpc
import httpx
import psutil
import pytest

from server_service import tokens
from server_service.network import Address
from server_service.server import Settings, serving
from server_service.solver import Solver
from server_service.sources import Sources
from tests.support.ledgers import until
from tests.support.operating import (
    Authority,
    actions,
    admin,
    bearer,
    metric,
    post,
    reporting,
    sensors,
    shown,
    token_of,
    write_room,
)
from tests.support.postgres import FOLDERS, Postgres
from tests.support.rpc import Client, refusal
from tests.support.server import TRUEMEAN, Server, wait_for
from truemean.v1.ingest_pb2 import Batch
from worker_service import Sensor, Tls

ROWS = {"a": 1, "b": 1, "c": 1, "d": 1}


@pytest.fixture
def room(tmp_path):
    with Server(write_room(tmp_path, **ROWS), tmp_path / "state", "--sigma=0.5") as server:
        yield server


@pytest.fixture(scope="module")
def postgres(program):
    with Postgres(program("initdb", *FOLDERS)) as server:
        yield server


def test_sighup_during_the_start_does_not_kill(tmp_path):
    ports = "--http=127.0.0.1:0", "--grpc=127.0.0.1:0"
    command = [*TRUEMEAN, "serve", write_room(tmp_path, **ROWS), *ports, f"--state={tmp_path}/s"]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as server:
        try:
            wait_for(lambda: any("numpy" in each.path for each in server.memory_maps()))
            server.send_signal(signal.SIGHUP)
            assert any("Serving" in line for line in server.stderr)
        finally:
            server.kill()


@pytest.mark.trial
def test_sighup_adds_retires_and_reroutes_while_streams_stay_open(room, tmp_path):
    for sensor in ROWS:
        room.post(sensor, [5, 5])
    with Client(room.grpc) as client:
        retired, rerouted, kept = (client.open(room.tokens[name], name) for name in "acd")
        write_room(tmp_path, "[sensors.b]\ntolerance = 1", b=1, c=2, d=1, e=1)
        room.process.send_signal(signal.SIGHUP)
        wait_for(lambda: list(sensors(room)) == list("bcde"))
        assert (kept.send([5]).accepted, rerouted.send([10]).accepted) == (1, 1)
        error = refusal(next, retired.acks)
        assert (error.code().name, error.details()) == (
            "UNAUTHENTICATED",
            "Sensor 'a' has been retired.",
        )
        assert ("truemean-refusal", "unauthenticated") in tuple(error.trailing_metadata())
        # A backlog from under the old row, in a run that the server has never heard of.
        late = client.send(room.tokens["c"], Batch(sensor="c", values=[5], ages=[600], run="new"))
        assert (late.rejected, late.too_old) == (1, 1)
    assert post(room, "a", room.tokens["a"]).status_code == 401
    assert post(room, "e", token_of(room, "e"), [5]).status_code == 200
    shown(room, "count", {"b": 2, "c": 1, "d": 3, "e": 1})
    shown(room, "mean", {"b": 5, "c": 10, "d": 5, "e": 5})
    assert room.get("/v1/problem")["sigma"] == [0.5] * 4  # the flag still holds
    said = "Added e. Retired a. Changed the row of c. Changed the settings of b."
    assert [each["detail"] for each in actions(room, "reload")] == [said]
    assert room.log.count(said) == 1 and "Traceback" not in room.log


@pytest.mark.trial
def test_now_and_an_open_incident_carry_over_a_reload(tmp_path):
    settings = 'window = "0.5s"\nsigma = 0.1\ntolerance = 0.1'
    problem = write_room(tmp_path, settings, **ROWS)
    with (
        Server(problem, tmp_path / "state") as server,
        reporting(server, ROWS | {"d": 5}) as levels,
    ):
        [before] = wait_for(lambda: server.get("/v1/incidents")["incidents"])
        write_room(tmp_path, settings, e=1, **ROWS)
        admin(server, "POST", "reload")
        assert server.get("/v1/now")["until"] is not None
        assert metric(server, 'truemean_sensor_incident{kind="offset",sensor="d"}') == 1

        write_room(tmp_path, settings, **ROWS | {"d": 5})  # it was rerouted, and never lied
        admin(server, "POST", "reload")
        [after] = wait_for(
            lambda: [x for x in server.get("/v1/incidents")["incidents"] if x["until"]]
        )
        assert after["since"] == before["since"]
        shown(server, "state", dict.fromkeys(levels, "ok"))


@pytest.mark.trial
def test_a_bad_file_is_refused_and_the_old_problem_stays(room, tmp_path):
    write_room(tmp_path, a=1, b="one", c=1)
    refused = admin(room, "POST", "reload")
    assert refused.status_code == 422 and "A.csv, line 3" in refused.json()["detail"]
    room.problem.unlink()
    room.process.send_signal(signal.SIGHUP)
    wait_for(lambda: room.log.count("The reload was refused") == 2)
    assert list(sensors(room)) == list(ROWS) and actions(room, "reload") == []
    assert metric(room, "truemean_reload_refused") == 1
    assert room.http.post("/v1/reload").status_code == 401

    write_room(tmp_path, "max_liars = 0", **ROWS)
    changes = admin(room, "POST", "reload").json()
    assert {key: x for key, x in changes.items() if x} == {"settings": ["max_faults", "max_liars"]}
    assert room.get("/v1/problem")["max_liars"] == metric(room, "truemean_reload_refused") == 0


@pytest.mark.trial
def test_no_request_fails_and_no_reading_is_lost_through_reloads(room, tmp_path):
    done, statuses, sent = threading.Event(), set(), {"c": 0, "d": 0}
    sensor = Sensor(room.grpc, "c", token=room.tokens["c"])

    def traffic():
        while not done.is_set():
            sensor.send(3)
            statuses.add(post(room, "d", room.tokens["d"], [4]).status_code)
            sent["c"] = sent["d"] = sent["c"] + 1
            paths = "/v1/estimate?estimator=l1", "/v1/sensors", "/v1/track", "/v1/now", "/metrics"
            statuses.add(room.http.get(paths[sent["c"] % len(paths)]).status_code)

    with sensor:
        (thread := threading.Thread(target=traffic)).start()
        try:
            for names in ("dcb", "xcyzd", "dc", "abcd", "cxd", "dac"):
                write_room(tmp_path, **dict.fromkeys(names, 1))
                assert admin(room, "POST", "reload").status_code == 200
                assert list(sensors(room)) == list(names)
        finally:
            done.set()
            thread.join()
    assert statuses == {200}
    shown(room, "count", sent)
    shown(room, "mean", {"c": 3, "d": 4})
    assert room.stop() == 0 and "Traceback" not in room.log


@pytest.mark.anyio
@pytest.mark.parametrize("anyio_backend", ["asyncio"])
async def test_old_solvers_are_freed(tmp_path):
    def solvers():
        gc.collect()
        return sum(
            type(each) is Solver and "zz" in each.problem.sensors for each in gc.get_objects()
        )

    anywhere = Address("127.0.0.1", 0)
    sources = Sources(write_room(tmp_path, zz=1, b=1))
    settings = Settings(str(tmp_path / "state"), anywhere, anywhere)
    async with (
        serving(sources, settings, asyncio.Event()) as listening,
        httpx.AsyncClient(base_url=listening.url, trust_env=False, timeout=60) as client,
    ):
        client.headers.update(bearer(token_of(settings, tokens.ADMIN)))
        for coefficient in (2, 3, 4):
            write_room(tmp_path, zz=1, b=coefficient)
            (await client.post("/v1/reload")).raise_for_status()
            for path in ("/metrics", "/v1/track", "/v1/sensors", "/v1/problem"):
                (await client.get(path)).raise_for_status()
        await until(lambda: solvers() == 1)


@pytest.mark.trial
def test_replicas_follow_once_their_own_files_match(postgres, tmp_path):
    url, folders = postgres.database(), [tmp_path / "one", tmp_path / "two"]
    one, two = (Server(write_room(folder, **ROWS), url) for folder in folders)
    with one, two, Client(two.grpc) as client:
        edited = ROWS | {"d": 2, "e": 1}
        write_room(folders[0], **edited)
        early = token_of(one, "e")
        wait_for(lambda: post(one, "e", early).status_code == 503)
        assert admin(one, "POST", "reload").json()["added"] == ["e"]
        wait_for(lambda: "this one cannot follow" in two.log)
        assert (metric(one, "truemean_problem_behind"), metric(two, "truemean_problem_behind")) == (
            0,
            1,
        )
        for name, token in ("e", early), ("d", one.tokens["d"]):
            error = refusal(client.send, token, Batch(sensor=name, values=[2], run="r"))
            assert error.code() == grpc.StatusCode.UNAVAILABLE
        assert two.post("a", [1])["accepted"] == 1

        write_room(folders[1], **edited)
        wait_for(lambda: "e" in sensors(two))
        assert client.send(one.tokens["d"], Batch(sensor="d", values=[2], run="r")).accepted == 1
        shown(one, "count", {"a": 1, "d": 1, "e": 0})
        assert metric(two, "truemean_problem_behind") == 0
        assert len(actions(two, "reload")) == 1

        admin(two, "POST", "sensors/a/mute", **{"reason": "x", "for": "1h"})
        shown(one, "flag", {"a": "muted"})

        # Containers give every problem the same path, so that is no proof of an edit.
        other = write_room(folders[0], a=3, b=4, c=5, d=6)
        ports = ["--http=127.0.0.1:0", "--grpc=127.0.0.1:0"]
        command = [*TRUEMEAN, "serve", other, "--state", url, *ports]
        done = subprocess.run(command, capture_output=True, text=True, timeout=100)
        assert done.returncode == 2 and "belongs to another problem" in done.stderr


@pytest.mark.trial
def test_new_certificates_serve_both_ports_and_a_bad_one_is_refused(tmp_path):
    live = [tmp_path / name for name in ("cert", "key", "ca")]

    def install(authority):
        for source, target in zip(
            [*authority.issue("127.0.0.1"), authority.path], live, strict=True
        ):
            shutil.copy(source, target)

    def lets_in(trusted, member):
        """On the HTTP port, and on the gRPC port."""
        context, identity = ssl.create_default_context(cafile=trusted.path), member.issue("member")
        context.load_cert_chain(*identity)
        credentials, worked = Tls(trusted.path, *identity).credentials(), []
        with Client(server.grpc, credentials=credentials) as client:
            for call in (
                lambda: httpx.get(
                    f"{server.url}/healthz", verify=context, trust_env=False, timeout=60
                ),
                lambda: client.send(server.tokens["a"], Batch(sensor="a")),
            ):
                try:
                    worked.append(call() is not None)
                except (httpx.TransportError, grpc.RpcError):
                    worked.append(False)
        return worked

    old, new = Authority(tmp_path / "old"), Authority(tmp_path / "new")
    install(old)
    flags = ["--tls-cert", live[0], "--tls-key", live[1], "--tls-client-ca", live[2]]
    with Server(write_room(tmp_path, **ROWS), tmp_path / "state", *flags) as server:
        credentials = Tls(old.path, *old.issue("worker")).credentials()
        with Client(server.grpc, credentials=credentials) as client:
            stream = client.open(server.tokens["a"], "a")
            shutil.copy(new.issue("127.0.0.1")[0], live[0])  # a certificate without its key
            server.process.send_signal(signal.SIGHUP)
            wait_for(lambda: "not a PEM certificate and its key" in server.log)
            assert lets_in(old, old) == [True, True]

            install(new)
            server.process.send_signal(signal.SIGHUP)
            wait_for(lambda: lets_in(new, new) == [True, True])
            assert lets_in(old, old) == lets_in(new, old) == [False, False]
            assert stream.send([1]).accepted == 1
