"""The yardstick for ingest: a grpc.aio stream and a server that only acknowledges."""

import asyncio
import time
from contextlib import contextmanager

import grpc

from benchmarks import traffic
from truemean.v1 import ingest_pb2_grpc
from truemean.v1.ingest_pb2 import Ack, Batch


class OnlyAcknowledges(ingest_pb2_grpc.IngestServicer):
    async def Stream(self, batches, context):
        async for batch in batches:
            yield Ack(accepted=len(batch.values))


def _serve(ready, stop, port):
    async def serve():
        server = grpc.aio.server()
        ingest_pb2_grpc.add_IngestServicer_to_server(OnlyAcknowledges(), server)
        port.value = server.add_insecure_port("127.0.0.1:0")
        await server.start()
        ready.set()
        await asyncio.to_thread(stop.wait)
        await server.stop(0)

    asyncio.run(serve())


@contextmanager
def serving():
    """The address of such a server, in a process of its own."""
    port = traffic.SPAWN.Value("i")
    with traffic.in_background(_serve, port):
        yield f"127.0.0.1:{port.value}"


def stream_rate(address, token, values, batches):
    """Values a second. The message is made once, so the client costs as little as it can."""
    message = Batch(sensor="p1", values=values).SerializeToString()

    async def measure():
        async with traffic.connect(address) as channel:
            await channel.channel_ready()
            start = time.perf_counter()
            await traffic.pump(traffic.open_stream(channel, token), message, batches)
            return batches * len(values) / (time.perf_counter() - start)

    return asyncio.run(measure())
