"""A scenario as local processes: a server, and its workers."""

import json
import re
import time
from dataclasses import dataclass
from pathlib import Path

from server_service import store, tokens
from truemean.errors import InputError
from truemean_cli.testbed.processes import Child, Processes
from truemean_cli.testbed.scenario import Scenario

_SERVING = re.compile(r"Serving HTTP on (\S+) and gRPC on (\S+)\s")


class ServerDied(Exception):
    """The message is all that the server printed."""


@dataclass(frozen=True)
class Testbed:
    """A running testbed."""

    url: str
    grpc: str
    server: Child
    workers: list[Child]

    def notices(self) -> list[str]:
        """A line for each worker that has ended. Raises `ServerDied` if the server has."""
        _require_alive(self.server)
        ended = [worker for worker in self.workers if worker.process.poll() is not None]
        return [f"{worker.name} has ended. {worker.last_line()}" for worker in ended]


def start(
    processes: Processes, scenario: Scenario, http: str, grpc: str, state: str | None
) -> Testbed:
    """Returns once the server listens and the workers are launched."""
    folder = processes.folder
    state = state or str(folder / "state")
    scenario.save(folder)
    server = processes.start(
        "The server",
        *("serve", folder / "problem.toml", f"--http={http}", f"--grpc={grpc}"),
        *scenario.iteration_flags,
        *scenario.truth_flags(folder),
        TRUEMEAN_STATE=state,  # a URL may hold a password, which is not for the process list
    )
    url, grpc = map(_reachable, _addresses(server))
    with store.connect(state) as database:
        issued = tokens.issue(database, list(scenario.plans))

    workers = []
    secrets = {None: json.dumps(issued)} if scenario.fleet else dict(issued)
    for number, (sensor, secret) in enumerate(secrets.items(), 1):
        token_file = _write_private(folder / f"{number}.token", secret)
        flags = scenario.worker_flags(sensor, url, folder)
        name = f"The worker of {sensor or 'all the sensors'}"
        arguments = ["worker", f"--server={grpc}", f"--token-file={token_file}", *flags]
        workers.append(processes.start(name, *arguments))
    return Testbed(url, grpc, server, workers)


def _addresses(server: Child) -> tuple[str, ...]:
    while not (serving := _SERVING.search(server.output())):
        _require_alive(server)
        time.sleep(0.05)
    return serving.groups()


def _require_alive(server: Child) -> None:
    status = server.process.poll()
    if status == 2:
        raise InputError(server.last_line().removeprefix("Error: "))
    if status is not None:
        raise ServerDied(f"{server.output()}The server has ended, with status {status}.")


def _reachable(address: str) -> str:
    """Where a client on this machine finds a server that listens on every interface."""
    return re.sub(r"(?<![\d.])0\.0\.0\.0:", "127.0.0.1:", address).replace("[::]:", "[::1]:")


def _write_private(path: Path, text: str) -> Path:
    path.touch(mode=0o600)
    path.write_text(text, encoding="utf-8")
    return path
