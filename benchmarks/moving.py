"""How right `track` is while the truth moves, and `fit` when all sensors share a draw.

The seeds here are none that the tests use, and none that the rules were developed on.
"""

import argparse

import numpy as np

from tests.conftest import SHARED_DATA
from tests.support import moving, networks, trials

SEED = 2027


def case(number: int, name: str, runs: int) -> None:
    make, settings = moving.CASES[name]
    covered, statuses, squares, accused, incidents = [], [], np.zeros(2), 0, []
    for run in range(runs):
        world = make(np.random.default_rng([SEED, number, run]))
        track = world.track(**settings)
        covered += world.covered(track).tolist()
        statuses += track.status
        squares += world.squared_errors(track)
        accused += world.accuses_the_honest(track)
        if world.lies:
            incidents.append(_timing(track, *world.lies[0]))
    error = "" if world.deaf else f", error {np.sqrt(squares[0] / squares[1]):.2f}× the oracle's"
    print(
        f"{name}: coverage {np.mean(covered):.1%}{error}; an honest sensor accused in {accused} "
        f"runs; {statuses.count('ok') / len(statuses):.1%} ok, "
        f"{statuses.count('inconsistent')} windows inconsistent",
        flush=True,
    )
    if incidents:
        count, named, cleared = np.array(incidents).T
        print(
            f"  one incident in {np.sum(count == 1)} runs; named within 2 windows in "
            f"{np.sum(named <= 2)}, within 5 in {np.sum(named <= 5)} (median {np.median(named):g}, "
            f"most {named.max():g}); cleared within 4 in {np.sum(cleared <= 4)}",
            flush=True,
        )


def _timing(track, row, since, until, _):
    """The lie's incidents, and the windows until it was named and until it was cleared."""
    sensor = moving.SENSORS[row]
    own = [each for each in track.incidents if (each.sensor, each.kind) == (sensor, "offset")]
    named = track.until[[sensor in names for names in track.suspects]]
    if not own:
        return 0, np.inf, np.inf
    return len(own), (own[0].named - since) / track.window, (named[-1] - until) / track.window + 1


def shared_draws(runs: int) -> None:
    print("One draw of X for all sensors (targets: coverage 95%, error 1.1× the oracle's)")
    rng = np.random.default_rng(SEED)
    for height, width, liars in (5, 1, 1), (20, 3, 1), (100, 3, 3):
        for own in (0, 0.5):
            covered, error = networks.shared_draw(
                trials.gaussian_world(height, width, liars), runs, rng, own
            )
            figures = f"coverage {covered:.1%} of {runs}, error {error:.2f}×"
            print(f"  {height}×{width}, own noise {own}: {figures}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.moving", description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    runs = parser.parse_args().runs
    print(
        f"{runs} runs each. Targets: coverage 95%, error 1.15×, the honest accused in 1% of runs,"
    )
    print("a 10σ lie named within 2 windows and a 2σ lie within 5, and each cleared within 4.")
    for number, name in enumerate(moving.CASES):
        case(number, name, runs)
    shared_draws(6 * runs)
    if SHARED_DATA.is_dir():
        print(moving.weather(SHARED_DATA))


if __name__ == "__main__":
    main()
