"""A real `truemean serve` process on free ports, for end-to-end tests and benchmarks."""

import json
import os
import re
import signal
import subprocess
import sys
import time
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryFile
from urllib.parse import quote

import httpx

from server_service import store, tokens
from truemean import paper
from truemean.files import problem_file

TRUEMEAN = [sys.executable, "-m", "truemean_cli"]
_SERVING = re.compile(r"Serving HTTP on (\S+) and gRPC on (\S+)")


def wait_for(condition, timeout=60):
    """The first true value that `condition()` gives."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        assert time.monotonic() < deadline, f"still false after {timeout} s"
        time.sleep(0.02)
    return value


def paper_problem(folder, **settings):
    """Saves the paper's network in a folder, and returns its problem file."""
    return problem_file.save(paper.network(**settings), Path(folder))


def _with_limits(limits):
    code = f"import server_service.limits as it; vars(it).update({limits!r}); "
    return [sys.executable, "-c", code + "import truemean_cli.__main__"]


class Server:
    """`with Server(problem_file, state, "--max-liars", "3") as server:` runs one.

    Once started, `url` and `grpc` are its addresses, which it keeps across restarts. `http` is
    an httpx client for it, made with the options in `client`. `limits` replaces numbers of
    `server_service.limits`, for tests that cannot wait for the real ones.
    """

    def __init__(self, problem, state, *flags, env=None, client=None, limits=None):
        self.problem, self.state, self.flags = Path(problem), state, flags
        self.url, self.grpc = "http://127.0.0.1:0", "127.0.0.1:0"
        self.process = None
        self.http = httpx.Client(timeout=60, trust_env=False, **client or {})
        self._env = os.environ | (env or {})
        self._program = _with_limits(limits) if limits else TRUEMEAN
        self._log = TemporaryFile("ab+")  # noqa: SIM115

    def __enter__(self):
        return self.start()

    def __exit__(self, failure, *_):
        self.kill()
        if failure or "PYTEST_CURRENT_TEST" in os.environ:  # pytest shows it beside a failure
            print(self.log, end="", file=sys.stderr)
        self.http.close()
        self._log.close()

    def start(self):
        """Returns once both ports are open."""
        seen = len(self.log)
        where = ["--http", self.url.partition("://")[2], "--grpc", self.grpc, "--state", self.state]
        command = [*self._program, "serve", *map(str, [self.problem, *where, *self.flags])]
        self.process = subprocess.Popen(command, env=self._env, stdout=self._log, stderr=self._log)

        def serving():
            assert self.process.poll() is None, f"the server exited:\n{self.log[seen:]}"
            return _SERVING.search(self.log, seen)

        try:
            self.url, self.grpc = wait_for(serving, timeout=120).groups()
        except BaseException:
            self.kill()
            raise
        self.http.base_url = self.url
        return self

    def stop(self, how=signal.SIGTERM):
        """Signals the server, waits for it to end, and returns its exit code."""
        self.process.send_signal(how)
        return self.process.wait(timeout=60)

    def kill(self):
        self.stop(signal.SIGKILL)

    def restart(self):
        """Stops the server if it is running, and starts it on the same ports."""
        self.stop()
        return self.start()

    @property
    def log(self):
        """All that it has printed, over every start."""
        descriptor = self._log.fileno()
        return os.pread(descriptor, os.fstat(descriptor).st_size, 0).decode(errors="replace")

    @cached_property
    def tokens(self):
        """Each sensor's token, by name."""
        sensors = tokens.sensors(problem_file.load(self.problem, max_liars=0))
        with store.connect(str(self.state)) as database:
            return tokens.issue(database, sensors)

    def run_tokens(self, *flags):
        """What `truemean tokens` prints for this server, given these flags."""
        command = [*TRUEMEAN, "tokens", *map(str, [self.problem, "--state", self.state, *flags])]
        return subprocess.check_output(command, env=self._env, text=True)

    def get(self, path, **query):
        """The JSON at a path."""
        return self.http.get(path, params=query or None).raise_for_status().json()

    def post(self, sensor, values, **fields):
        """Sends measurements over HTTP with the sensor's own token, and returns the answer."""
        response = self.http.post(
            f"/v1/sensors/{quote(sensor, safe='')}/measurements",
            headers={"Authorization": f"Bearer {self.tokens[sensor]}"},
            content=json.dumps({"values": [float(value) for value in values], **fields}),
        )
        return response.raise_for_status().json()

    def counts(self):
        """How many measurements each sensor has, as of now."""
        time.sleep(1)  # the most that an answer may lag
        return {row["name"]: row["count"] for row in self.get("/v1/sensors")["sensors"]}

    def estimate(self, measurements, estimator="robust"):
        """The estimate, once it includes at least so many measurements."""

        def caught_up():
            answer = self.get("/v1/estimate", estimator=estimator)
            return answer if answer["measurements"] >= measurements else None

        return wait_for(caught_up)
