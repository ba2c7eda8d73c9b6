"""The worker where Python has only what it has on Windows. No call to Windows itself is made."""

import subprocess
import sys

import pytest

# The libraries load first, since they would believe it and look for the real thing.
AS_IF_ON_WINDOWS = """if True:
    import asyncio, os, ssl, subprocess, sys, tempfile, types, zoneinfo
    import grpc.aio, numpy.random
    sys.platform = "win32"
    sys.modules.update(dict.fromkeys(["fcntl", "pty", "pwd", "resource", "termios", "tty"]))
    sys.modules.update({name: types.ModuleType(name) for name in ["_winapi", "msvcrt"]})
    for name in ["killpg", "pread", "O_NOCTTY", "O_NONBLOCK"]:
        delattr(os, name)
    import truemean_cli.__main__
"""


def work(*flags, text=""):
    command = [sys.executable, "-c", AS_IF_ON_WINDOWS, "worker", "--dry-run", *flags]
    return subprocess.run(command, input=text, capture_output=True, text=True)


def test_a_gateway_starts_and_reads(tmp_path):
    (tmp_path / "gateway.toml").write_text("[sensors.hall]\n")
    done = work("--config", tmp_path / "gateway.toml", text="21.5\n")
    assert (done.returncode, done.stdout, done.stderr) == (0, "hall\t21.5\n", "")


@pytest.mark.parametrize(
    ("flags", "advice"),
    [
        (["--follow", "COM3"], "pipe them in"),
        (["--follow", r"\\.\pipe\readings"], "pipe them in"),
        (["--follow", "port", "--baud", "9600"], "pipe them in"),
        (["--ping", "127.0.0.1"], "Use --tcp-ping"),
    ],
)
def test_what_is_not_portable_is_refused_with_the_way_round(flags, advice):
    done = work(*flags)
    assert done.returncode == 2 and "Windows" in done.stderr and advice in done.stderr
