"""Many bad meters, liars in league, lying hosts and skewed noise, on public networks."""

import numpy as np

from tests.conftest import SHARED_DATA
from tests.support import networks, trials

SEED = 2027
NETWORKS = ("ieee14", "ieee118", "abilene", "geant", "germany50")


def bad_meters(rng: np.random.Generator, runs: int = 60) -> None:
    print(f'ieee118, max_liars = 1, max_faults = "10%", {runs} runs, beside the largest residual')
    world = networks.grid(SHARED_DATA, max_faults="10%")
    for share, agreeing in (0.01, 0), (0.05, 0), (0.01, 2), (0.01, 3):
        bad, methods, bounded, covered = networks.bad_meters(world, share, runs, rng, agreeing)
        more = f", and {agreeing} that agree" if agreeing else ""
        print(f"  {share:.0%} bad{more}: {bounded:.1%} have an interval, coverage {covered:.1%}")
        for name, (found, false, error) in methods.items():
            print(f"    {name:9} {found} of {bad}, {false} false, error {error:.2f}×", flush=True)


def leagues(rng: np.random.Generator, runs: int = 100) -> None:
    print("Protected unknowns, those with an interval, and its width over the oracle's (target 6)")
    for name in NETWORKS:
        worlds = [networks.with_liars(trials.public_world(SHARED_DATA, name), m) for m in (1, 2, 3)]
        widths = (networks.honest_widths(world, rng) for world in worlds)
        print(f"  {name}, m = 1, 2, 3:", "; ".join(f"{a}, {b}, {x:.1f}×" for a, b, x in widths))
        inconsistent, outside, accused = networks.league(worlds[-1], runs, rng)
        print(
            f"    of {runs} attacks by three in league: {inconsistent} inconsistent, "
            f"{outside} with an unknown outside its interval, {accused} accuse the honest",
            flush=True,
        )


def probers(rng: np.random.Generator, rounds: int = 5) -> None:
    world = networks.probed_from_both_ends(SHARED_DATA, "geant")
    hosts = sorted(set(world.problem.hosts)) * rounds
    for name, lie in ("3σ more", lambda y: y + 3), ("20% more", lambda y: y * 1.2):
        named, right = np.sum([networks.lying_prober(world, h, lie, rng) for h in hosts], axis=0)
        print(
            f"GÉANT, a prober says {name}: named in {named} of {len(hosts)}, all right in {right}"
        )


def skew(rng: np.random.Generator, runs: int = 400) -> None:
    traces = trials.delay_traces(SHARED_DATA)
    print(f"200 honest sensors with 100 readings each, {runs} runs")
    for name, draw in {
        "exponential": lambda: rng.exponential(size=100) - 1,
        "RIPE Atlas": lambda: rng.choice(traces[rng.integers(len(traces))], 100),
    }.items():
        outside, unbounded, accused = networks.many_alike(draw, runs)
        print(
            f"  {name}: outside {outside:.1%}, no interval {unbounded:.1%}, accused {accused:.1%}"
        )
    world = trials.gaussian_world(200, 10, 3)
    worst = max(networks.slow_ramp(world, height, 30, rng) for height in (0.3, 1, 3, 30, 1000))
    print(f"Three liars on a slow ramp, 200×10: at worst {worst:.2f}× the oracle's error")


if __name__ == "__main__":
    if not SHARED_DATA.is_dir():
        raise SystemExit("The public data sets are not in ../shared/data.")
    for measure in (bad_meters, leagues, probers, skew):
        measure(np.random.default_rng(SEED))
