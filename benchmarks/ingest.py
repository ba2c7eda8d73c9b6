"""Authenticated, durable ingest beside a bare grpc.aio stream that only acknowledges."""

import argparse
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import numpy as np

from benchmarks import bare, traffic
from benchmarks.traffic import BATCH, SPAWN
from worker_service import Sensor

VALUES = np.random.default_rng(0).normal(size=BATCH)


def through_sensor(address, token, batches):
    with Sensor(address, "p1", token=token, lossless=True) as sensor:
        start = time.perf_counter()
        for _ in range(batches):
            sensor.send_many(VALUES)
        sensor.flush()
        return batches * BATCH / (time.perf_counter() - start)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--batches", type=int, default=10_000, help="in each round")
    parser.add_argument("--rounds", type=int, default=5)
    flags = parser.parse_args()

    with (
        traffic.serving() as server,
        bare.serving() as yardstick,
        ProcessPoolExecutor(1, SPAWN) as apart,  # grpc.aio wants one event loop to a process
    ):
        token = server.tokens["p1"]
        rounds = [
            (
                bare.stream_rate(yardstick, token, VALUES, flags.batches),
                apart.submit(through_sensor, server.grpc, token, flags.batches).result(),
                bare.stream_rate(server.grpc, token, VALUES, flags.batches),
            )
            for _ in range(flags.rounds)
        ]
        assert server.counts()["p1"] == 2 * flags.rounds * flags.batches * BATCH

    plain, sensor, stream = (median(rates) for rates in zip(*rounds, strict=True))
    print(f"Millions of values a second, in batches of {BATCH:,}; median of {flags.rounds} rounds")
    print(f"  a bare stream and server    {plain / 1e6:5.1f}")
    print(f"  Sensor to truemean          {sensor / 1e6:5.1f}  ", end="")
    print(traffic.verdict(sensor / plain, least=0.5))
    print(f"  a bare stream to truemean   {stream / 1e6:5.1f}  {stream / plain:.2f}×")
    print("Sensor joins batches that are waiting. The bare stream sends each as one message.")


if __name__ == "__main__":
    main()
