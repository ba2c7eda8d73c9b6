"""GET /v1/estimate while a worker sends as fast as it can, beside the same when idle."""

import argparse
import time
from http.client import HTTPConnection

import numpy as np

from benchmarks import traffic


def latencies(server, seconds):
    """A request every 5 ms, on one connection."""
    connection = HTTPConnection(server.http.base_url.host, server.http.base_url.port)
    taken, end = [], time.perf_counter() + seconds
    while (start := time.perf_counter()) < end:
        connection.request("GET", "/v1/estimate")
        response = connection.getresponse()
        response.read()
        taken.append(time.perf_counter() - start)
        assert response.status == 200
        time.sleep(0.005)
    connection.close()
    return taken


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=4, help="of each kind, in each round")
    parser.add_argument("--rounds", type=int, default=3)
    flags = parser.parse_args()

    idle, busy, ingested = [], [], 0
    with traffic.serving() as server:
        for sensor in server.tokens:
            server.post(sensor, np.random.default_rng(0).normal(size=100))
        for _ in range(flags.rounds):
            server.counts()
            idle += latencies(server, flags.seconds)
            with traffic.in_background(traffic.full_ingest, server.grpc, "p1", server.tokens["p1"]):
                ingested -= server.get("/v1/estimate")["measurements"]
                busy += latencies(server, flags.seconds)
                ingested += server.get("/v1/estimate")["measurements"]

    quiet, loaded = traffic.milliseconds(idle), traffic.milliseconds(busy)
    rate = ingested / (flags.rounds * flags.seconds)
    print("GET /v1/estimate, ms         median    p99")
    print(f"  idle                       {quiet[0]:6.2f} {quiet[1]:6.2f}")
    print(f"  at {rate / 1e6:4.1f} million values/s   {loaded[0]:6.2f} {loaded[1]:6.2f}")
    print("p99:", traffic.verdict(loaded[1] / quiet[1], most=5))


if __name__ == "__main__":
    main()
