"""The peak resident memory of a worker process: at work, and with its buffer full in an outage."""

import re
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.server import Server, paper_problem, wait_for
from tests.support.worker import WorkerProcess
from truemean_cli.worker.connecting import BUFFER

TARGET_MB = 70


def peak_mb(worker: WorkerProcess) -> float:
    status = Path(f"/proc/{worker.process.pid}/status").read_text()
    return int(re.findall(r"VmHWM:\s*(\d+) kB", status)[0]) * 1024 / 1e6


def wait_for_count(server: Server, sensor: str, count: int) -> None:
    wait_for(lambda: server.counts()[sensor] >= count, timeout=600)


def at_work(server: Server, sensor: str, count: int, *flags: object, lines: int = 0) -> float:
    with WorkerProcess.of(server, sensor, *flags) as worker:
        worker.write("21.5\n" * lines)
        wait_for_count(server, sensor, count)
        return peak_mb(worker)


def through_an_outage(server: Server, sensor: str, *flags: object) -> float:
    server.stop()
    with WorkerProcess.of(server, sensor, "--simulate", 5, "--rate", 1e5, *flags) as worker:
        wait_for(lambda: "buffer is full" in worker.log, timeout=600)
        server.start()
        wait_for_count(server, sensor, 5 * BUFFER)
        return peak_mb(worker)


def main() -> None:
    with TemporaryDirectory() as name, Server(paper_problem(name), Path(name) / "state") as server:
        metric = ["--poll", f"{server.url}/v1/estimate", "--field", "measurements"]
        spool = ["--spool", Path(name) / "spool", "--buffer", 5 * BUFFER]
        adaptive = ["--attack", "adaptive", "--http", server.url]
        peaks = {
            "simulating": at_work(server, "p1", 20, "--simulate", 5),
            "a million piped lines": at_work(server, "p2", 1_000_000, lines=1_000_000),
            "polling over HTTP": at_work(server, "p3", 200, *metric, "--every", "10ms"),
            "an outage, buffer full": through_an_outage(server, "p4"),
            "the same, with the adaptive attack": through_an_outage(server, "p5", *adaptive),
            "an outage, with a spool": through_an_outage(server, "p6", *spool),
        }
    for case, peak in peaks.items():
        print(f"{case:36}{peak:5.1f} MB (target: under {TARGET_MB})")


if __name__ == "__main__":
    main()
