"""10,000 sensors on ten gateways, at a reading a second each, beside 1,000.

It checks that no reading is lost, and how long after its end a window is shown as "now".
"""

import argparse
import re
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import psutil

from server_service import tokens
from tests.support.gateway import write_config
from tests.support.operating import token_of
from tests.support.server import Server, wait_for
from tests.support.worker import WorkerProcess
from truemean import Problem
from truemean.files.problem_file import save

GATEWAYS = 10
MOST_WINDOWS_LATE = 2


def start_gateway(server: Server, folder: Path, token: str, names: list[str]) -> WorkerProcess:
    folder.mkdir()
    config = write_config(
        folder, {name: {} for name in names}, server=server.grpc, simulate=20, rate=1
    )
    gateway = WorkerProcess("--config", config, env={"TRUEMEAN_TOKEN": token})
    psutil.Process(gateway.process.pid).nice(5)  # or the ten would take most of the server's core
    return gateway


def cpu_seconds(*owners: Server | WorkerProcess) -> float:
    return sum(sum(psutil.Process(each.process.pid).cpu_times()[:2]) for each in owners)


def watch(server: Server, seconds: float) -> tuple[float, float]:
    """The most seconds since the end of "now", and the fewest readings that it held."""
    late, held, end = [], [], time.monotonic() + seconds
    while time.monotonic() < end:
        now = server.get("/v1/now")
        late.append(time.time() - (now["until"] or 0))
        held.append(now["measurements"])
        time.sleep(0.5)
    return max(late), min(held)


def measure(count: int, window: float, seconds: float) -> bool:
    """Returns whether none was lost and "now" was in time."""
    names = [f"s{k}" for k in range(count)]
    hosts = [f"gateway-{k % GATEWAYS}" for k in range(count)]
    problem = Problem(np.ones((count, 1)), sensors=names, hosts=hosts, window=window)
    with TemporaryDirectory() as name, ExitStack() as stack:
        folder = Path(name)
        server = stack.enter_context(Server(save(problem, folder), folder / "state"))
        gateways = [
            stack.enter_context(
                start_gateway(server, folder / host, token_of(server, holder), names[k::GATEWAYS])
            )
            for k, (host, holder) in enumerate(tokens.hosts(problem).items())
        ]
        wait_for(lambda: all(server.counts().values()), timeout=600)
        time.sleep(3 * window)  # for the backlog of the start to clear

        before = cpu_seconds(server), cpu_seconds(*gateways)
        late, fewest = watch(server, seconds)
        cores = np.subtract((cpu_seconds(server), cpu_seconds(*gateways)), before) / seconds
        codes = [gateway.stop() for gateway in gateways]
        tallies = [re.search(r"(\d+) accepted, 0 rejected, 0 dropped", g.log) for g in gateways]
        sent = sum(int(tally[1]) for tally in tallies if tally)
        whole = not any(codes) and all(tallies) and sum(server.counts().values()) == sent
    print(
        f'{count:6,} sensors: {sent:,} readings, {"none" if whole else "SOME"} lost; "now" ended at'
        f" most {late:.1f} s ago ({late / window:.1f} windows), and held at least"
        f" {fewest / (count * window):.0%} of its readings; the server used {cores[0]:.2f} cores"
        f" and the gateways {cores[1]:.2f}"
    )
    return whole and late <= MOST_WINDOWS_LATE * window


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.gateways", description=__doc__)
    parser.add_argument("--sensors", type=int, nargs="+", default=[1_000, 10_000])
    parser.add_argument("--window", type=float, default=10, help="In seconds.")
    parser.add_argument("--seconds", type=float, default=60)
    flags = parser.parse_args()
    passed = [measure(count, flags.window, flags.seconds) for count in flags.sensors]
    sys.exit(not all(passed))


if __name__ == "__main__":
    main()
