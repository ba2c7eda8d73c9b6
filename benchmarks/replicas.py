"""Two servers on one PostgreSQL. Kill either, or restart the database, under load."""

import argparse
import random
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress
from tempfile import TemporaryDirectory

import numpy as np

from tests.support.load import Tally, piped_worker, wait_for_traffic
from tests.support.postgres import Postgres, find_initdb
from tests.support.server import Server, paper_problem, wait_for
from truemean import paper

ESTIMATORS = ("robust", "l1", "least-squares", "two-timescale")


def mishaps(
    servers: Sequence[Server], postgres: Postgres, means: Sequence[float], rounds: int
) -> Tally:
    """A round kills each server, then stops the database and crashes it, one after another.

    The first sensor has a worker tied to each server, so both keep writing to one row. The other
    sensors' workers fail over.
    """
    tally, chance = Tally(), random.Random(0)
    first, second = servers

    def interrupt(end: Callable[[], object], start: Callable[[], object]) -> None:
        wait_for_traffic(first)
        time.sleep(chance.uniform(0, 0.2))
        end()
        start()

    with ExitStack() as workers:
        for row, (sensor, token) in enumerate(first.tokens.items()):
            both = [first.grpc, second.grpc][:: (-1) ** row]
            for addresses in [both] if row else [[first.grpc], [second.grpc]]:
                workers.enter_context(piped_worker(sensor, token, addresses, tally, means[row]))
        for _ in range(rounds):
            interrupt(first.kill, first.start)
            interrupt(second.kill, second.start)
            interrupt(postgres.stop, postgres.start)
            interrupt(postgres.crash, postgres.start)
        wait_for_traffic(first)
    return tally


def disagreement(servers: Sequence[Server], measurements: int) -> float:
    """The most that two servers differ by, in any value of any estimator, once both are idle."""

    def gap() -> float:
        answers = [[each.estimate(measurements, name) for name in ESTIMATORS] for each in servers]
        values = [[[x["value"] for x in one["unknowns"]] for one in each] for each in answers]
        return float(np.ptp(np.array(values, np.float64), axis=0).max())

    with suppress(AssertionError):  # the leader may still owe two-timescale some steps
        wait_for(lambda: gap() < 1e-9, timeout=120)
    return gap()


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.replicas", description=__doc__)
    parser.add_argument("--rounds", type=int, default=5)
    rounds = parser.parse_args().rounds
    means = paper.network().design @ paper.MEAN + [0, 0, 0, 0, 0, 0, 100]
    with ExitStack() as stack:
        problem = paper_problem(stack.enter_context(TemporaryDirectory()))
        postgres = stack.enter_context(Postgres(find_initdb() or sys.exit("Needs PostgreSQL.")))
        url = postgres.database()
        servers = [stack.enter_context(Server(problem, url)) for _ in range(2)]
        tally = mishaps(servers, postgres, means, rounds)
        errors = [error for server in servers if (error := tally.errors(server))]
        print(
            f"{2 * rounds} kills of a server, {rounds} restarts and {rounds} crashes of the"
            f" database: {tally.counts.total():,} measurements;"
            f" {errors or 'every count and sum is exact on both'} (target: exact)"
        )
        gap = disagreement(servers, tally.counts.total())
        print(f"The servers' estimates differ by at most {gap:.1g} (target: the same)")
    sys.exit(bool(errors) or not gap < 1e-9)


if __name__ == "__main__":
    main()
