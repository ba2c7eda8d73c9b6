"""Large power grids, beside the sparse least squares that their operators run. Times are of CPU."""

import asyncio
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import splu
from threadpoolctl import threadpool_limits

import truemean
from benchmarks.traffic import verdict
from server_service.ledger import Ledger
from server_service.solver.watch import Watch
from tests.support import grids, networks
from tests.support.networks import SIGMA
from truemean.algebra.matrices import quadratic_forms
from truemean.files.given import as_batch
from truemean.tracking.recording import Recording

SMALL, LARGE = 32, 100  # buses along a side of the mesh
LIAR = 776
RUNS = 3
# Windows before those that are timed, in which the tracker's memory fills; and those that are.
WARM, TIMED = 72, 32
SERVED = 44  # windows in the server, which take long to send; the last 16 are timed
WINDOW = 60


def cpu(job, *arguments):
    """The seconds that a job takes, and its result."""
    start = time.process_time()
    result = job(*arguments)
    return time.process_time() - start, result


def one_solve(matrix, readings):
    return splu((matrix.T @ matrix).tocsc()).solve(matrix.T @ readings)


def yardstick(matrix):
    return np.median([cpu(one_solve, matrix, np.ones(matrix.shape[0]))[0] for _ in range(5)])


def mesh_readings(side, count, lie):
    """The mesh, its true angles, and so many readings from each meter."""
    matrix, rng = grids.mesh(side), np.random.default_rng(side)
    truth = rng.normal(size=matrix.shape[1])
    readings = (matrix @ truth)[:, None] + SIGMA * rng.normal(size=(matrix.shape[0], count))
    readings[LIAR] += lie
    return matrix, truth, readings


def first_fit(side, count, sigma, lie):
    """The seconds of this process's first fit and of one solve, and its peak megabytes."""
    matrix, truth, readings = mesh_readings(side, count, lie)
    fit = truemean.fit  # which loads the library
    took, estimate = cpu(lambda: fit(truemean.Problem(matrix, sigma=sigma), readings))
    assert estimate.suspects == [f"s{LIAR + 1}"] * bool(lie)
    assert np.all(estimate.protected & (estimate.low < truth) & (truth < estimate.high))
    unit = 1e6 if sys.platform == "darwin" else 1e3
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / unit
    return took, yardstick(matrix), peak


def afresh(*arguments):
    """The medians of `first_fit`, in a new process each time."""
    with ProcessPoolExecutor(
        1, multiprocessing.get_context("spawn"), max_tasks_per_child=1
    ) as pool:
        return np.median([pool.submit(first_fit, *arguments).result() for _ in range(RUNS)], axis=0)


def first_fits():
    print("A first fit of the mesh, m = 1, beside one sparse solve")
    for name, case in {
        "one reading each, a liar": (1, SIGMA, 1),
        "one reading each, no liar": (1, SIGMA, 0),
        "ten each, noise unknown, a liar": (10, None, 1),
    }.items():
        (small, _, least), (took, solve, peak) = afresh(SMALL, *case), afresh(LARGE, *case)
        print(f"  {name}: {took:.2f} s and {peak:.0f} MB, {verdict(took / solve, most=60)}")
        print(f"    over 1,023 unknowns: time {verdict(took / small, most=30)}")
        print(f"    and memory {verdict(peak / least, most=10)}", flush=True)


def in_track(matrix, readings):
    """The mean time of the last windows, with their share of taking in the readings."""
    problem, clock = truemean.Problem(matrix, sigma=SIGMA, window=1), {}
    intake, recording = cpu(Recording, problem, [as_batch(readings, problem.sensors, {})])
    track = recording.track(lambda done, _: clock.update({done: time.process_time()}))
    assert set(track.status[WARM:]) == {"ok"}
    assert all(suspects == [f"s{LIAR + 1}"] for suspects in track.suspects[WARM:])
    return (clock[WARM + TIMED] - clock[WARM]) / TIMED + intake / (WARM + TIMED)


async def in_server(matrix, readings):
    """The mean time from a stored window to its answer, on a clock that skips the waiting."""
    problem, times = truemean.Problem(matrix, sigma=SIGMA, window=WINDOW), []
    now = time.time() // WINDOW * WINDOW + WINDOW / 2
    with tempfile.TemporaryDirectory() as state:
        async with Ledger.open(problem, state) as ledger:
            ledger.clock.now = lambda: now
            watch = Watch(ledger)
            for column in readings.T[:SERVED]:
                for rows in np.array_split(np.arange(len(column)), 50):
                    names = (problem.sensors[row] for row in rows)
                    await asyncio.gather(*map(ledger.submit, names, column[rows, None]))
                now += WINDOW
                times.append(0)
                while watch.now().until != now - WINDOW / 2:
                    await asyncio.sleep(0.25)
                    start = time.process_time()
                    await watch.turn()
                    times[-1] += time.process_time() - start
            assert (watch.now().status, watch.now().suspects) == ("ok", [f"s{LIAR + 1}"])
            watch.close()
    return np.mean(times[-TIMED // 2 :])


def served(matrix, readings):
    with threadpool_limits(1):  # as `truemean serve` runs
        return asyncio.run(in_server(matrix, readings))


def later_windows():
    print("Each later window of the mesh, beside one sparse solve")
    matrix, _, readings = mesh_readings(LARGE, WARM + TIMED, 1)
    for name, measure in {
        "in track": lambda: in_track(matrix, readings),
        "in the server": lambda: served(matrix, readings),
    }.items():
        before, took, after = yardstick(matrix), measure(), yardstick(matrix)
        print(f"  {name}: {took:.3f} s, {verdict(2 * took / (before + after), most=3)}", flush=True)


def largest_residual_test(matrix, readings, update):
    """Fit, drop the largest normalised residual, and repeat. Returns the meters dropped.

    The textbook fits afresh each time. The quickest way is to `update` the first fit's inverse.
    """
    kept = np.ones(len(readings), dtype=bool)
    threshold = networks.thresholds(len(kept))["at 1%"]
    while True:
        if kept.all() or not update:
            inverse = linalg.inv((matrix[kept].T @ matrix[kept]).toarray())
            spare = 1 - quadratic_forms(matrix, inverse)
        residual = (readings - matrix @ (inverse @ (matrix.T @ (readings * kept)))) * kept
        sizes = np.abs(residual) / SIGMA / np.sqrt(np.maximum(spare, 1e-9))
        if sizes[worst := sizes.argmax()] <= threshold:
            return set(np.flatnonzero(~kept))
        kept[worst] = False
        if update:
            pull = (matrix[[worst]] @ inverse)[0] / np.sqrt(spare[worst])
            inverse = linalg.blas.dger(1, pull, pull, a=inverse.T, overwrite_a=True).T
            spare -= (matrix @ pull) ** 2


def bad_meters():
    matrix, rng = grids.pegase(), np.random.default_rng(1354)
    height, width = matrix.shape
    print(f"PEGASE, 1,354 buses, 1% of {height:,} meters off by 10 to 50σ, {RUNS} runs")
    totals, covered = {}, 0
    for _ in range(RUNS):
        truth, bad = 0.1 * rng.normal(size=width), rng.choice(height, height // 100, replace=False)
        readings = matrix @ truth + SIGMA * rng.normal(size=height)
        readings[bad] += SIGMA * rng.uniform(10, 50, len(bad)) * rng.choice([-1, 1], len(bad))
        problem = truemean.Problem(matrix, sigma=SIGMA, max_faults="2%")
        ours, estimate = cpu(truemean.fit, problem, readings)
        covered += np.all((estimate.low < truth) & (truth < estimate.high))
        for name, (took, rows) in {
            "truemean": (ours, set(map(problem.row, estimate.suspects + estimate.doubtful))),
            "largest residual": cpu(largest_residual_test, matrix, readings, False),
            "the same, by updates": cpu(largest_residual_test, matrix, readings, True),
        }.items():
            figures = took / RUNS, len(rows & set(bad)), len(rows - set(bad))
            totals[name] = totals.get(name, 0) + np.array(figures)
    for name, (took, found, false) in totals.items():
        print(f"  {name}: {took:.2f} s, {found:.0f} of {RUNS * len(bad)} found, {false:.0f} false")
    ours, textbook, quickest = (took for took, *_ in totals.values())
    print(f"  {verdict(ours / textbook, most=1)}, and {ours / quickest:.2f}× the updates")
    print(f"  every unknown was within its interval in {covered} runs", flush=True)


if __name__ == "__main__":
    first_fits()
    bad_meters()
    later_windows()
