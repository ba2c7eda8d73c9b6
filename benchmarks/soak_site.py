"""What the soak runs: two replicas behind nginx, a database with a standby, and real workers."""

import json
import os
import threading
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import httpx
import numpy as np

from tests.support.gateway import write_config
from tests.support.load import Tally
from tests.support.nginx import Nginx
from tests.support.operating import bearer, write_room
from tests.support.postgres import Postgres, url_of
from tests.support.receiver import Receiver
from tests.support.server import Server, wait_for
from tests.support.worker import WorkerProcess

ALONE = [f"alone-{k}" for k in range(3)]  # each has a worker of its own
GATHERED = [f"gateway-{k}" for k in range(9)]
SENSORS = ALONE + GATHERED
LEVEL, SIGMA, READINGS_A_SECOND = 20.0, 0.1, 20

# Steps the wall clock of one process, by the number in a file. The machine's own is left alone.
_STEPPED_CLOCK = """\
import os, time
file, real = os.open(os.environ["SOAK_CLOCK"], os.O_RDONLY), time.time
time.time = lambda: real() + float(os.pread(file, 16, 0))
"""


class Site(ExitStack):
    """Leaving its block ends every process.

    Attributes:
        lies: What each lying sensor adds to its readings. Change it at any time.
        tally: All that has been written to the logs that the workers follow.
    """

    def __init__(self, folder: Path, initdb: str, nginx: str) -> None:
        super().__init__()
        self.folder, self._initdb, self._nginx = folder, initdb, nginx
        self.lies: dict[str, float] = {}
        self.tally, self._quiet = Tally(), threading.Event()
        self._writing = threading.Thread(target=self._write_logs)

    def start(self) -> None:
        enter = self.enter_context
        (self.folder / "sitecustomize.py").write_text(_STEPPED_CLOCK)
        self.primary = enter(Postgres(self._initdb))
        self.primary.configure("synchronous_standby_names", "*")  # which each standby inherits
        self.standby = self.follow_primary()
        self.receiver = enter(Receiver())
        problem, state = self.write_problem(), url_of(self.primary, self.standby)
        self.servers = [
            enter(Server(problem, state, "--webhook", self.receiver.url, env=self._clock(name)))
            for name in ("first", "second")
        ]
        self.nginx = enter(Nginx(self._nginx, self.folder))
        self.route()
        admin = bearer(self.servers[0].run_tokens("--admin").strip())
        self.api = enter(
            httpx.Client(
                base_url=f"{self.nginx.url}/truemean/v1", headers=admin, timeout=60, trust_env=False
            )
        )
        self.tokens = dict(self.servers[0].tokens)
        self.hand_out_tokens()
        self.workers = self._start_workers()
        self._writing.start()
        self.callback(self.stop_writing)

    def follow_primary(self, port: int | None = None) -> Postgres:
        return self.enter_context(Postgres(self._initdb, following=self.primary, port=port))

    def write_problem(self, *more: str) -> Path:
        settings = f'window = "1s"\nsigma = {SIGMA}\nmax_liars = 2'
        return write_room(self.folder / "problem", settings, **dict.fromkeys([*SENSORS, *more], 1))

    def route(self) -> None:
        self.nginx.serve_as_documented(*self.servers)

    def hand_out_tokens(self) -> None:
        (self.folder / "tokens.json").write_text(json.dumps(self.tokens))

    def set_clock(self, name: str, error: float) -> None:
        file = os.open(self.folder / f"{name}.clock", os.O_WRONLY | os.O_CREAT)
        os.write(file, f"{error:16}".encode())  # in place, as it is being read
        os.close(file)

    def ask(self, method: str, path: str, **body: object) -> Any:
        """The answer to an admin's request through nginx, which is repeated while it is 5xx."""

        def answered() -> list[httpx.Response]:
            answer = self.api.request(method, path, json=body or None)
            return [] if answer.is_server_error else [answer]

        return wait_for(answered, timeout=120)[0].raise_for_status().json()

    def stop_writing(self) -> None:
        self._quiet.set()
        self._writing.join()

    def _clock(self, name: str) -> dict[str, str]:
        self.set_clock(name, 0)
        path = os.pathsep.join([str(self.folder), str(Path(__file__).parents[1])])
        return {"SOAK_CLOCK": str(self.folder / f"{name}.clock"), "PYTHONPATH": path}

    def _start_workers(self) -> list[WorkerProcess]:
        """The logs do not exist yet, so each is read from its first line."""
        folder, env = self.folder, self._clock("workers")
        common = ["--server", self.nginx.grpc, "--token-file", folder / "tokens.json"]
        config = write_config(folder, {name: {"follow": f"{name}.log"} for name in GATHERED})
        roles = [["--sensor", name, "--follow", folder / f"{name}.log"] for name in ALONE]
        workers = [
            self.enter_context(
                WorkerProcess(*common, *role, "--spool", folder / f"spool-{number}", env=env)
            )
            for number, role in enumerate([*roles, ["--config", config]])
        ]
        wait_for(lambda: sum(w.log.count(".log: No such file") for w in workers) == len(SENSORS))
        return workers

    def _write_logs(self) -> None:
        noise = np.random.default_rng(0)
        while not self._quiet.wait(1 / READINGS_A_SECOND):
            for name in SENSORS:
                value = float(noise.normal(LEVEL + self.lies.get(name, 0), SIGMA))
                with (self.folder / f"{name}.log").open("a") as log:
                    print(value, file=log)
                self.tally.add(name, [value])
