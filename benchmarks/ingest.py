"""Authenticated, durable ingest beside a bare grpc.aio stream that only acknowledges."""

import argparse
import asyncio
import time
from concurrent.futures import ProcessPoolExecutor
from statistics import median

import grpc
import numpy as np

from benchmarks import traffic
from benchmarks.traffic import BATCH, SPAWN
from truemean.v1 import ingest_pb2_grpc
from truemean.v1.ingest_pb2 import Ack, Batch
from worker_service import Sensor

VALUES = np.random.default_rng(0).normal(size=BATCH)


class OnlyAcknowledges(ingest_pb2_grpc.IngestServicer):
    async def Stream(self, batches, context):
        async for batch in batches:
            yield Ack(accepted=len(batch.values))


def bare_server(ready, stop, port):
    async def serve():
        server = grpc.aio.server()
        ingest_pb2_grpc.add_IngestServicer_to_server(OnlyAcknowledges(), server)
        port.value = server.add_insecure_port("127.0.0.1:0")
        await server.start()
        ready.set()
        await asyncio.to_thread(stop.wait)
        await server.stop(0)

    asyncio.run(serve())


def through_a_stream(address, token, batches):
    """Values a second. The message is made once, so the client costs as little as it can."""
    message = Batch(sensor="p1", values=VALUES).SerializeToString()

    async def measure():
        async with traffic.connect(address) as channel:
            await channel.channel_ready()
            start = time.perf_counter()
            await traffic.pump(traffic.open_stream(channel, token), message, batches)
            return batches * BATCH / (time.perf_counter() - start)

    return asyncio.run(measure())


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

    port = SPAWN.Value("i")
    with (
        traffic.serving() as server,
        traffic.in_background(bare_server, port),
        ProcessPoolExecutor(1, SPAWN) as apart,  # grpc.aio wants one event loop to a process
    ):
        ours = (server.grpc, server.tokens["p1"], flags.batches)
        rounds = [
            (
                through_a_stream(f"127.0.0.1:{port.value}", *ours[1:]),
                apart.submit(through_sensor, *ours).result(),
                through_a_stream(*ours),
            )
            for _ in range(flags.rounds)
        ]
        assert server.counts()["p1"] == 2 * flags.rounds * flags.batches * BATCH

    bare, sensor, stream = (median(rates) for rates in zip(*rounds, strict=True))
    print(f"Millions of values a second, in batches of {BATCH:,}; median of {flags.rounds} rounds")
    print(f"  a bare stream and server    {bare / 1e6:5.1f}")
    print(f"  Sensor to truemean          {sensor / 1e6:5.1f}  ", end="")
    print(traffic.verdict(sensor / bare, least=0.5))
    print(f"  a bare stream to truemean   {stream / 1e6:5.1f}  {stream / bare:.2f}×")
    print("Sensor joins batches that are waiting. The bare stream sends each as one message.")


if __name__ == "__main__":
    main()
