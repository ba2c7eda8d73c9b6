"""Honest workers, while another floods, opens streams and never reads its acknowledgements."""

import argparse
import asyncio
import time
from contextlib import ExitStack, suppress

import grpc
import numpy as np

from benchmarks import traffic
from server_service import limits
from truemean.v1.ingest_pb2 import Batch
from worker_service import Sensor

FLOODER = "p7"
STREAMS = limits.MAX_STREAMS + 4  # those over the limit are refused, and try again at once
FLOODS = {"largest batches": limits.MAX_VALUES, "batches of 1,000": 1_000, "single values": 1}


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

    async def all_streams():
        tasks = [asyncio.create_task(one_stream()) for _ in range(STREAMS)]
        await asyncio.to_thread(stop.wait, traffic.LONGEST_SECONDS)
        for task in tasks:
            task.cancel()
        await asyncio.wait(tasks)

    asyncio.run(all_streams())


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


def measure(server, sensors, seconds, name):
    """Prints one flood's figures, and returns how many readings each honest worker sent."""
    quiet = latencies(sensors, seconds / 2)
    with traffic.in_background(flood, server.grpc, server.tokens[FLOODER], FLOODS[name]):
        flooded = latencies(sensors, seconds / 2)
        midway = traffic.megabytes(server)
        flooded += latencies(sensors, seconds / 2)
        at_end = traffic.megabytes(server)
    before, during = traffic.milliseconds(quiet), traffic.milliseconds(flooded)
    print(f"A flood of {name}: server memory {midway:.0f} MB midway, {at_end:.0f} MB at the end")
    for label, calm, loud in zip(("median", "p99"), before, during, strict=True):
        ratio = traffic.verdict(loud / calm, most=5)
        print(f"  honest {label:6} {calm:5.2f} ms quiet, {loud:5.2f} ms flooded: {ratio}")
    return (len(quiet) + len(flooded)) // len(sensors)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=16, help="of each flood")
    seconds = parser.parse_args().seconds

    with traffic.serving() as server, ExitStack() as stack:
        sensors = [
            stack.enter_context(Sensor(server.grpc, name, token=token))
            for name, token in server.tokens.items()
            if name != FLOODER
        ]
        print(f"Server memory at the start: {traffic.megabytes(server):.0f} MB")
        sent = sum(measure(server, sensors, seconds, name) for name in FLOODS)
        counts = server.counts()
    print(f"The flooder got {counts.pop(FLOODER):,} values in.")
    print(f"Each honest worker sent {sent:,}, and the server has {list(counts.values())}.")
    assert set(counts.values()) == {sent}


if __name__ == "__main__":
    main()
