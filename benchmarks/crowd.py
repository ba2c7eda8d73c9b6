"""1,000 connected workers at 10 readings a second each, beside 100."""

import argparse
import resource
import time
from contextlib import ExitStack

import numpy as np

from benchmarks import traffic
from truemean import Problem
from worker_service import Sensor

RATE = 10


def measure(workers, seconds):
    """The server's CPU seconds per reading. Every worker has a connection of its own."""
    rng = np.random.default_rng(0)
    problem = Problem(rng.normal(size=(workers, 10)))
    with traffic.serving(problem) as server, ExitStack() as stack:
        alone = traffic.megabytes(server)
        sensors = [
            stack.enter_context(Sensor(server.grpc, name, token=token, timeout=120))
            for name, token in server.tokens.items()
        ]
        readings = workers * RATE * seconds
        cpu, start = traffic.cpu_seconds(server), time.perf_counter()
        for number, value in enumerate(rng.normal(size=readings).tolist()):
            if (early := start + number / (workers * RATE) - time.perf_counter()) > 0:
                time.sleep(early)
            sensors[number % workers].send(value)
        for sensor in sensors:
            sensor.flush()
        cpu, took = traffic.cpu_seconds(server) - cpu, time.perf_counter() - start
        each = 1000 * (traffic.megabytes(server) - alone) / workers
        counts = server.counts()
    print(
        f"{workers:5,} workers: {sum(counts.values()):,} of {readings:,} readings in {took:.1f} s;"
        f" the server spent {1e6 * cpu / readings:.0f} µs on each, and {each:.0f} kB on a worker"
    )
    assert set(counts.values()) == {RATE * seconds}
    return cpu / readings


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=20)
    seconds = parser.parse_args().seconds
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (min(hard, 8192), hard))
    few, many = measure(100, seconds), measure(1_000, seconds)
    print("Cost per reading:", traffic.verdict(many / few, most=1.5))


if __name__ == "__main__":
    main()
