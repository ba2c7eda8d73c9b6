import os
import signal
import socket
import subprocess

import pytest

from tests.support.server import TRUEMEAN
from tests.support.testbed import FREE_PORTS, Up, eventually
from truemean import Problem
from truemean.files.problem_file import save

pytestmark = [pytest.mark.timeout(600), pytest.mark.trial]


def running(up):
    """The testbed's processes, by id. Each has the temporary folder in its command line."""
    lines = subprocess.check_output(["ps", "-Aww", "-o", "pid=,args="], text=True).splitlines()
    found = (line.split(maxsplit=1) for line in lines if f"{up.folder}/truemean-" in line)
    return {int(pid): command for pid, command in found}


def leftovers(up):
    return [*running(up).values(), *up.folder.glob("truemean-*")]


@pytest.fixture
def level(tmp_path, program):
    """Three sensors of one unknown, and its true value."""
    program("ps")
    (tmp_path / "A.csv").write_text("sensor,[/level]\na,1\n[b]b,1\nc,1\n")
    (tmp_path / "truth.csv").write_text("unknown,value\n[/level],42\n")
    return "A.csv", "--truth=truth.csv", "--rate=50"


def test_the_papers_network_until_ctrl_c(tmp_path, program):
    program("ps")
    with Up(tmp_path) as up:
        eventually(up.sees_through_the_liar)
        eventually(lambda: "suspect" in up.output)
        commands = running(up).values()
        assert sum(" worker " in command for command in commands) == 7
        assert not any("tm_" in command for command in commands)
        assert up.stop() == 0
        assert not leftovers(up)
    assert "Traceback" not in up.output


def test_a_fleet_of_any_problem_and_nothing_left_when_killed(tmp_path, level):
    with Up(tmp_path, *level, "--fleet", "--liar=[b]b", "--attack=sign-flip") as up:
        eventually(lambda: up.estimate()["suspects"] == ["[b]b"] and up.error(truth=[42]) < 0.3)
        eventually(lambda: "suspect" in up.output)
        assert "[/level]" in up.output
        assert sum(" worker " in command for command in running(up).values()) == 1
        up.stop(signal.SIGKILL)
        eventually(lambda: not leftovers(up))


def test_a_terminal_that_closes_stops_it(tmp_path, level):
    with Up(tmp_path, *level, "--fleet") as up:
        assert up.stop(signal.SIGHUP) == 0
        assert not leftovers(up)


def test_a_workers_end_is_shown_and_the_servers_ends_all(tmp_path, level):
    with Up(tmp_path, *level, "--state=kept") as up:
        up.wait_for_counts(1)

        def kill(word):
            [pid] = [pid for pid, command in running(up).items() if word in command]
            os.kill(pid, signal.SIGKILL)

        kill("--sensor=a ")
        eventually(lambda: "The worker of a has ended" in up.output)
        kill(" serve ")
        assert up.process.wait(60) == 1
        assert "The server has ended" in up.output
        assert not leftovers(up)
    assert (tmp_path / "kept" / "state.db").exists()


def test_a_moving_testbed_has_a_worker_for_each_sensor_and_none_for_a_law(tmp_path, program):
    program("ps")
    problem = save(Problem([[1, -1], [1, 0], [0, 1], [1, 1]], equals={"s1": 0}), tmp_path / "given")
    with Up(tmp_path, problem, "--moving", "--attack=none", "--rate=50") as up:
        eventually(lambda: all(up.sensors()[name]["count"] for name in ("s2", "s3", "s4")))
        assert sum(" worker " in command for command in running(up).values()) == 3
        served = up.get("/v1/problem")
        assert served["truth"] is None
    assert "Simulating 3 sensors; the truth moves" in up.output and "Traceback" not in up.output


def test_a_busy_port_is_named(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        address = f"127.0.0.1:{busy.getsockname()[1]}"
        command = [*TRUEMEAN, "up", *FREE_PORTS, f"--http={address}"]
        done = subprocess.run(command, capture_output=True, text=True, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.startswith("Error: ") and address in done.stderr
