"""The server's memory and disk after 100 million measurements, beside those after 10 million."""

import argparse
import re
import sys
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple

import numpy as np

from tests.support.server import Server, paper_problem
from worker_service import Sensor

_CHUNK = 10_000
_SLACK = 1.1


class Footprint(NamedTuple):
    """In bytes."""

    memory: int
    database: int
    log: int


def footprints(server: Server, totals: list[int]) -> list[Footprint]:
    """Feeds every sensor through `Sensor`, and measures the running server at each total."""
    noise, sent, found = np.random.default_rng(0), 0, []
    with ExitStack() as stack:
        sensors = [
            stack.enter_context(Sensor(server.grpc, name, token=token, lossless=True))
            for name, token in server.tokens.items()
        ]
        for total in totals:
            while sent < total:
                sensors[sent // _CHUNK % len(sensors)].send_many(noise.normal(10, 1, _CHUNK))
                sent += _CHUNK
            for sensor in sensors:
                sensor.flush()
            assert server.estimate(sent)["measurements"] == sent
            found.append(_footprint(server))
    return found


def _footprint(server: Server) -> Footprint:
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    memory = 1024 * int(re.search(r"VmRSS:\s*(\d+)", status)[1])
    files = (Path(server.state, name) for name in ("state.db", "state.db-wal"))
    return Footprint(memory, *(file.stat().st_size for file in files))


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.growth", description=__doc__)
    parser.add_argument("--millions", type=int, default=100)
    most = parser.parse_args().millions * 10**6
    totals = [most // 10, most]
    with (
        TemporaryDirectory() as folder,
        Server(paper_problem(folder), Path(folder, "state")) as server,
    ):
        few, many = footprints(server, totals)
    for total, (memory, database, log) in zip(totals, (few, many), strict=True):
        print(
            f"{total:>13,} measurements: memory {memory / 1e6:.1f} MB,"
            f" database {database / 1e3:.0f} kB, write-ahead log {log / 1e3:.0f} kB"
        )
    memory, disk = many.memory / few.memory, sum(many[1:]) / sum(few[1:])
    print(f"Ratios: memory {memory:.2f}, disk {disk:.2f} (target: the same, within {_SLACK})")
    sys.exit(max(memory, disk) > _SLACK)


if __name__ == "__main__":
    main()
