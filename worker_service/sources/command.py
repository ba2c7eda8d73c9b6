"""Readings from what a shell command prints."""

import os
import subprocess
import threading
import time

from worker_service.sources import Readings, SourceError
from worker_service.sources.formats import Format
from worker_service.sources.kinds import Kind
from worker_service.sources.polled import POLLED, Polled, Schedule, bounded, one_poll
from worker_service.sources.system import kill_with_children, pipe_readable
from worker_service.sources.text import CHUNK, read_document


class Command(Polled):
    """The output counts only if the command succeeds. It does not inherit the worker's secrets."""

    def __init__(self, command: str, parse: Format, schedule: Schedule) -> None:
        super().__init__("the command", schedule)
        self._command, self._parse = command, parse
        self._environment = {k: v for k, v in os.environ.items() if not k.startswith("TRUEMEAN_")}
        self._lock = threading.Lock()
        self._running: subprocess.Popen[bytes] | None = None
        self._closed = False

    def poll(self) -> Readings:
        deadline = time.monotonic() + self.schedule.timeout
        with self._start() as process:
            try:
                output = self._output(process, deadline)
                status = process.wait(max(deadline - time.monotonic(), 0))
            except subprocess.TimeoutExpired:
                raise self.too_late() from None
            finally:
                _kill(process)
        if status:
            raise SourceError(f"it exited with status {status}")
        return read_document(output, self._parse)

    def close(self) -> None:
        with self._lock:
            self._closed = True
            if self._running:
                _kill(self._running)

    def _start(self) -> "subprocess.Popen[bytes]":
        with self._lock:
            if self._closed:
                raise SourceError("the worker is stopping")
            self._running = subprocess.Popen(
                self._command,
                shell=True,
                env=self._environment,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                start_new_session=True,
            )
            return self._running

    def _output(self, process: "subprocess.Popen[bytes]", deadline: float) -> bytes:
        assert process.stdout is not None
        pipe, output = process.stdout.fileno(), b""
        while (left := deadline - time.monotonic()) > 0 and pipe_readable(pipe, left):
            if not (chunk := os.read(pipe, CHUNK)):
                return output
            output = bounded(output + chunk)
        raise self.too_late()


def _kill(process: "subprocess.Popen[bytes]") -> None:
    """End a command that still runs, and all that it started."""
    if process.returncode is None:
        kill_with_children(process)


KINDS = [
    Kind(
        "--command TEXT",
        "Run a shell command at an interval.",
        lambda readers: Command(readers[0].settings["command"], *one_poll(readers)),
        takes=POLLED,
        place=lambda settings: settings["command"],
    )
]
