"""kill -9 the server under load, and then spooling workers: every count must come out exact."""

import argparse
import os
import random
import subprocess
import sys
import time
from contextlib import ExitStack
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support import spooler
from tests.support.load import Tally, piped_worker, wait_for_traffic
from tests.support.server import Server
from truemean import Problem
from truemean.files import problem_file


def three_sensors(folder: Path) -> Path:
    return problem_file.save(Problem([[1.0]] * 3), folder)


def kill_server(server: Server, kills: int) -> Tally:
    """Each kill comes at a random moment while every worker is delivering."""
    tally, chance = Tally(), random.Random(0)
    with ExitStack() as workers:
        for sensor, token in server.tokens.items():
            workers.enter_context(piped_worker(sensor, token, [server.grpc], tally))
        for _ in range(kills):
            wait_for_traffic(server)
            time.sleep(chance.uniform(0, 0.2))
            server.kill()
            server.start()
    return tally


def kill_spooling_worker(server: Server, spool: Path, kills: int) -> tuple[Tally, int]:
    """Each kill comes just after a hand-over. Also returns how many found a delivery under way."""
    tally, chance, under_way = Tally(), random.Random(0), 0
    sensor, token = next(iter(server.tokens.items()))
    for life in range(kills + 1):
        with subprocess.Popen(
            [sys.executable, spooler.__file__, server.grpc, sensor, spool],
            env=os.environ | {"TRUEMEAN_TOKEN": token},
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            text=True,
        ) as worker:
            for _ in range(chance.randint(1, 100)):
                values = [chance.gauss(10, 1) for _ in range(chance.randint(1, 200))]
                print(*values, file=worker.stdin, flush=True)
                pending = int(worker.stdout.readline())
                tally.add(sensor, values)
            if life < kills:
                worker.kill()
                under_way += pending > 0
    assert worker.returncode == 0
    return tally, under_way


def report(what: str, tally: Tally, server: Server) -> bool:
    errors = tally.errors(server)
    verdict = errors or "every count and sum is exact"
    print(f"{what}: {tally.counts.total():,} measurements; {verdict} (target: exact)", flush=True)
    return not errors


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.crashes", description=__doc__)
    parser.add_argument("--kills", type=int, default=100)
    kills = parser.parse_args().kills
    with TemporaryDirectory() as name:
        folder = Path(name)
        problem = three_sensors(folder)
        with Server(problem, folder / "first") as server:
            first = report(f"{kills} kills of the server", kill_server(server, kills), server)
        with Server(problem, folder / "second") as server:
            tally, under_way = kill_spooling_worker(server, folder / "spool", kills)
            what = f"{kills} kills of a spooling worker, {under_way} with a backlog"
            second = report(what, tally, server)
    sys.exit(not (first and second))


if __name__ == "__main__":
    main()
