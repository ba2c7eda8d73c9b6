"""`sensor.send(value)`, one at a time, beside a bare stream that carries a message per value."""

import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median

from benchmarks import bare, traffic
from worker_service import Sensor

ROUNDS = 5
SENDS, MESSAGES, LONE = 500_000, 5_000, 100


def send_rate(address, token):
    """Values a second, until the last is acknowledged."""
    with Sensor(address, "p1", token=token) as sensor:
        start = time.perf_counter()
        for value in range(SENDS):
            sensor.send(value)
        sensor.flush()
        return SENDS / (time.perf_counter() - start)


def lone_delay(address, token):
    """Median seconds from a lone `send` to its acknowledgement; `flush` only waits for that."""
    delays = []
    with Sensor(address, "p1", token=token) as sensor:
        for _ in range(LONE):
            time.sleep(0.01)
            start = time.perf_counter()
            sensor.send(1)
            sensor.flush()
            delays.append(time.perf_counter() - start)
    return median(delays)


def main():
    with (
        traffic.serving() as server,
        bare.serving() as yardstick,
        ProcessPoolExecutor(1, traffic.SPAWN) as apart,  # one grpc.aio event loop to a process
    ):
        token = server.tokens["p1"]
        lone = apart.submit(lone_delay, server.grpc, token).result()
        rounds = [
            (
                apart.submit(send_rate, server.grpc, token).result(),
                bare.stream_rate(yardstick, token, [1.0], MESSAGES),
            )
            for _ in range(ROUNDS)
        ]
        assert server.counts()["p1"] == ROUNDS * SENDS + LONE
    sends, messages = map(median, zip(*rounds, strict=True))
    print(f"Values a second, median of {ROUNDS} rounds")
    print(f"  a message each, to a bare server {messages:9,.0f}")
    print(f"  sensor.send, to truemean         {sends:9,.0f}  ", end="")
    print(traffic.verdict(sends / messages, least=50))
    print(f"A lone reading is acknowledged in {1000 * lone:.1f} ms.")


if __name__ == "__main__":
    main()
