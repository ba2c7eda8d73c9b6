"""Only truemean's own settled refusal ends a worker, and a new token needs no restart."""

import json

import pytest

from tests.support.gateway import write_config
from tests.support.nginx import Nginx
from tests.support.recorder import TOKEN, Recorder, free_port
from tests.support.server import Server, wait_for
from tests.support.worker import WorkerProcess
from worker_service import Refused, Sensor, refusals

SENSORS = ["proxied", "wrong", "second", "followed", "left", "right", "reset"]
# What a proxy may answer with, in HTTP's terms or in gRPC's.
ANSWERS = {
    **{f"HTTP status {status}": f"return {status};" for status in (401, 403, 404, 502)},
    "no route": "default_type application/grpc; add_header grpc-status 5;"
    ' add_header grpc-message "no route"; return 200;',
}


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    folder = tmp_path_factory.mktemp("server")
    (folder / "A.csv").write_text("sensor,x\n" + "".join(f"{name},1\n" for name in SENSORS))
    with Server(folder / "A.csv", folder / "state") as server:
        yield server


@pytest.fixture
def nginx(program, tmp_path):
    with Nginx(program("nginx"), tmp_path) as nginx:
        yield nginx


@pytest.fixture
def stranger():
    """A server that takes none of `server`'s tokens."""
    recorder = Recorder().start()
    yield recorder
    recorder.stop()


def held(server, name):
    [row] = [row for row in server.get("/v1/sensors")["sensors"] if row["name"] == name]
    return row["count"], row["mean"]


def rotate(server, *names):
    """The new tokens. The old ones stop working at once."""
    return json.loads(server.run_tokens(*(f"--rotate={name}" for name in names)))


@pytest.mark.parametrize(("trouble", "answer"), ANSWERS.items(), ids=ANSWERS)
def test_a_proxys_refusal_passes(server, nginx, caplog, trouble, answer):
    nginx.serve(f"location / {{ {answer} }}")
    with Sensor(nginx.grpc, "proxied", token=server.tokens["proxied"]) as sensor:
        sensor.send(1)
        wait_for(lambda: trouble in caplog.text)
        nginx.serve(f"location / {{ grpc_pass {server.grpc}; }}")
    assert sensor.counts.acknowledged == 1


def test_the_servers_own_refusal_is_final_through_a_proxy(server, nginx):
    nginx.serve(f"location / {{ grpc_pass {server.grpc}; }}")
    flags = ["--server", nginx.grpc, "--sensor", "wrong"]
    for token in ("not-a-token", server.tokens["second"]):
        with WorkerProcess(*flags, env={"TRUEMEAN_TOKEN": token}) as worker:
            assert worker.wait() == 2
            assert "refused the sensor 'wrong'" in worker.log


def test_what_one_server_refuses_is_tried_on_the_next(server, stranger):
    with Sensor([stranger.address, server.grpc], "second", token=server.tokens["second"]) as sensor:
        sensor.send(1)
    assert sensor.counts.acknowledged == 1


def test_a_refusal_is_final_once_every_server_agrees(server, stranger):
    sensor = Sensor([stranger.address, server.grpc], "wrong", token="not-a-token")
    assert isinstance(wait_for(lambda: sensor.error, refusals.SETTLE_SECONDS / 2), Refused)
    sensor.close()


def test_a_server_that_is_down_is_awaited_but_not_for_ever(server, caplog, monkeypatch):
    down = f"127.0.0.1:{free_port()}"
    with Sensor([server.grpc, down], "wrong", token=TOKEN) as sensor:
        wait_for(lambda: down in caplog.text)
        assert sensor.error is None
        monkeypatch.setattr(refusals, "SETTLE_SECONDS", 0)
        assert isinstance(wait_for(lambda: sensor.error), Refused)


@pytest.mark.trial
def test_a_follower_loses_nothing_while_its_token_is_replaced(server, tmp_path):
    token, log = tmp_path / "token", tmp_path / "readings.log"
    token.write_text(server.tokens["followed"])
    flags = ["--server", server.grpc, "--sensor", "followed", "--token-file", token]
    with WorkerProcess(*flags, "--follow", log, "--spool", tmp_path / "spool") as worker:
        wait_for(lambda: "will keep trying" in worker.log)  # so it reads the file from its top
        with log.open("w", buffering=1) as lines:
            print(1, file=lines)
            wait_for(lambda: held(server, "followed") == (1, 1))
            token.write_text("")  # as a shell leaves it, until the command has printed
            new = rotate(server, "followed")["followed"]
            wait_for(lambda: "waiting for a new token" in worker.log)
            print(2, file=lines)
            token.write_text(new)
            print(6, file=lines)
        wait_for(lambda: held(server, "followed") == (3, 3))
        assert worker.stop() == 0
        assert new not in worker.log


@pytest.mark.trial
def test_a_gateway_takes_up_new_tokens_and_keeps_those_that_work(server, tmp_path):
    tokens, names = tmp_path / "tokens.json", ["left", "right"]
    tokens.write_text(json.dumps(server.tokens))
    sensors = {name: {"column": place} for place, name in enumerate(names, 1)}
    config = write_config(tmp_path, sensors, server=server.grpc, token_file=tokens.name)
    with WorkerProcess("--config", config) as worker:
        worker.write("1,10\n")
        wait_for(lambda: held(server, "left")[0] and held(server, "right")[0])
        tokens.write_text(json.dumps({"left": rotate(server, "left")["left"]}))
        assert worker.finish("3,30\n") == 0
    wait_for(lambda: [held(server, name) for name in names] == [(2, 2), (2, 20)])


def test_a_token_file_that_was_never_right_is_an_error(server, tmp_path):
    (token := tmp_path / "token").write_text("not-a-token")
    with WorkerProcess(
        "--server", server.grpc, "--sensor", "wrong", "--token-file", token
    ) as worker:
        assert worker.wait() == 2


def test_readings_from_before_a_reset_are_not_called_out_of_range(server, caplog):
    admin = {"Authorization": f"Bearer {server.run_tokens('--admin').strip()}"}
    with Sensor(server.grpc, "reset", token=server.tokens["reset"]) as sensor:
        sensor.send(1)
        sensor.flush()
        server.http.post("/v1/sensors/reset/reset", headers=admin).raise_for_status()
        sensor.send_many([1, 2], times=[1.7e9, 1.7e9])
    assert "rejected 2 measurements as older than a reset" in caplog.text
    assert "out of range" not in caplog.text
