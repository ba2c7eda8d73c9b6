"""A real `truemean worker` process, and a source drawn on by hand."""

import os
import signal
import subprocess
from contextlib import suppress
from tempfile import TemporaryFile

from tests.support.server import TRUEMEAN
from worker_service.sources import NoReading


class WorkerProcess:
    """`with WorkerProcess("--dry-run") as worker:` runs one, and kills it if it is left."""

    def __init__(self, *flags, env=None, stdin=subprocess.PIPE):
        self._out, self._err = TemporaryFile("ab+"), TemporaryFile("ab+")  # noqa: SIM115
        self.process = subprocess.Popen(
            [*TRUEMEAN, "worker", *map(str, flags)],
            env=os.environ | (env or {}),
            stdin=stdin,
            stdout=self._out,
            stderr=self._err,
        )

    @classmethod
    def of(cls, server, sensor, *flags, env=None, **options):
        """A worker that speaks for a sensor of this `Server`."""
        env = {"TRUEMEAN_TOKEN": server.tokens[sensor]} | (env or {})
        return cls("--server", server.grpc, "--sensor", sensor, *flags, env=env, **options)

    def __enter__(self):
        return self

    def __exit__(self, failure, *_):
        self.stop(signal.SIGKILL)
        if self.process.stdin:
            with suppress(BrokenPipeError):
                self.process.stdin.close()
        if failure or "PYTEST_CURRENT_TEST" in os.environ:  # pytest shows it beside a failure
            print(self.log)
        self._out.close()
        self._err.close()

    def write(self, text):
        self.process.stdin.write(text.encode())
        self.process.stdin.flush()

    def finish(self, text=""):
        """Ends the input with this text, and returns the exit code."""
        self.process.communicate(text.encode() or None, timeout=150)
        return self.process.returncode

    def wait(self):
        """The exit code, with the input left open."""
        return self.process.wait(timeout=150)

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.wait()

    @property
    def log(self):
        return _text(self._err)

    @property
    def lines(self):
        """What a dry run has printed, split at its tabs."""
        return [line.split("\t") for line in _text(self._out).splitlines()]

    @property
    def printed(self):
        """The values of a dry run."""
        return [float(line) for line in _text(self._out).split()]


def _text(file):
    return os.pread(file.fileno(), os.fstat(file.fileno()).st_size, 0).decode()


def take(stream, count):
    """At least so many readings from a source's stream. One that is none shows as its cause."""
    taken = []
    while len(taken) < count:
        taken += plain(next(stream))
    return taken


def plain(readings):
    return [str(each) if isinstance(each, NoReading) else each for each in readings]
