"""The flags, the exit codes and the signals of `truemean worker`."""

import gzip
import json
import signal
import socket
import subprocess

import pytest

from tests.support.recorder import TOKEN, Recorder
from tests.support.server import TRUEMEAN, wait_for
from tests.support.worker import WorkerProcess
from truemean.errors import InputError
from truemean_cli.worker.flags import parse
from truemean_cli.worker.inputs import Tokens
from truemean_cli.worker.running import run
from truemean_cli.worker.simulated import read_fleet

HEAVY = {"scipy", "fastapi", "matplotlib", "typer", "server_service", "openpyxl", "pyarrow"}


@pytest.fixture
def down():
    recorder = Recorder()
    yield recorder
    recorder.stop()


def speaking_to(peer, *flags, **options):
    where = ["--server", peer.address, "--sensor", "p1"]
    return WorkerProcess(*where, *flags, env={"TRUEMEAN_TOKEN": TOKEN}, **options)


@pytest.fixture
def dry_run(capsys):
    """Runs the command in this process, and returns the values that it prints."""

    def printed(*flags):
        before = signal.getsignal(signal.SIGTERM)
        try:
            assert run(parse(["--dry-run", *map(str, flags)])) == 0
        finally:
            signal.signal(signal.SIGTERM, before)
        return [float(line) for line in capsys.readouterr().out.split()]

    return printed


def test_bad_lines_are_counted_and_reported_and_the_rest_is_sent(down):
    with speaking_to(down.start(), "--column", "temp", "--scale", 2, "--offset", -1) as worker:
        assert worker.finish("time,temp\n1,20\n2,\x1b[2Jerror\n3,21") == 0
        assert "line 3: '\\x1b[2Jerror' is not a number" in worker.log
        assert worker.log.endswith("2 accepted, 0 rejected, 0 dropped, 1 skipped.\n")
    assert down.values == [39, 41]


@pytest.mark.parametrize("ending", ["input", "signal", "both"])
def test_values_withheld_for_their_ids_are_sent_at_the_end(down, ending):
    with speaking_to(down.start(), "--field", "c") as worker:
        worker.write('{"id": 1, "c": 5}\n{"id": 2, "c": 6}\n')
        wait_for(lambda: "id has changed" in worker.log and down.values)
        assert down.values == [5]
        if ending != "input":
            worker.process.send_signal(signal.SIGINT)
        assert (worker.wait() if ending == "signal" else worker.finish()) == 0
        assert "no id came twice" in worker.log
    assert down.values == [5, 6]


def test_a_dry_run_prints_withheld_values_at_a_signal():
    with WorkerProcess("--dry-run", "--field", "c") as worker:
        worker.write('{"id": 1, "c": 5}\n{"id": 2, "c": 6}\n')
        wait_for(lambda: worker.printed)
        assert (worker.stop(), worker.printed) == (0, [5, 6])


def test_input_with_no_reading_at_all_is_an_error():
    with WorkerProcess("--dry-run") as worker:
        assert worker.finish("time,temp\n1,20\n") == 2
        assert "No line of standard input held a reading" in worker.log


def test_at_the_end_of_input_it_waits_for_the_server(down):
    with speaking_to(down) as worker:
        worker.write("1\n2\n")
        worker.process.stdin.close()
        wait_for(lambda: "will keep trying" in worker.log)
        down.start()
        assert worker.wait() == 0
    assert down.values == [1, 2]


def test_giving_up_says_what_is_lost(down):
    with speaking_to(down, "--give-up", "200ms") as worker:
        assert worker.finish("1\n2\n") == 1
        assert "2 measurements of 'p1' are unacknowledged" in worker.log


@pytest.mark.parametrize("how", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_ends_it_cleanly_even_while_its_source_hangs(down, tmp_path, how):
    started = tmp_path / "started"
    command = f"test -e {started} && exec sleep 100; touch {started}; echo 1"
    with speaking_to(down.start(), "--command", command, "--every", "1ms") as worker:
        wait_for(lambda: down.values)
        assert worker.stop(how) == 0
        assert worker.log == "1 accepted, 0 rejected, 0 dropped, 0 skipped.\n"


def test_a_dry_run_ends_quietly_when_its_reader_leaves():
    command = [*TRUEMEAN, "worker", "--dry-run", "--simulate", "5", "--rate", "1000"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as process:
        float(process.stdout.readline())
        process.stdout.close()
        assert (process.stderr.read(), process.wait()) == (b"", 0)


def test_the_flags_reach_each_source(dry_run, tmp_path):
    (path := tmp_path / "value").write_text("t=21500\n")
    units = ["--scale", 0.001, "--offset", 1, "--count", 2]
    polled = [*units, "--every", "1ms", "--pattern", r"t=(\d+)"]
    assert dry_run("--read", path, *polled) == [22.5, 22.5]
    assert dry_run("--command", f"cat {path}", *polled) == [22.5, 22.5]
    assert dry_run("--simulate", 21500, "--noise", 0, "--rate", 1e4, *units) == [22.5, 22.5]
    path.write_text("p1;p2\n9;21500\n9;21500\n9;9\n")
    assert dry_run("--replay", path, "--sensor", "p2", *units) == [22.5, 22.5]
    with socket.create_server(("127.0.0.1", 0)) as listener:
        address = f"127.0.0.1:{listener.getsockname()[1]}"
        assert dry_run("--tcp-ping", address, "--count", 1, "--scale", "-1e-3")[0] < 0


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--read a --follow b", "only one of --follow and --read"),
        ("--column a --field b", "only one of --column and --field"),
        ("--every 1s", "--every does not go with standard input. It is for --command"),
        ("--attack offset", "It is for --simulate"),
        ("--read a --every soon", "--every must be a positive time"),
        ("--colum a", "no flag '--colum'. Did you mean '--column'"),
        ("--count 0", "--count: '0' is not a whole number above zero"),
        ("--scale big", "--scale: invalid float value: 'big'"),
        ("--scale 0", "--scale not zero"),
        ("--pattern t=1", "needs one group"),
        ("--simulate 1 --attack adaptive", "give --http"),
        ("--replay no-such.csv", "no-such.csv: No such file"),
        ("--tcp-ping 127.0.0.1", "HOST:PORT"),
    ],
)
def test_bad_flags_are_named(dry_run, flags, message):
    with pytest.raises(InputError, match=message):
        dry_run(*flags.split())


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("text", ["s3cret\r\n", '{"p1": "s3cret", "p2": "other"}'])
def test_a_token_file_holds_one_token_or_all(tmp_path, text, encoding):
    (tmp_path / "token").write_text(text, encoding)
    assert Tokens(tmp_path / "token").of("p1")() == "s3cret"


@pytest.mark.parametrize(
    ("text", "message"),
    [("", "is empty"), ('{"p11": "s3cret"}', "Did you mean 'p11'"), ('{"p1": s3cret}', "not JSON")],
)
def test_a_bad_token_file_is_named_and_not_quoted(tmp_path, text, message):
    (tmp_path / "token").write_text(text)
    with pytest.raises(InputError, match=message) as caught:
        Tokens(tmp_path / "token").of("p1")
    assert "s3cret" not in str(caught.value)


@pytest.mark.parametrize(
    ("plans", "message"),
    [
        ({"p1": {"mean": 1, "rates": 2}}, r"\(sensor p1\).*Did you mean 'rate'"),
        ({"p1": 5}, "needs at least a mean"),
        ([], "must be a JSON object"),
    ],
)
def test_a_bad_fleet_plan_is_named(tmp_path, plans, message):
    (tmp_path / "fleet.json").write_text(json.dumps(plans))
    with pytest.raises(InputError, match=message):
        read_fleet(tmp_path / "fleet.json")


def test_a_fleet_is_one_process_with_a_connection_for_each_sensor(down, tmp_path):
    names = [f"s{k}" for k in range(40)]
    plans = {name: {"mean": k, "noise": 0, "rate": 100, "count": 3} for k, name in enumerate(names)}
    (tmp_path / "fleet.json").write_text(json.dumps(plans))
    tokens = {"TRUEMEAN_TOKEN": json.dumps(dict.fromkeys(names, TOKEN))}
    flags = ["--server", down.start().address, "--fleet", tmp_path / "fleet.json"]
    with WorkerProcess(*flags, env=tokens) as worker:
        assert worker.finish() == 0
    assert sorted(down.values) == sorted([*range(40)] * 3)
    assert len(down.peers) >= 40


def test_no_part_of_a_worker_loads_a_heavy_library():
    code = """if True:
        import importlib, pkgutil, sys
        import truemean_cli.main, truemean_cli.worker.flags, truemean_cli.worker.running
        import worker_service
        for module in pkgutil.walk_packages(worker_service.__path__, "worker_service."):
            importlib.import_module(module.name)
        print(*sys.modules)
    """
    loaded = set(subprocess.check_output([TRUEMEAN[0], "-c", code], text=True).split())
    assert {"worker_service.sources.replay", "worker_service.spy"} <= loaded
    assert not loaded & HEAVY


@pytest.mark.parametrize("name", ["long.csv", "long.csv.gz"])
def test_replaying_a_long_table_loads_no_heavy_library(tmp_path, name):
    rows = (f"2025-06-15 12:00:00,p{k % 2},{k}.5\n" for k in range(100_000))
    data = "".join(["time,sensor,value\n", *rows]).encode()
    (tmp_path / name).write_bytes(gzip.compress(data, 1) if name.endswith(".gz") else data)
    code = """if True:
        import atexit, sys
        from truemean_cli.main import main
        atexit.register(lambda: print(*sys.modules))
        main()
    """
    flags = ["--dry-run", "--replay", tmp_path / name, "--sensor", "p1", "--speed", "1"]
    command = [TRUEMEAN[0], "-c", code, "worker", *flags, "--count", "2"]
    printed = subprocess.check_output(command, text=True).split()
    assert printed[:2] == ["1.5", "3.5"]
    assert not HEAVY & set(printed)


@pytest.mark.parametrize("depth", [2, 900, 100_000])
def test_a_nested_fleet_plan_is_refused(tmp_path, depth):
    (tmp_path / "fleet.json").write_text(f'{{"p1": {{"mean": {"[" * depth}{"]" * depth}}}}}')
    with pytest.raises(InputError, match="nested"):
        read_fleet(tmp_path / "fleet.json")
