"""`truemean status` against a real server."""

import json
import os
import pty
import signal
import socket
import subprocess
from contextlib import suppress

import numpy as np
import pytest
from typer.testing import CliRunner

from tests.support.server import TRUEMEAN, Server, wait_for
from truemean import InputError, Problem
from truemean.files.problem_file import save
from truemean_cli.status import Exit, app, exit_code

TOKEN = {"TRUEMEAN_READ_TOKEN": "open-sesame"}
LIAR = "[bold]x[/]"
SENSORS = [*(f"s{number}" for number in range(59)), LIAR]


def serve(folder, sensors):
    problem = Problem(np.ones((len(sensors), 1)), sensors=sensors, columns=["level"], sigma=1)
    reader = {"headers": {"Authorization": "Bearer open-sesame"}}
    return Server(save(problem, folder), folder / "state", env=TOKEN, client=reader)


@pytest.fixture(scope="module")
def server(tmp_path_factory):
    with serve(tmp_path_factory.mktemp("status"), SENSORS) as server:
        for name in SENSORS:
            server.post(name, [70 if name == LIAR else 20])
        server.estimate(len(SENSORS))
        yield server


def status(address, *flags, env=TOKEN):
    return CliRunner().invoke(app, ["--http", address, *flags], env=env, catch_exceptions=False)


@pytest.mark.trial
def test_the_exit_code_follows_the_status(tmp_path):
    with serve(tmp_path, list("abcde")) as server:

        def outcome(measurements):
            state = server.estimate(measurements)["status"]
            return state, status(server.url).exit_code, status(server.url, "--strict").exit_code

        assert outcome(0) == ("waiting", 1, 1)
        for name in "abcde":
            server.post(name, [20])
        assert outcome(5) == ("ok", 0, 0)
        server.post("a", [900])
        assert outcome(6) == ("ok", 0, 1)
        server.post("b", [-900])
        assert outcome(7) == ("inconsistent", 2, 2)


def test_a_server_that_cannot_store_is_critical():
    assert exit_code({"status": "ok", "sensors": [], "warning": "…"}, False) is Exit.CRITICAL


@pytest.mark.trial
def test_suspects_come_first_and_long_tables_are_cut(server):
    short = status(server.url.removeprefix("http://")).stdout
    assert short.index(f"\n{LIAR} ") < short.index("\ns0 ")
    assert "20 more" in short
    assert "\ns58 " not in short
    assert "\ns58 " in status(server.url, "--all").stdout


def test_json_is_the_estimate_with_every_sensor(server):
    body = json.loads(status(server.url, "--json", "--estimator", "l1").stdout)
    assert (body["estimator"], body["unknowns"][0]["value"]) == ("l1", pytest.approx(20))
    assert [sensor["name"] for sensor in body["sensors"]] == SENSORS


def test_no_answer_exits_3_and_says_why(server):
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        results = {
            "No answer from": status(f"127.0.0.1:{closed.getsockname()[1]}"),
            "TRUEMEAN_READ_TOKEN": status(server.url, env={"TRUEMEAN_READ_TOKEN": "wrong"}),
            "does not answer as truemean does": status(f"{server.url}/elsewhere"),
            "--algorithm1": status(server.url, "--estimator", "algorithm1"),
        }
    for cause, result in results.items():
        assert (result.exit_code, cause in result.stdout) == (3, True), result.stdout
    assert list(json.loads(status(f"{server.url}/elsewhere", "--json").stdout)) == ["error"]


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["ftp://127.0.0.1"], "HOST:PORT"),
        (["127.0.0.1:99999"], "HOST:PORT"),
        ([":8000"], "HOST:PORT"),
        (["127.0.0.1:0", "--tls-ca", __file__], "PEM"),
        (["127.0.0.1:0", "--tls-ca", "absent.pem"], "Cannot read absent.pem"),
        (["127.0.0.1:0", "--tls-key", __file__], "both"),
        (["127.0.0.1:0", "--read-token-file", os.devnull], "one line"),
    ],
)
def test_bad_flags_are_named(arguments, cause):
    with pytest.raises(InputError, match=cause):
        status(*arguments)


def test_watch_streams_json_lines(server):
    command = [*TRUEMEAN, "status", "--http", server.url, "--watch", "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | TOKEN) as watcher:
        try:
            lines = [json.loads(watcher.stdout.readline()) for _ in range(2)]
        finally:
            watcher.terminate()
    assert [line["suspects"] for line in lines] == [[LIAR]] * 2


def test_watch_fits_the_terminal_and_ends_on_ctrl_c(server):
    screen, terminal = pty.openpty()
    os.set_blocking(screen, False)
    shown = bytearray()

    def drawn_to_the_last_line():
        with suppress(BlockingIOError):
            shown.extend(os.read(screen, 2**16))
        return b"Its mean is" in shown

    watcher = subprocess.Popen(
        [*TRUEMEAN, "status", "--http", server.url, "--watch"],
        stdout=terminal,
        env=os.environ | TOKEN | {"TERM": "xterm", "LINES": "24", "COLUMNS": "100"},
        # A shell's background job would pass it on ignored.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    )
    try:
        wait_for(drawn_to_the_last_line)
        assert shown.partition(b"Its mean is")[0].count(b"\n") < 24
        watcher.send_signal(signal.SIGINT)
        wait_for(lambda: drawn_to_the_last_line() and watcher.poll() is not None)
        assert watcher.returncode == 0
    finally:
        watcher.kill()
        os.close(screen)
        os.close(terminal)
