"""`sensor.send(value)`, one at a time, beside one gRPC message per value, on a real server."""

import asyncio
import statistics
import time
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.server import Server, paper_problem
from truemean.v1.ingest_pb2 import Batch
from truemean.v1.ingest_pb2_grpc import IngestStub
from worker_service import Sensor
from worker_service.channel import open_channel

TARGET = 50
ROUNDS = 5
SENDS, MESSAGES, LONE = 500_000, 2_000, 100


async def message_rate(server: Server) -> float:
    """Values a second over one stream, which does not wait for an acknowledgement to go on."""
    batches = (Batch(sensor="p1", values=[value]) for value in range(MESSAGES))
    async with open_channel(server.grpc, None) as channel:
        await channel.channel_ready()
        start = time.perf_counter()
        call = IngestStub(channel).Stream(batches, metadata=bearer(server))
        accepted = sum([ack.accepted async for ack in call])
        assert accepted == MESSAGES
        return accepted / (time.perf_counter() - start)


async def message_delay(server: Server) -> float:
    """Median seconds from a lone message to its acknowledgement."""
    delays = []
    async with open_channel(server.grpc, None) as channel:
        call = IngestStub(channel).Stream(metadata=bearer(server))
        for _ in range(LONE):
            await asyncio.sleep(0.01)
            start = time.perf_counter()
            await call.write(Batch(sensor="p1", values=[1]))
            await call.read()
            delays.append(time.perf_counter() - start)
        await call.done_writing()
        await call.code()
    return statistics.median(delays)


def send_rate(sensor: Sensor) -> float:
    """Values a second, until the last is acknowledged."""
    start = time.perf_counter()
    for value in range(SENDS):
        sensor.send(value)
    sensor.flush()
    return SENDS / (time.perf_counter() - start)


def send_delay(sensor: Sensor) -> float:
    """Median seconds from a lone `send` to its acknowledgement; `flush` only waits for that."""
    delays = []
    for _ in range(LONE):
        time.sleep(0.01)
        start = time.perf_counter()
        sensor.send(1)
        sensor.flush()
        delays.append(time.perf_counter() - start)
    return statistics.median(delays)


def bearer(server: Server) -> list[tuple[str, str]]:
    return [("authorization", f"Bearer {server.tokens['p1']}")]


def main() -> None:
    with (
        TemporaryDirectory() as folder,
        Server(paper_problem(folder), Path(folder) / "state") as server,
        Sensor(server.grpc, "p2", token=server.tokens["p2"]) as sensor,
    ):
        rounds = [(send_rate(sensor), asyncio.run(message_rate(server))) for _ in range(ROUNDS)]
        lone, bare = send_delay(sensor), asyncio.run(message_delay(server))
        assert server.counts()["p2"] == ROUNDS * SENDS + LONE
    sends, messages = map(statistics.median, zip(*rounds, strict=True))
    ratio = statistics.median(ours / theirs for ours, theirs in rounds)
    print(f"sensor.send: {sends:,.0f} values/s; a message per value: {messages:,.0f}")
    print(f"ratio {ratio:.0f}x, median of {ROUNDS} rounds (target: at least {TARGET}x)")
    print(f"a lone reading is acknowledged in {lone * 1e3:.2f} ms, a message in {bare * 1e3:.2f}")


if __name__ == "__main__":
    main()
