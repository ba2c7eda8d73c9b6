"""What the store costs, in CPU time: for a commit, for a batch, for a value, and for a poll."""

import argparse
import time
from collections.abc import Callable
from itertools import count
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory

import numpy as np

from server_service import store
from server_service.clock import Clock
from server_service.store import changes
from server_service.store.batch import Batch, BatchChain, Receipt
from server_service.store.outline import Outline
from server_service.writer import Writer
from tests.support.postgres import Postgres, find_initdb
from truemean import Problem

GROUP = 500  # batches of one value: about as many as a commit takes
LARGE = 65_536

_SEQUENCES = count(step=LARGE)


class Bench:
    """One writer, and for PostgreSQL the process that serves its connection."""

    def __init__(self, database: store.Database, problem: Problem) -> None:
        outline, clock = Outline.of(problem), Clock()
        changes.adopt(database, outline, clock.now())
        self.writer, self._sensors = Writer(database, problem, outline, clock, 0), problem.sensors
        self._backend = None
        if database.shared:
            with database.reading():
                [(self._backend,)] = database.execute("SELECT pg_backend_pid()")

    def commit(self, rows: range, values: np.ndarray) -> None:
        sequence = next(_SEQUENCES)
        outcomes = self.writer.commit(
            [
                Batch(self._sensors[row], values, 0.0, "r", sequence, "", BatchChain())
                for row in rows
            ]
        )
        assert outcomes == [Receipt(sequence + len(values), len(values))] * len(rows)

    def cost(self, job: Callable[[], object], before: Callable[[], object] = list) -> np.ndarray:
        """The median seconds of CPU in the server and in the database."""
        costs = []
        for _ in range(11):
            before()
            start = self._clocks()
            job()
            costs.append(self._clocks() - start)
        return np.array([median(each) for each in zip(*costs, strict=True)])

    def _clocks(self) -> np.ndarray:
        stat = Path(f"/proc/{self._backend}/schedstat").read_text() if self._backend else "0"
        return np.array([time.thread_time(), int(stat.split()[0]) / 1e9])


def measure(state: str, sensors: int) -> dict[str, np.ndarray]:
    problem = Problem(np.ones((sensors, 1)))
    one, large = np.ones(1), np.random.default_rng(0).normal(size=LARGE)
    with store.connect(state) as database:
        bench = Bench(database, problem)
        lone = bench.cost(lambda: bench.commit(range(1), one))
        group = bench.cost(lambda: bench.commit(range(GROUP), one))
        full = bench.cost(lambda: bench.commit(range(1), large))
        costs = {
            "a commit": lone,
            "each further sensor in it": (group - lone) / (GROUP - 1),
            "each further 1,000 values": np.maximum(full - lone, 0) / LARGE * 1000,
        }
    return costs | (measure_polls(state, problem) if database.shared else {})


def measure_polls(url: str, problem: Problem) -> dict[str, np.ndarray]:
    """What a server pays to follow the commits of another."""
    with store.connect(url) as one, store.connect(url) as another:
        follower, other = Bench(one, problem), Bench(another, problem)

        def poll_after(changed: int) -> np.ndarray:
            return follower.cost(
                follower.writer.look_around, lambda: other.commit(range(changed), np.ones(1))
            )

        idle, few, many = (
            follower.cost(follower.writer.look_around),
            poll_after(1),
            poll_after(GROUP),
        )
    return {
        "a poll that finds nothing": idle,
        "a poll, per sensor in the problem": few / len(problem.sensors),
        "and per sensor that has changed": (many - few) / (GROUP - 1),
    }


def show(title: str, costs: dict[str, np.ndarray]) -> None:
    print(f"{title:<40}{'server':>10}{'database':>10}")
    for name, (server, database) in costs.items():
        print(f"  {name:<38}{server * 1e6:>10,.1f}{database * 1e6:>10,.1f}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.commits", description=__doc__)
    parser.add_argument("--sensors", type=int, default=10_000)
    sensors = max(parser.parse_args().sensors, GROUP)
    with TemporaryDirectory() as folder:
        show(f"SQLite, {sensors:,} sensors, µs", measure(folder, sensors))
        print(f"  {Path(folder, 'state.db').stat().st_size / sensors:,.0f} bytes on disk a sensor")
    if initdb := find_initdb():
        with Postgres(initdb, fsync=True) as postgres:
            show(f"PostgreSQL, {sensors:,} sensors, µs", measure(postgres.database(), sensors))


if __name__ == "__main__":
    main()
