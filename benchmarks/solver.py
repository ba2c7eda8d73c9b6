"""A server with 10,000 sensors and 1,000 unknowns: does `l1` hold up `robust`, or a stop?"""

import asyncio
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
from scipy import sparse

from benchmarks import traffic
from benchmarks.traffic import timed
from server_service.ledger import Ledger
from tests.support.server import Server, wait_for
from truemean import Problem
from truemean.files import problem_file

SENSORS, UNKNOWNS, SECONDS = 10_000, 1_000, 10


async def fill(problem, state, means, rng):
    async with Ledger.open(problem, str(state)) as ledger:
        pairs = zip(problem.sensors, means, strict=True)
        await asyncio.gather(*(ledger.submit(name, rng.normal(y, size=50)) for name, y in pairs))


def poll(server, sensor, mean, going):
    """Ten times a second, send a reading and time a request for the robust estimate."""
    taken = []
    while going():
        server.post(sensor, [mean])
        taken.append(timed(server.http.get, "/v1/estimate"))
        time.sleep(0.1)
    return "median {:7.1f} ms, p99 {:7.1f} ms".format(*traffic.milliseconds(taken))


def main():
    rng = np.random.default_rng(0)
    problem = Problem(sparse.random_array((SENSORS, UNKNOWNS), density=0.005, rng=rng))
    means = problem.design @ rng.uniform(0, 30, UNKNOWNS)
    sender = problem.sensors[0], means[0]
    means[-1] += 100

    with tempfile.TemporaryDirectory() as folder:
        state = Path(folder, "state")
        asyncio.run(fill(problem, state, means, rng))
        with Server(problem_file.save(problem, folder), state) as server:
            time.sleep(1)
            print(f"Stop while the matrix is being checked: {timed(server.stop):.2f} s")
            server.start()
            server.post(sender[0], [sender[1]])
            wait_for(lambda: time.sleep(1) or "recovery condition" in server.log, 600)
            assert server.get("/v1/estimate")["suspects"] == [problem.sensors[-1]]

            end = time.monotonic() + SECONDS
            print("robust alone:    ", poll(server, *sender, lambda: time.monotonic() < end))
            solves = []

            def ask_for_l1():
                while sum(solves) < SECONDS:
                    solves.append(timed(server.http.get, "/v1/estimate?estimator=l1", timeout=600))

            asking = threading.Thread(target=ask_for_l1)
            asking.start()
            print("robust beside l1:", poll(server, *sender, asking.is_alive))
            print(f"l1 meanwhile: up to {max(solves):.2f} s (target: robust does not wait for it)")
            for path in ("/v1/sensors", "/v1/problem", "/v1/history", "/metrics"):
                print(f"GET {path}: {timed(server.http.get, path):.2f} s")


if __name__ == "__main__":
    main()
