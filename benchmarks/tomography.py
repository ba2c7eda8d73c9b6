"""From GÉANT's link list to a live server, with real delay noise and one lying path."""

import argparse
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

import truemean
from tests.conftest import SHARED_DATA
from tests.support.backbone import LIE, PROBES, Backbone


def live(backbone: Backbone, state: Path) -> bool:
    readings, liar = backbone.probes(np.random.default_rng(0))
    estimate = backbone.live_estimate(readings, state)
    covered, links = backbone.covered(estimate), len(backbone.delays)
    print(f"Live: {len(readings)} paths of {PROBES} probes each; {liar} adds {LIE:g} ms.")
    print(f"  {covered} of {links} links within their intervals (target: all)")
    print(f"  status {estimate['status']}, suspects {estimate['suspects']} (target: the liar)")
    return covered == links and estimate["suspects"] == [liar]


def repeated(backbone: Backbone, runs: int) -> bool:
    """The same estimator without the server, to show how often a run goes that well."""
    problem, rng = truemean.load(backbone.problem), np.random.default_rng(1)
    covered = named = wronged = 0
    widths, errors = [], []
    for _ in range(runs):
        readings, liar = backbone.probes(rng)
        estimate = truemean.fit(problem, readings)
        covered += np.all((estimate.low <= backbone.delays) & (backbone.delays <= estimate.high))
        named += liar in estimate.suspects
        wronged += bool(set(estimate.suspects) - {liar})
        widths.append((estimate.high - estimate.low) / 2)
        errors.append(estimate.value - backbone.delays)
    print(f"{runs} more runs, each with new noise and a new liar:")
    print(f"  every link within its interval in {covered} (target: 90%)")
    print(f"  the liar named in {named}, and an honest path in {wronged} (target: 1% at most)")
    error, width = np.sqrt(np.nanmean(np.square(errors))), np.nanmedian(widths)
    print(f"  RMS error {error:.2f} ms, median interval ±{width:.2f} ms")
    return covered >= 0.9 * runs and wronged <= 0.01 * runs


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--data", type=Path, default=SHARED_DATA, help="The public data sets.")
    parser.add_argument("--runs", type=int, default=100)
    options = parser.parse_args()
    if not options.data.is_dir():
        print(f"Skipped: there is no {options.data}.")
        return
    with TemporaryDirectory() as folder:
        backbone = Backbone.make(options.data, Path(folder) / "geant")
        met = [live(backbone, Path(folder) / "state"), repeated(backbone, options.runs)]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
