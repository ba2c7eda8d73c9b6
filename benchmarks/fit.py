"""`truemean fit` on a long file against pandas, and what `truemean.fit` adds to its estimator.

Each program runs in a process of its own, start-up included, in turns with the other. Both
parse on one thread, so CPU time stands for the wait, and a busy machine changes it little.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import lru_cache
from pathlib import Path

import numpy as np
from scipy import sparse

import truemean
from truemean import paper
from truemean.estimators import DIRECT
from truemean.files.problem_file import save
from truemean.fitting import Replay

TIME_TARGET, MEMORY_TARGET = 2.0, 0.5
ROUNDS = 2
SLICE = 70_000
START = 1_700_000_000
TRUE_MEANS = paper.PATHS @ paper.BASIS @ paper.MEAN + [0, 0, 0, 0, 0, 0, 50]

GROUP = "import pandas, sys; pandas.read_csv(sys.argv[1]){}.agg(['count', 'mean', 'var'])"
BY_SENSOR = GROUP.format(".groupby('sensor')['value']")


def draws(count: int) -> Iterator[tuple[int, int, float]]:
    """Each reading's number, sensor from 1, and value. The sensors take turns."""
    rng = np.random.default_rng(0)
    for start in range(0, count, SLICE):
        numbers = np.arange(start, min(start + SLICE, count))
        rows = numbers % 7
        values = rng.normal(TRUE_MEANS[rows])
        yield from zip(numbers.tolist(), (rows + 1).tolist(), values.tolist(), strict=True)


@lru_cache(1)
def iso(seconds: int) -> str:
    return str(np.datetime64(START + seconds, "s"))


Piece = Callable[[int, int, float], str]
# A name, then the header, a reading's text, pandas' program and our flags.
FILES: dict[str, tuple[str, Piece, str, list[str]]] = {
    "long, 4 decimals": ("sensor,value", lambda _, p, y: f"p{p},{y:.4f}\n", BY_SENSOR, []),
    "long, 17 digits": ("sensor,value", lambda _, p, y: f"p{p},{y!r}\n", BY_SENSOR, []),
    "long, ISO times, half-life": (
        "time,sensor,value",
        lambda k, p, y: f"{iso(k // 1000)}.{k % 1000:03}Z,p{p},{y:.4f}\n",
        BY_SENSOR,
        ["--half-life", "10m"],
    ),
    "wide": (
        "p1,p2,p3,p4,p5,p6,p7",
        lambda _, p, y: f"{y:.4f}" + ("\n" if p == 7 else ","),
        GROUP.format(""),
        [],
    ),
}


def run(*command: str | Path) -> tuple[float, float, bytes]:
    """The command's seconds of CPU, peak megabytes and output."""
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"Failed: {command}")
    unit = 1e6 if sys.platform == "darwin" else 1e3
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / unit, output


def against_pandas(folder: Path, name: str, count: int) -> bool:
    header, piece, program, flags = FILES[name]
    problem, path = save(paper.network(), folder), folder / "readings.csv"
    with path.open("w") as file:
        file.write(f"{header}\n")
        file.writelines(piece(*draw) for draw in draws(count))
    fit = [Path(sys.executable).with_name("truemean"), "fit", problem, path, "--json", *flags]
    turns = [(run(*fit), run(sys.executable, "-c", program, path)) for _ in range(ROUNDS)]
    (seconds, memory, output), (their_seconds, their_memory, _) = map(min, zip(*turns, strict=True))
    answer = json.loads(output)
    right = answer["measurements"] == count and answer["suspects"] == [paper.LIAR]
    print(
        f"{name:28}{seconds:6.2f} s /{their_seconds:6.2f} s = {seconds / their_seconds:4.2f}"
        f"{memory:8.0f} MB /{their_memory:5.0f} MB = {memory / their_memory:4.2f}"
        f"{'' if right else '  WRONG ANSWER'}",
        flush=True,
    )
    ratios = (seconds / their_seconds, memory / their_memory)
    return right and ratios[0] <= TIME_TARGET and ratios[1] <= MEMORY_TARGET


def python_overhead() -> None:
    rng = np.random.default_rng(0)
    matrix = sparse.random_array((10_000, 1_000), density=0.005, rng=rng, format="csr")
    readings = rng.normal((matrix @ rng.normal(size=1_000))[:, None], size=(10_000, 20))
    readings[0] += 100
    replay = Replay(truemean.Problem(matrix), "robust")
    replay.add(np.repeat(np.arange(10_000), 20), readings.ravel())

    def seconds(work: Callable[[truemean.Problem], object]) -> float:
        problem = truemean.Problem(matrix)  # a new one, so that nothing is cached
        start = time.process_time()
        work(problem)
        return time.process_time() - start

    whole = min(seconds(lambda p: truemean.fit(p, readings)) for _ in range(ROUNDS))
    alone = min(seconds(lambda p: DIRECT["robust"](p, replay.statistics, 0)) for _ in range(ROUNDS))
    print(f"\ntruemean.fit, 10,000 x 1,000 sparse: {whole:.3f} s; its estimator: {alone:.3f} s")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--readings", type=int, default=10_000_000)
    count = -(-parser.parse_args().readings // 7) * 7
    print(f"{count:,} readings, truemean / pandas. ", end="")
    print(f"Targets: time at most {TIME_TARGET}, memory at most {MEMORY_TARGET}.")
    with tempfile.TemporaryDirectory() as folder:
        met = [against_pandas(Path(folder), name, count) for name in FILES]
    python_overhead()
    if not all(met):
        sys.exit("A target was missed.")


if __name__ == "__main__":
    main()
