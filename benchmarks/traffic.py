"""What the server's benchmarks share: a server, clients in processes of their own, and figures."""

import asyncio
import multiprocessing
import sys
import tempfile
import time
from contextlib import contextmanager
from pathlib import Path

import grpc
import numpy as np
import psutil

from worker_service import Sensor

SPAWN = multiprocessing.get_context("spawn")  # gRPC does not survive a fork
BATCH = 1_000
LONGEST_SECONDS = 300  # a background client stops by itself after this


@contextmanager
def serving(problem=None):
    """A real server on a fresh state, for this problem or the paper's network."""
    # Imported here, so that the clients' processes stay as small as real workers.
    from tests.support.server import Server
    from truemean import paper
    from truemean.files import problem_file

    with tempfile.TemporaryDirectory() as folder:
        path = problem_file.save(problem or paper.network(), folder)
        with Server(path, Path(folder, "state")) as server:
            yield server
            if "Traceback" in server.log:
                sys.exit("The server logged a traceback.")


@contextmanager
def in_background(client, *arguments):
    """Run `client(ready, stop, *arguments)` in a process. The block starts once it is ready."""
    ready, stop = SPAWN.Event(), SPAWN.Event()
    process = SPAWN.Process(target=client, args=(ready, stop, *arguments), daemon=True)
    process.start()
    while not ready.wait(0.1):
        assert process.is_alive(), "the client failed"
    try:
        yield
        assert process.is_alive(), "the client ended early"
    finally:
        stop.set()
        process.join()


def until(stop):
    """Loop until told to stop, or for the longest time allowed."""
    deadline = time.monotonic() + LONGEST_SECONDS
    while not stop.is_set() and time.monotonic() < deadline:
        yield


def full_ingest(ready, stop, address, name, token):
    """One worker, as fast as it can go."""
    values = np.random.default_rng(0).normal(size=BATCH)
    with Sensor(address, name, token=token, lossless=True) as sensor:
        for _ in until(stop):
            sensor.send_many(values)
            if not ready.is_set() and sensor.counts.acknowledged:
                ready.set()


def connect(address):
    """A connection of its own."""
    options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
    return grpc.aio.insecure_channel(address, options)


def open_stream(channel, token):
    """A bare stream, which carries bytes both ways."""
    start = channel.stream_stream("/truemean.v1.Ingest/Stream")
    return start(metadata=[("authorization", f"Bearer {token}")])


async def pump(call, message, count):
    """Send a message so many times without waiting, and collect every answer."""

    async def send():
        for _ in range(count):
            await call.write(message)
        await call.done_writing()

    sending = asyncio.create_task(send())
    answers = [answer async for answer in call]
    await sending
    assert len(answers) == count


def timed(job, *arguments, **keywords):
    start = time.perf_counter()
    job(*arguments, **keywords)
    return time.perf_counter() - start


def cpu_seconds(server):
    return sum(psutil.Process(server.process.pid).cpu_times()[:2])


def wait_until_idle(server):
    """Wait for a second in which the server uses under a quarter of a core."""
    process = psutil.Process(server.process.pid)
    assert any(process.cpu_percent(1) < 25 for _ in range(LONGEST_SECONDS)), "it never rests"


def megabytes(server):
    return psutil.Process(server.process.pid).memory_info().rss / 1e6


def milliseconds(latencies):
    """The median and the 99th percentile."""
    return 1000 * np.percentile(latencies, [50, 99])


def verdict(ratio, *, least=None, most=None):
    """A ratio beside its target."""
    met = ratio >= least if most is None else ratio <= most
    target = f"at least {least}×" if most is None else f"at most {most}×"
    return f"{ratio:.2f}× (target: {target}; {'met' if met else 'MISSED'})"
