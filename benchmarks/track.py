"""`truemean.track` on a long recording, beside pandas reading it and taking medians."""

import argparse
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import truemean
from truemean.tracking.recording import one_quantity

SENSORS = [f"s{k}" for k in range(10)]
START = 1_700_000_040  # a whole minute
RUNS = 5
LIE = 1.0  # ten times the noise


def recording(windows: int) -> tuple[pd.DataFrame, np.ndarray]:
    """A reading a minute of a daily swing. One sensor is off for the middle fifth of the time."""
    seconds = START + 60 * np.arange(windows) + 30
    truth = 20 + 5 * np.sin(2 * np.pi * seconds / 86_400)
    values = truth[:, None] + 0.1 * np.random.default_rng(2031).normal(size=(windows, 10))
    values[2 * windows // 5 : 3 * windows // 5, 3] += LIE
    index = pd.to_datetime(seconds, unit="s").rename("time")
    return pd.DataFrame(values.round(3), index, SENSORS), truth


def medians(path: Path) -> pd.Series:
    frame = pd.read_csv(path, index_col="time", parse_dates=True)
    return frame.resample("1min").mean().median(axis=1)


def cpu_seconds(work, *arguments):
    start = time.process_time()
    result = work(*arguments)
    return time.process_time() - start, result


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.track", description=__doc__)
    parser.add_argument("--windows", type=int, default=100_000)
    windows = parser.parse_args().windows
    frame, truth = recording(windows)
    missing = np.random.default_rng(2032).random(frame.shape) < 0.001
    cases = {
        "tolerance learned": (frame, one_quantity(SENSORS)),
        "no tolerance": (frame, one_quantity(SENSORS, tolerance=0)),
        "one reading in 1,000 missing": (frame.mask(missing), one_quantity(SENSORS)),
    }
    print(f"{windows:,} windows of {len(SENSORS)} sensors, from a CSV file (target: 25×)")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "readings.csv")
        for name, (readings, problem) in cases.items():
            readings.to_csv(path)
            # In turns, since a shared machine's speed drifts.
            times = []
            for _ in range(RUNS):
                ours, track = cpu_seconds(truemean.track, problem, path)
                times.append((ours, cpu_seconds(medians, path)[0]))
            ours, theirs = np.median(times, axis=0)
            covered = (track.low[:, 0] <= truth) & (truth <= track.high[:, 0])
            found = ", ".join(f"{each.sensor} {each.kind}" for each in track.incidents)
            print(
                f"  {name}: {ours:.1f} s beside pandas' {theirs:.2f} s, {ours / theirs:.0f}×; "
                f"coverage {covered.mean():.1%}; incidents: {found}",
                flush=True,
            )


if __name__ == "__main__":
    main()
