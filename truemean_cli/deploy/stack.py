"""What a deployment is, whichever engine runs it."""

import hashlib
import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, TypeAlias

from truemean.files import problem_file
from truemean.problem import Problem
from truemean_cli.testbed.scenario import Scenario

Files: TypeAlias = dict[str, bytes]
Fields: TypeAlias = dict[str, Any]

# These four agree with the Dockerfile.
BASE_IMAGE = "python:3.13-slim"
USER_ID = 10001
MOST_WORKERS = 256
POSTGRES_ID = 999

POSTGRES_IMAGE = "postgres:17"
HTTP_PORT, GRPC_PORT = 8000, 50051
# Where containers find the files of `Stack.inputs`.
INPUTS = "/problem"

_LABEL = re.compile(r"[a-z0-9]([a-z0-9-]{0,30}[a-z0-9])?")


@dataclass(frozen=True)
class Worker:
    """A simulated worker's container. `sensor` is None for the one that hosts a fleet."""

    name: str
    number: int
    sensor: str | None

    @property
    def token_volume(self) -> str:
        """Named after the sensor, so that it stays the sensor's when the rows shift."""
        if self.sensor is None:
            return "tokens"
        plain = _LABEL.fullmatch(self.sensor)
        return f"token-{self.sensor if plain else digest({self.sensor: b''})}"


@dataclass(frozen=True)
class Stack:
    """The servers for a problem and, given a scenario, simulated workers.

    Attributes:
        replicas: So many servers on PostgreSQL. None: one server on SQLite.
        tls: Whether the servers use the certificate in /tls.
    """

    problem: Problem
    scenario: Scenario | None
    replicas: int | None
    tls: bool

    @cached_property
    def inputs(self) -> Files:
        """The files that the containers read."""
        with TemporaryDirectory() as folder:
            if self.scenario:
                self.scenario.save(Path(folder))
            else:
                problem_file.save(self.problem, folder)
            return {path.name: path.read_bytes() for path in sorted(Path(folder).iterdir())}

    def workers(self) -> list[Worker]:
        """Named after their sensors if all the names can be host names, else by row."""
        if self.scenario is None:
            return []
        if self.scenario.fleet:
            return [Worker("workers", 1, None)]
        named = all(map(_LABEL.fullmatch, self.scenario.plans))
        return [
            Worker(f"worker-{sensor if named else number}", number, sensor)
            for number, sensor in enumerate(self.problem.sensors, 1)
            if sensor in self.scenario.plans
        ]

    def server_arguments(self) -> list[str]:
        """For `truemean`. The state comes from TRUEMEAN_STATE."""
        arguments = ["serve", f"{INPUTS}/problem.toml"]
        arguments += [f"--http=0.0.0.0:{HTTP_PORT}", f"--grpc=0.0.0.0:{GRPC_PORT}"]
        if self.scenario:
            arguments += self.scenario.truth_flags(INPUTS)
        if self.scenario and (self.replicas or 1) == 1:  # no replica sees every reading
            arguments += self.scenario.iteration_flags
        if self.tls:
            arguments += ["--tls-cert=/tls/tls.crt", "--tls-key=/tls/tls.key"]
        return arguments

    def worker_arguments(self, worker: Worker, hosts: list[str]) -> list[str]:
        """For `truemean`. Each worker prefers another of the hosts, and fails over to the rest."""
        assert self.scenario
        first = (worker.number - 1) % len(hosts)
        hosts = hosts[first:] + hosts[:first]
        return [
            "worker",
            *(f"--server={host}:{GRPC_PORT}" for host in hosts),
            "--token-file=/secret/token",
            *self.scenario.worker_flags(worker.sensor, f"http://{hosts[0]}:{HTTP_PORT}", INPUTS),
        ]


def digest(files: Files) -> str:
    """A short name for this content."""
    return hashlib.sha256(repr(files).encode()).hexdigest()[:10]
