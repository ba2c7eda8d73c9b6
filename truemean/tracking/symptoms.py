"""Faults that show in a sensor's own series, whether or not they harm the estimate."""

import numpy as np

from truemean.arrays import Mask, Vector
from truemean.estimators.noise import FEWEST_BLOCKS
from truemean.estimators.peers import Peers
from truemean.problem import Problem
from truemean.ranking import beyond_liars_in
from truemean.tracking.incidents import Register
from truemean.tracking.lessons import usual_square
from truemean.tracking.recent import LATELY, MEMORY, Recent
from truemean.windows.pace import overdue, usual_gap

# A sensor that repeats itself one time in four does so twelve times running once in 17 million.
_SELDOM, _REPEATS = 0.25, 12
_STEADY_WINDOWS = 2  # at least, to begin or to end a freeze
_LONGER = 4.0  # times the longest earlier run
_KNOWN_HABIT = 16  # windows, to know how often a sensor repeats itself

# As variances: four times its own usual spread, or ten times that of its peers; and twice, to end.
_NOISY, _NOISIER_THAN_PEERS, _CALM = 16.0, 100.0, 4.0
_PROOF_OF_CALM = 8  # degrees of freedom


class Silence:
    """A sensor is silent once it has been quiet for far longer than its recent gaps."""

    def __init__(self, register: Register) -> None:
        self.register = register
        self._last, self._gap, self._gaps = np.full((3, len(register.rows)), np.nan)
        self._spoke: Mask = np.zeros(len(register.rows), dtype=bool)

    def watch(self, recent: Recent, since: float, until: float) -> None:
        """Take the latest window."""
        there = recent.table.count[:, -1] > 0
        if (paused := self._spoke & ~there).any():
            times = recent.table.time[paused]
            gaps = np.count_nonzero(times == times, axis=1) - 1
            known = np.flatnonzero(paused)[gaps > 0]
            self._gap[known], self._gaps[known] = usual_gap(times)[gaps > 0], gaps[gaps > 0]
        self._spoke, self._last[there] = there, until
        for row in np.flatnonzero(there & self.register.rows).tolist():
            self.register.end(row, since)
        late = overdue(until - self._last, self._gap, self._gaps) & ~self.register.rows
        for row in np.flatnonzero(late).tolist():
            self.register.begin(row, self._last[row], until)


class Freezes:
    """A sensor is stuck if it repeats one value while the others imply a change, or although its
    noise used to change nearly every reading."""

    def __init__(self, register: Register, problem: Problem) -> None:
        self.register, self._samples = register, problem.kind == "sample"
        count = len(register.rows)
        self._readings, self._windows, self._alive, self._since, self._thawed = np.zeros((5, count))
        self._low, self._high, self._worst = np.full((3, count), np.nan)
        self._seen, self._repeats = np.zeros((2, count))
        self._relapse = np.zeros(count)  # windows left in which a sensor that froze is not trusted
        self._longest, self._runs = np.zeros((2, count))  # of the runs that are over
        self._groups, self._liars = problem.groups, problem.max_liars
        self._lively: Mask = np.zeros(count, dtype=bool)

    def watch(
        self, recent: Recent, since: float, until: float, residual: Vector, allowed: Vector
    ) -> None:
        """Take the latest window, with the residuals and their limits; NaN where there are none."""
        count, mean = recent.table.count[:, -1], recent.table.mean[:, -1]
        still, changed = recent.repeated, (count > 0) & ~recent.repeated
        self._start_runs(recent, changed, since, until)
        self._readings[still] += count[still]
        self._windows[still] += 1
        self._alive[still] = 0
        self._low, self._high = np.fmin(self._low, residual), np.fmax(self._high, residual)
        self._relapse = np.where(self.register.rows, MEMORY, self._relapse - (count > 0))

        long = still & (self._readings >= _REPEATS) & (self._windows >= _STEADY_WINDOWS)
        left_behind = self._high - self._low > allowed + recent.step
        # Many real quantities, such as sunlight and rain, do rest at exactly zero. A held value
        # repeats by its nature, and so does a steady counter's rate.
        unlike_it = (
            (self._lively | (self._relapse > 0) | self._all_at_once(long))
            & (mean != 0)
            & self._samples
        )
        for row in np.flatnonzero(long & (left_behind | unlike_it) & ~self.register.rows).tolist():
            self.register.begin(row, self._since[row], until)
        for row, incident in list(self.register.open.items()):
            if self._alive[row] >= _STEADY_WINDOWS:
                self.register.end(row, self._thawed[row])
            elif still[row] and not np.isnan(self._low[row]):
                sizes = incident.size or 0.0, float(self._low[row]), float(self._high[row])
                incident.size = max(sizes, key=abs)

    def _all_at_once(self, long: Mask) -> Mask:
        """Coarse sensors do rest on a value, but seldom most of them, far longer than ever."""
        far = long & (self._runs >= _KNOWN_HABIT) & (self._windows > _LONGER * (self._longest + 1))
        speakers = len(np.unique(self._groups[far]))
        return far & (speakers > self._liars and 2 * far.sum() > np.count_nonzero(self._runs))

    def _start_runs(self, recent: Recent, changed: Mask, since: float, until: float) -> None:
        self._runs[changed] += 1
        natural = changed & ~self.register.rows
        self._longest[natural] = np.maximum(self._longest, self._windows)[natural]
        # A fading share of repeats, to which a run is added only once it is over.
        kept = (1 - 1 / MEMORY) ** (1 + self._windows[changed])
        self._seen[changed] += 1 + self._windows[changed]
        self._repeats[changed] = self._repeats[changed] * kept + (1 - 1 / MEMORY - kept)
        habit = self._repeats < _SELDOM * (1 - (1 - 1 / MEMORY) ** self._seen)
        dithered = recent.usual >= recent.step**2 / 2
        self._lively[changed] = (habit & dithered & (self._seen >= _KNOWN_HABIT))[changed]

        constant = recent.table.scatter[:, -1] == 0
        self._readings[changed] = (recent.table.count[:, -1] * constant)[changed]
        self._since[changed] = np.where(constant, since, until)[changed]
        self._thawed[changed & (self._alive == 0)] = since
        self._alive[changed] += 1
        self._windows[changed], self._low[changed], self._high[changed] = 0, np.nan, np.nan


class Noisiness:
    """A sensor is noisy if it scatters far more than it should, and the others do not."""

    def __init__(self, register: Register, problem: Problem) -> None:
        self.register, self._problem, self._peers = register, problem, Peers.of(problem)
        self._own = np.full(len(register.rows), np.nan)
        self._loud = np.zeros((2, len(register.rows)))  # an incident's windows, and their variances

    def watch(self, recent: Recent, since: float, until: float) -> None:
        """Take the latest window."""
        step = np.where(recent.step == 0, recent.unit, recent.step)
        floor = step**2 / 4  # of a sensor that flips between two values
        lately, width = recent.lately, until - since
        expected = np.maximum(self._expected(recent, np.maximum(lately, floor)), floor) + 1e-200
        times = lately / expected
        # A quantity that turns rough makes more sensors scatter than can be at fault.
        peers, most = self._peers, self._problem.max_faults
        shared = beyond_liars_in(peers.family, len(times), times, peers.groups, max(most, 1))
        expected *= np.fmax(shared[peers.family], 1)
        there = recent.table.count[:, -1] > 0

        begun = there & (lately > _NOISY * expected) & ~self.register.rows
        for row in np.flatnonzero(begun).tolist():
            loud = recent.samples[row, -LATELY:] > _NOISY * expected[row]
            self.register.begin(row, until - width * (len(loud) - loud.argmax()), until)
            self._loud[:, row] = 1, lately[row]
        freedoms = recent.freedoms
        for row, incident in list(self.register.open.items()):
            quiet = there[row] and lately[row] < _CALM * expected[row]
            if quiet and (calm := _calm(recent.samples[row], freedoms[row], expected[row])):
                self.register.end(row, until - width * calm)
            elif lately[row] > _NOISY * expected[row]:
                self._loud[:, row] += 1, np.nan_to_num(recent.samples[row, -1], nan=lately[row])
                incident.size = float(np.sqrt(self._loud[1, row] / self._loud[0, row]))

    def _expected(self, recent: Recent, lately: Vector) -> Vector:
        """The variance that each sensor should have: declared, or its own before, or its peers'."""
        earlier = recent.samples[:, :-LATELY]
        earlier = np.where(earlier > 0, earlier, np.nan)  # a freeze is no standard to hold it to
        enough = np.count_nonzero(earlier == earlier, axis=1) >= FEWEST_BLOCKS
        calm = enough & ~self.register.rows
        self._own[calm] = usual_square(earlier[calm])
        peers = self._peers
        # It must stand out by every yardstick, since it is not known which one holds.
        others = np.max(
            [peers.beyond_liars(lately / y**2) * y**2 for y in peers.yardsticks], axis=0
        )
        others[np.isnan(peers.beyond_liars(lately, 2))] = np.nan
        learned = np.fmin(self._own, others * _NOISIER_THAN_PEERS / _NOISY)
        return np.where(np.isnan(self._problem.sigma), learned, self._problem.sigma**2)


def _calm(samples: Vector, freedoms: Vector, expected: float) -> int:
    """For how many windows a sensor has been calm; 0 until they hold enough readings to show it."""
    samples, freedoms = samples[::-1], freedoms[::-1]
    windows = int(np.argmax(np.append(samples, np.inf) > _NOISY * expected))
    freedom = freedoms[:windows].sum()
    pooled = np.nansum((samples * freedoms)[:windows])
    return windows if freedom >= _PROOF_OF_CALM and pooled < _CALM * expected * freedom else 0
