"""Real workers under a steady load, with a tally of exactly what each was handed."""

import math
import os
import subprocess
import sys
import threading
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, contextmanager
from tempfile import TemporaryFile

import numpy as np

from tests.support.server import TRUEMEAN, wait_for


class Tally:
    """What was handed over. A loss and a doubling could cancel in a count, but not in a sum."""

    def __init__(self):
        self.counts, self._sums = Counter(), defaultdict(float)
        self._lock = threading.Lock()

    def add(self, sensor, values):
        with self._lock:
            self.counts[sensor] += len(values)
            self._sums[sensor] += math.fsum(values)

    def errors(self, server):
        """How the server differs, by sensor, once all has been acknowledged. Empty if exact."""
        time.sleep(1)  # the server's answers may lag its acknowledgements by this much
        errors = {}
        for name, report in reports(server).items():
            count, total = report["count"], report["count"] * (report["mean"] or 0)
            if count != self.counts[name] or not math.isclose(
                total, self._sums[name], rel_tol=1e-11
            ):
                errors[name] = (
                    f"{count - self.counts[name]:+} values, {total - self._sums[name]:+g}"
                )
        return errors


def reports(server):
    return {report["name"]: report for report in server.get("/v1/sensors")["sensors"]}


def wait_for_traffic(server):
    """Returns once the server has counted something new from every sensor."""
    before = reports(server)
    wait_for(
        lambda: all(now["count"] > before[name]["count"] for name, now in reports(server).items()),
        timeout=120,
    )


@contextmanager
def piped_worker(sensor, token, addresses, tally, mean=10.0):
    """A `truemean worker` fed about 2,000 readings a second. Leaving waits for it to exit 0."""
    servers = [word for address in addresses for word in ("--server", address)]
    with ExitStack() as stack:
        log = stack.enter_context(TemporaryFile("w+"))
        process = subprocess.Popen(
            [*TRUEMEAN, "worker", "--sensor", sensor, *servers],
            env=os.environ | {"TRUEMEAN_TOKEN": token},
            stdin=subprocess.PIPE,
            stdout=log,
            stderr=log,
            text=True,
        )
        done = threading.Event()

        def feed():
            noise = np.random.default_rng(list(f"{sensor}{len(addresses)}".encode()))
            with process.stdin:
                while not done.wait(0.025):
                    values = noise.normal(mean, 1, 50).tolist()
                    print(*values, sep="\n", file=process.stdin, flush=True)
                    tally.add(sensor, values)

        feeding = threading.Thread(target=feed)
        feeding.start()
        try:
            yield
            done.set()
            assert process.wait(timeout=120) == 0
        except BaseException:
            log.seek(0)
            print(log.read(), file=sys.stderr)
            raise
        finally:
            done.set()
            process.kill()
            process.wait()
            feeding.join()
