"""How right `robust` is: its error, intervals and accusations, on simulated and public data."""

import numpy as np

from tests.conftest import SHARED_DATA
from tests.support import trials

RUNS = 400


def against_oracle(rng: np.random.Generator) -> None:
    world, sizes = trials.paper_world(), (0, 3, 5, 6, 7, 10, 1000)
    print("The paper's network over the oracle, by the lie in standard errors")
    print("(targets: RMS error 1.6, or 1.05 for a gross lie; width 2.2)")
    for size in sizes:
        rows = [trials.against_oracle(world, row, size, RUNS, rng) for row in range(7)]
        error, width = np.max(rows, axis=0)
        worst = f"error {error:.2f} and width {width:.2f} from the worst row"
        print(f"  {size:>4}: {worst}; width {rows[-1][1]:.2f} from p7", flush=True)


def coverage(rng: np.random.Generator) -> None:
    worlds = {
        "the paper's network, m = 1": (trials.paper_world(), RUNS),
        "20×3, m = 3, every set tried": (trials.gaussian_world(20, 3, 3), RUNS // 2),
        "200×10, m = 3, by the local bound": (trials.gaussian_world(200, 10, 3), RUNS // 5),
    }
    print("Runs whose intervals all cover (target 95%), and that accuse the honest (target 1%)")
    for name, (world, runs) in worlds.items():
        lies = [*trials.LIES, "adaptive"]
        results = {lie: trials.coverage(world, lie, runs, rng) for lie in lies}
        worst = min(lies, key=lambda lie: results[lie][0])
        accused = max(share for _, share in results.values())
        # The least of many small samples is low by luck, so that attack is measured afresh.
        again = trials.coverage(world, worst, 1000, np.random.default_rng(1))[0]
        least = f"{results[worst][0]:.1%} of {runs} for {worst}, then {again:.1%} of 1,000 more"
        print(f"  {name}: {least}; {accused:.1%}", flush=True)


def polling(rng: np.random.Generator) -> None:
    doubted = np.mean([trials.ever_accused(trials.paper_world(), 20_000, rng) for _ in range(RUNS)])
    print(f"Honest runs ever doubted, polled up to 20,000 readings (target 1%): {doubted:.1%}")


def real_delays(rng: np.random.Generator) -> None:
    traces = trials.delay_traces(SHARED_DATA)
    print("Coverage with real delay noise (target 90%)")
    for count, block in ((500, 50), (2000, 50), (2000, 200), (10_000, 500)):
        covered = trials.delay_coverage(traces, count, block, RUNS, rng)
        print(f"  {count} readings in blocks of {block}: {covered:.1%}", flush=True)


def public_matrices(rng: np.random.Generator) -> None:
    print("One liar, each row in turn: the worst error of a protected unknown, and coverage")
    for name, sizes in (("abilene", (3, 6, 1e6)), ("ieee14", (3, 6, 1e6)), ("ieee118", (6, 1e6))):
        world = trials.public_world(SHARED_DATA, name)
        worst, covered = trials.worst_move(world, range(len(world.means)), sizes, rng)
        print(f"  {name}: {worst:.1f} of the oracle's standard errors, {covered:.1%}", flush=True)


def weather() -> None:
    seen = trials.replay_weather(SHARED_DATA)
    print(
        f"Weather stations, {len(seen.errors)} steps: worst error {max(seen.errors):.1f} Pa "
        f"(target 30); v05 named in {seen.v05_far - seen.v05_missed} of the {seen.v05_far} steps "
        f"where it is 500 Pa off; a healthy station named in {seen.healthy_named}; "
        f"not ok in {seen.not_ok}"
    )


if __name__ == "__main__":
    for measure in (against_oracle, coverage, polling):
        measure(np.random.default_rng(0))
    if SHARED_DATA.is_dir():
        real_delays(np.random.default_rng(0))
        public_matrices(np.random.default_rng(0))
        weather()
    else:
        print("The public data sets are not in ../shared/data, so the rest is left out.")
