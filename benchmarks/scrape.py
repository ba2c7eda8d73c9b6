"""With 10,000 sensors, what do /metrics and /v1/sensors take, as multiples of /v1/estimate?"""

import asyncio
import tempfile
import time
from pathlib import Path
from statistics import median

import numpy as np
from scipy import sparse

from benchmarks.solver import SENSORS, UNKNOWNS, fill
from benchmarks.traffic import timed
from tests.support.server import Server, wait_for
from truemean import Problem
from truemean.files import problem_file

PATHS, ROUNDS = ("/v1/estimate", "/metrics", "/v1/sensors"), 15


def main():
    rng = np.random.default_rng(0)
    problem = Problem(sparse.random_array((SENSORS, UNKNOWNS), density=0.005, rng=rng))
    means = problem.design @ rng.uniform(0, 30, UNKNOWNS)
    taken = {path: [] for path in PATHS}
    with tempfile.TemporaryDirectory() as folder:
        asyncio.run(fill(problem, state := Path(folder, "state"), means, rng))
        with Server(problem_file.save(problem, folder), state) as server:
            wait_for(
                lambda: time.sleep(1) or server.get("/v1/problem", matrices=False)["certificate"],
                600,
            )
            count = server.get("/v1/estimate")["measurements"]
            for _ in range(ROUNDS):
                for path in PATHS:
                    # As at a real scrape, no body that was rendered before is still good. The
                    # robust solve is over, or waiting for it would hide what the routes cost.
                    server.post(problem.sensors[0], [means[0]])
                    server.estimate(count := count + 1)
                    taken[path].append(timed(server.http.get, path))
    for path, seconds in taken.items():
        ratio = median(seconds) / median(taken[PATHS[0]])
        print(f"GET {path:<13} median {1000 * median(seconds):6.1f} ms, {ratio:5.1f}× /v1/estimate")


if __name__ == "__main__":
    main()
