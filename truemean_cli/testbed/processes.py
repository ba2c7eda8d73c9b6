"""`truemean` subprocesses that cannot outlive this process, even if it is killed outright."""

import os
import signal
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from shutil import rmtree
from tempfile import mkdtemp
from typing import Self

# The guard leads the children's process group, and reads a pipe that only we hold open. However
# we end, the pipe closes, and it clears up.
_GUARD = 'trap "" TERM HUP; read _; kill 0; sleep 2; rm -rf "$0"; kill -9 0'
_PATIENCE = 8.0


@dataclass(frozen=True)
class Child:
    """A subprocess, and the file that takes all it prints."""

    name: str
    process: subprocess.Popen[bytes]
    log: Path

    def output(self) -> str:
        return self.log.read_text(encoding="utf-8", errors="replace")

    def last_line(self) -> str:
        return self.output().rstrip().rpartition("\n")[2]


class Processes:
    """Starts children and, on leaving the block, stops them and deletes `folder`.

    They are in a process group of their own, so Ctrl-C reaches only us, and we choose the order.
    """

    def __enter__(self) -> Self:
        self.folder = Path(mkdtemp(prefix="truemean-"))
        self.children: list[Child] = []
        self._guard = subprocess.Popen(
            ["/bin/sh", "-c", _GUARD, self.folder],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            process_group=0,
        )
        return self

    def __exit__(self, *_: object) -> None:
        # The first is the server: it stays until the workers have had their last acknowledgements.
        _stop(self.children[1:])
        _stop(self.children[:1])
        rmtree(self.folder, ignore_errors=True)
        os.killpg(self._guard.pid, signal.SIGKILL)
        self._guard.communicate()

    def start(self, name: str, *arguments: str | Path, **variables: str) -> Child:
        """Run `truemean` with these arguments and environment variables."""
        log = self.folder / f"{len(self.children)}.log"
        # A real deployment's state or tokens must not leak in from the user's shell.
        inherited = {k: v for k, v in os.environ.items() if not k.startswith("TRUEMEAN_")}
        with log.open("wb") as output:
            process = subprocess.Popen(
                [sys.executable, "-P", "-m", "truemean_cli", *arguments],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                env=inherited | variables,
                process_group=self._guard.pid,
            )
        self.children.append(Child(name, process, log))
        return self.children[-1]


def _stop(children: list[Child]) -> None:
    deadline = time.monotonic() + _PATIENCE
    for child in children:
        child.process.terminate()
    for child in children:
        with suppress(subprocess.TimeoutExpired):
            child.process.wait(deadline - time.monotonic())
        child.process.kill()
        child.process.wait()
