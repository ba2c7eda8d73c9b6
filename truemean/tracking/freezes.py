"""Finds sensors that are stuck on one value."""

import numpy as np

from truemean.arrays import Mask, Matrix
from truemean.problem import Problem
from truemean.tracking.incidents import Register
from truemean.tracking.moves import Moves
from truemean.tracking.recent import MEMORY, Recent

# A sensor that repeats itself one time in four does so twelve times running once in 17 million.
_SELDOM, _REPEATS = 0.25, 12
_STEADY_WINDOWS = 2  # at least, to begin or to end a freeze
_LONGER = 4.0  # times the longest earlier run
_KNOWN_HABIT = 16  # windows, to know how often a sensor repeats itself
_FADE = 1 - 1 / MEMORY


class Freezes:
    """A sensor is stuck if it repeats one value while the others imply a change, or although its
    noise used to change nearly every reading.

    Attributes:
        stale: Those that are stuck; or all, when together they have repeated themselves too often.
    """

    def __init__(self, register: Register, problem: Problem) -> None:
        self.register, self._samples = register, problem.kind == "sample"
        count = len(register.rows)
        self._readings, self._windows, self._alive, self._since, self._thawed = np.zeros((5, count))
        # Over each run: the largest residual either way, and the same less half its allowance.
        self._furthest = np.full((4, count), np.nan)
        self._seen, self._changes = np.zeros((2, count))
        self._relapse = np.zeros(count)  # windows left in which a sensor that froze is not trusted
        self._longest, self._runs = np.zeros((2, count))  # of the runs that are over
        self._groups, self._liars = problem.groups, problem.max_liars
        self._lively: Mask = np.zeros(count, dtype=bool)
        self.stale: Mask = register.rows

    def uneventful(self, moves: Moves) -> Mask:
        """In which of the next windows, if those before it are too, no freeze can begin or end."""
        changed, readings, windows = self._lengths(moves)
        long = moves.repeated & (readings >= _REPEATS) & (windows >= _STEADY_WINDOWS)
        quiet = np.where(self.register.rows, ~changed, ~long).all(axis=1)
        return np.asarray(quiet & changed.any(axis=1))

    def watch(self, recent: Recent, moves: Moves, residual: Matrix, allowed: Matrix) -> None:
        """Take one window, or many uneventful ones, with the residuals and their limits."""
        self._follow(recent, moves, residual, allowed)
        above, below, surely_above, surely_below = self._furthest
        still = moves.repeated[-1]
        long = still & (self._readings >= _REPEATS) & (self._windows >= _STEADY_WINDOWS)
        left_behind = surely_above + surely_below > recent.step
        # Many real quantities, such as sunlight and rain, do rest at exactly zero. A held value
        # repeats by its nature, and so does a steady counter's rate.
        restless = (moves.last[-1] != 0) & self._samples
        unlike_it = (self._lively | (self._relapse > 0) | self._all_at_once(long)) & restless
        for row in np.flatnonzero(long & (left_behind | unlike_it) & ~self.register.rows).tolist():
            self.register.begin(row, self._since[row], moves.until[-1])
        for row, incident in list(self.register.open.items()):
            if self._alive[row] >= _STEADY_WINDOWS:
                self.register.end(row, self._thawed[row])
            elif still[row] and not np.isnan(above[row]):
                sizes = incident.size or 0.0, float(above[row]), -float(below[row])
                incident.size = max(sizes, key=abs)
        # Each sensor's noise is its own, so when none changes, their repeats count together.
        repeats = np.sum(self._readings - 1, where=still & self._lively & restless)
        none_changed = np.array_equal(still, moves.count[-1] > 0)
        self.stale = self.register.rows | (still & (none_changed and repeats >= _REPEATS))

    def _all_at_once(self, long: Mask) -> Mask:
        """Coarse sensors do rest on a value, but seldom most of them, far longer than ever."""
        far = long & (self._runs >= _KNOWN_HABIT) & (self._windows > _LONGER * (self._longest + 1))
        speakers = len(np.unique(self._groups[far]))
        return far & (speakers > self._liars and 2 * far.sum() > np.count_nonzero(self._runs))

    def _lengths(self, moves: Moves) -> tuple[Mask, Matrix, Matrix]:
        """Where a run of one value begins, and the readings and further windows of each so far."""
        changed = (moves.count > 0) & ~moves.repeated
        readings = _since_last(changed, moves.count * moves.constant, self._readings)
        return changed, readings, _since_last(changed, moves.repeated, self._windows)

    def _follow(self, recent: Recent, moves: Moves, residual: Matrix, allowed: Matrix) -> None:
        changed, readings, windows = self._lengths(moves)
        new, places = changed.any(axis=0), np.arange(len(moves))[:, None]
        latest = np.max(changed * places, axis=0)
        ended = (np.vstack((self._windows, windows[:-1])) + 1) * changed  # each run's length
        self._readings, self._windows = readings[-1], windows[-1]
        self._runs += changed.sum(axis=0)
        self._longest = np.maximum(self._longest, (ended.max(axis=0) - 1) * ~self.register.rows)

        # A fading share of windows with a change, to which a run is added only once it is over.
        total = ended.sum(axis=0)
        fresh = np.sum(np.exp(np.log(_FADE) * (total - ended.cumsum(axis=0))) * changed, axis=0)
        self._seen += total
        self._changes = self._changes * _FADE**total + (1 - _FADE) * fresh
        habit = self._changes > (1 - _SELDOM) * (1 - _FADE**self._seen)
        dithered = recent.usual >= recent.step**2 / 2
        self._lively[new] = (habit & dithered & (self._seen >= _KNOWN_HABIT))[new]

        constant = moves.constant[latest, np.arange(len(latest))]
        self._since[new] = np.where(constant, moves.since[latest], moves.until[latest])[new]
        self._thawed[changed[-1] & (self._alive == 0)] = moves.since[-1]
        self._alive = _since_last(moves.repeated, changed, self._alive)[-1]
        self._furthest[:, new] = np.nan
        runs = slice(latest.min(), None)
        signed = np.where(places[runs] >= latest, [residual[runs], -residual[runs]], np.nan)
        furthest = np.fmax.reduce(np.concatenate((signed, signed - allowed[runs] / 2)), axis=1)
        self._furthest = np.fmax(self._furthest, furthest)
        self._relapse = np.where(
            self.register.rows, MEMORY, self._relapse - np.count_nonzero(moves.count, axis=0)
        )


def _since_last(starts: Mask, terms: Matrix | Mask, before: Matrix) -> Matrix:
    """Running sums down each column, from `before`, that begin afresh at each start."""
    totals = before + np.cumsum(terms, axis=0)
    return np.asarray(totals - np.maximum.accumulate((totals - terms) * starts))
