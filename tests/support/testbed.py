"""A real `truemean up`, and what any testbed of the paper's network must come to say."""

import math
import re
import signal
import subprocess
import sys
import time
from pathlib import Path

import httpx

from tests.support.server import TRUEMEAN, wait_for
from truemean import paper

FREE_PORTS = ("--http=127.0.0.1:0", "--grpc=127.0.0.1:0")


def eventually(condition):
    """On a busy machine, a stack of ten processes can take minutes. Ask it seldom."""

    def asked():
        return condition() or time.sleep(0.3)

    return wait_for(asked, timeout=420)


class Api:
    """A testbed's HTTP API, at `url`."""

    def get(self, path, **query):
        response = httpx.get(self.url + path, params=query, timeout=60, trust_env=False)
        return response.raise_for_status().json()

    def estimate(self, estimator="robust"):
        return self.get("/v1/estimate", estimator=estimator)

    def sensors(self):
        return {sensor["name"]: sensor for sensor in self.get("/v1/sensors")["sensors"]}

    def error(self, estimator="robust", truth=paper.MEAN):
        """The Euclidean distance from the truth; infinite while there is no estimate."""
        values = [unknown["value"] for unknown in self.estimate(estimator)["unknowns"]]
        return math.inf if None in values else math.dist(values, truth)

    def wait_for_counts(self, least):
        eventually(lambda: min(sensor["count"] for sensor in self.sensors().values()) >= least)

    def sees_through_the_liar(self):
        named = self.estimate()["suspects"] == [paper.LIAR]
        return named and self.error() < 0.3 and 100 < self.error("least-squares") < math.inf


class Up(Api):
    """`with Up(folder, *arguments) as up:` runs one in `folder`, with its temporary files too."""

    def __init__(self, folder, *arguments, command=TRUEMEAN):
        self.folder, self._log = Path(folder), Path(folder) / "up.log"
        self._command = ["env", f"TMPDIR={folder}", *command, "up", *FREE_PORTS, *arguments]

    def __enter__(self):
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(self._command, cwd=self.folder, stdout=log, stderr=log)

        def printed_url():
            assert self.process.poll() is None, f"truemean up exited:\n{self.output}"
            return re.search(r"API: (\S+) ", self.output)

        try:
            self.url = eventually(printed_url)[1]
        except BaseException:
            self.process.kill()
            raise
        return self

    def __exit__(self, failure, *_):
        self.stop()
        if failure:
            print(self.output, file=sys.stderr)

    @property
    def output(self):
        return self._log.read_text(encoding="utf-8")

    def stop(self, how=signal.SIGINT):
        self.process.send_signal(how)
        return self.process.wait(60)
