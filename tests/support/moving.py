"""A world whose truth moves: quick trials in the tests, long ones in the benchmarks."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

import truemean
from truemean import paper

NOISE, WINDOW = 0.2, 20.0
DESIGN = paper.PATHS @ paper.BASIS
SENSORS = paper.network().sensors


@dataclass
class Moving:
    """The paper's network. Each unknown is 10 + 3·sin, with a period of 900 to 1,800 s.

    Attributes:
        lies: (row, since, until, size) for each stretch in which a sensor is off.
        step: When the first unknown steps up by 5, if it does.
        deaf: The row of a sensor that ignores the step.
        staggered: One reading a window, each sensor at a moment of its own. Else Poisson arrivals.
    """

    rng: np.random.Generator
    seconds: float = 3600.0
    lies: list = field(default_factory=list)
    step: float | None = None
    deaf: int | None = None
    staggered: bool = False

    def __post_init__(self):
        self._speeds = 2 * np.pi / self.rng.uniform(900, 1800, 4)
        self._phases = self.rng.uniform(0, 2 * np.pi, 4)
        rates = self.rng.permutation(np.linspace(0.5, 2, 7))
        self.readings = pd.concat(self._sensor(row, rate) for row, rate in enumerate(rates))

    def _sensor(self, row, rate):
        if self.staggered:
            times = np.arange(self.rng.uniform(0, WINDOW), self.seconds, WINDOW)
        else:
            times = np.sort(self.rng.uniform(0, self.seconds, self.rng.poisson(rate * self.seconds)))
        x = 10 + 3 * np.sin(times[:, None] * self._speeds + self._phases)
        if self.step is not None and row != self.deaf:
            x[:, 0] += 5 * (times >= self.step)
        values = x @ DESIGN[row] + NOISE * self.rng.normal(size=len(times))
        for liar, since, until, size in self.lies:
            values += size * (liar == row) * ((since <= times) & (times < until))
        return pd.DataFrame({"time": times, "sensor": SENSORS[row], "value": values})

    def truth(self, since, until):
        """The mean of each unknown over each window."""
        since, until = since[:, None], until[:, None]
        ends = [np.cos(time * self._speeds + self._phases) for time in (since, until)]
        x = 10 + 3 * (ends[0] - ends[1]) / self._speeds / (until - since)
        if self.step is not None:
            x[:, :1] += 5 * np.clip((until - self.step) / (until - since), 0, 1)
        return x

    def oracle(self, since, until):
        """Least squares on each window's readings, told who lies in it."""
        rows = self.readings["sensor"].map(SENSORS.index).to_numpy()
        times, values = self.readings["time"].to_numpy(), self.readings["value"].to_numpy()
        fits = []
        for start, end in zip(since, until, strict=True):
            liars = [row for row, first, last, _ in self.lies if first < end and start < last]
            kept = (start <= times) & (times < end) & ~np.isin(rows, liars)
            fits.append(np.linalg.lstsq(DESIGN[rows[kept]], values[kept])[0])
        return np.array(fits)

    def track(self, **settings):
        return truemean.track(paper.network(**{"window": WINDOW, **settings}), self.readings)

    def accuses_the_honest(self, track):
        """Whether an incident, or a suspect in any window, is a sensor that was never wrong."""
        liars = {SENSORS[row] for row in [self.deaf, *(lie[0] for lie in self.lies)] if row is not None}
        named = {name for names in track.suspects for name in names}
        return bool((named | {incident.sensor for incident in track.incidents}) - liars)

    def covered(self, track):
        """For each window that has every interval, whether they all hold the window's mean."""
        truth, bounded = self.truth(track.since, track.until), np.isfinite(track.low).all(axis=1)
        return np.all((track.low <= truth) & (truth <= track.high), axis=1)[bounded]

    def squared_errors(self, track):
        """Ours and the oracle's, summed over the windows."""
        truth, known = self.truth(track.since, track.until), np.isfinite(track.value).all(axis=1)
        fits = track.value, self.oracle(track.since, track.until)
        return np.array([np.sum((fit - truth)[known] ** 2) for fit in fits])


def p7_lies(sigmas):
    """From 1,200 s to 2,400 s."""
    return [(6, 1200, 2400, sigmas * NOISE)]


# By name: how to make the world from a generator, and the problem's settings.
CASES = {
    "no lie": (lambda rng: Moving(rng), {}),
    "a 10σ lie": (lambda rng: Moving(rng, lies=p7_lies(10)), {}),
    "a 2σ lie": (lambda rng: Moving(rng, lies=p7_lies(2)), {}),
    "σ declared": (lambda rng: Moving(rng, lies=p7_lies(2)), {"sigma": NOISE}),
    "a real step": (lambda rng: Moving(rng, step=rng.uniform(600, 3000)), {}),
    "a step that p7 ignores": (lambda rng: Moving(rng, step=rng.uniform(600, 3000), deaf=6), {}),
    "one reading a window, and a step": (
        lambda rng: Moving(rng, lies=p7_lies(50), step=rng.uniform(600, 3000), staggered=True),
        {},
    ),
    "the same, σ declared": (
        lambda rng: Moving(rng, lies=p7_lies(50), step=rng.uniform(600, 3000), staggered=True),
        {"sigma": NOISE},
    ),
    "no window set, and a step": (
        lambda rng: Moving(rng, lies=p7_lies(10), step=rng.uniform(600, 3000)),
        {"window": None},
    ),
    "p2 fails as p7 recovers": (
        lambda rng: Moving(rng, lies=[*p7_lies(10), (1, 2400, 3000, rng.choice([0.4, -2, 200]))]),
        {},
    ),
}
