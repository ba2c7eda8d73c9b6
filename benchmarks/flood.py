"""Honest workers, while another floods, opens streams and never reads its acknowledgements."""

import argparse
import asyncio
import json
import time
from contextlib import ExitStack, suppress

import grpc
import httpx
import numpy as np

from benchmarks import traffic
from server_service import limits
from truemean.v1.ingest_pb2 import Batch
from worker_service import Sensor

FLOODER = "p7"
STREAMS = limits.MAX_STREAMS + 4  # those over the limit are refused, and try again at once
CALLS = limits.MAX_CALLS + 4
TURNS = 4  # of quiet and flood, so that both see the same machine, and floods begin several times
PAST = 100_000  # readings of each honest worker, before anything is measured


def keep_up(stop, count, attempts):
    """Run so many copies of a coroutine function until told to stop."""

    async def all_of_them():
        tasks = [asyncio.create_task(attempts()) for _ in range(count)]
        await asyncio.to_thread(stop.wait, traffic.LONGEST_SECONDS)
        for task in tasks:
            assert task.cancel(), task.exception()
        await asyncio.wait(tasks)

    asyncio.run(all_of_them())


def flood(ready, stop, address, token, size):
    message = Batch(sensor=FLOODER, values=np.full(size, 1e6)).SerializeToString()

    async def one_stream():
        async with traffic.connect(address) as channel:
            while True:
                call = traffic.open_stream(channel, token)
                with suppress(grpc.aio.AioRpcError, asyncio.InvalidStateError):
                    while True:
                        await call.write(message)
                        ready.set()

    keep_up(stop, STREAMS, one_stream)


def flood_of_calls(ready, stop, address, token, size):
    message = Batch(sensor=FLOODER, values=np.full(size, 1e6)).SerializeToString()

    async def one_caller():
        async with traffic.connect(address) as channel:
            send = channel.unary_unary("/truemean.v1.Ingest/Send")
            while True:
                with suppress(grpc.aio.AioRpcError):
                    await send(message, metadata=[("authorization", f"Bearer {token}")])
                    ready.set()

    keep_up(stop, CALLS, one_caller)


def flood_of_posts(ready, stop, url, token, size):
    body, headers = json.dumps({"values": [1e6] * size}), {"Authorization": f"Bearer {token}"}

    async def one_poster():
        # Plain HTTP, and loading the authorities for each client would take seconds.
        async with httpx.AsyncClient(verify=False, trust_env=False, timeout=None) as client:
            while True:
                path = f"{url}/v1/sensors/{FLOODER}/measurements"
                await client.post(path, content=body, headers=headers)
                ready.set()

    keep_up(stop, CALLS, one_poster)


FLOODS = {
    "streams, largest batches": (flood, "grpc", limits.MAX_VALUES),
    "streams, batches of 1,000": (flood, "grpc", 1_000),
    "streams, single values": (flood, "grpc", 1),
    "unary calls, batches of 1,000": (flood_of_calls, "grpc", 1_000),
    "HTTP posts, single values": (flood_of_posts, "url", 1),
}


def latencies(sensors, seconds):
    """From `send` to its acknowledgement, for each sensor in turn."""
    taken, end = [], time.perf_counter() + seconds
    while time.perf_counter() < end:
        for sensor in sensors:
            start = time.perf_counter()
            sensor.send(0.0)
            sensor.flush()
            taken.append(time.perf_counter() - start)
            time.sleep(0.01)
    return taken


def settle(server, sensors):
    """Give the server a past. With next to no readings, its iterative estimator never rests."""
    for sensor in sensors:
        sensor.send_many(np.random.default_rng(0).normal(size=PAST))
        sensor.flush()
    traffic.wait_until_idle(server)


def measure(name, seconds):
    client, port, size = FLOODS[name]
    quiet, flooded, memory = [], [], []
    with traffic.serving() as server, ExitStack() as stack:
        sensors = [
            stack.enter_context(Sensor(server.grpc, sensor, token=token))
            for sensor, token in server.tokens.items()
            if sensor != FLOODER
        ]
        settle(server, sensors)
        idle = traffic.megabytes(server)
        for _ in range(TURNS):
            quiet += latencies(sensors, seconds / TURNS)
            with traffic.in_background(client, getattr(server, port), server.tokens[FLOODER], size):
                flooded += latencies(sensors, seconds / TURNS)
                memory.append(traffic.megabytes(server))
            traffic.wait_until_idle(server)
        counts = server.counts()
    print(f"A flood of {name}: {counts.pop(FLOODER):,} values got in")
    assert set(counts.values()) == {PAST + (len(quiet) + len(flooded)) // len(sensors)}, counts
    before, during = traffic.milliseconds(quiet), traffic.milliseconds(flooded)
    for label, calm, loud in zip(("median", "p99"), before, during, strict=True):
        ratio = traffic.verdict(loud / calm, most=5)
        print(f"  honest {label:6} {calm:5.2f} ms quiet, {loud:5.2f} ms flooded: {ratio}")
    after = ", ".join(f"{each:.0f}" for each in memory)
    print(f"  server memory {idle:.0f} MB idle, and after each turn {after}", flush=True)


def endure(seconds):
    """One long flood of the largest batches. The sensor is alone, so it gets its highest rate."""
    with traffic.serving() as server:
        token, memory = server.tokens[FLOODER], [traffic.megabytes(server)]
        with traffic.in_background(flood, server.grpc, token, limits.MAX_VALUES):
            for _ in range(10):
                time.sleep(seconds / 10)
                memory.append(traffic.megabytes(server))
        values = server.counts()[FLOODER]
    print(f"An unbroken flood of {values:,} values in {seconds:.0f} s")
    print("  server memory, MB, at each tenth:", ", ".join(f"{each:.0f}" for each in memory))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=20, help="of each flood")
    seconds = parser.parse_args().seconds
    for name in FLOODS:
        measure(name, seconds)
    endure(min(10 * seconds, 0.9 * traffic.LONGEST_SECONDS))


if __name__ == "__main__":
    main()
