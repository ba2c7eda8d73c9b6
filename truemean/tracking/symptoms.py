"""Silence and noise, which show in a sensor's own series whether or not they harm the estimate.

As for freezes, `watch` takes either one window or many that were found `uneventful`.
"""

import numpy as np

from truemean.arrays import Mask, Matrix, Vector
from truemean.estimators.noise import FEWEST_BLOCKS
from truemean.estimators.peers import Peers
from truemean.problem import Problem
from truemean.ranking import beyond_liars_in
from truemean.tracking.habits import WELL_KNOWN
from truemean.tracking.incidents import Register
from truemean.tracking.lessons import usual_square
from truemean.tracking.moves import LATELY, Moves
from truemean.tracking.recent import Recent
from truemean.windows.pace import overdue, usual_gap

# As variances: four times its own usual spread, or ten times that of its peers; and twice, to end.
_NOISY, _NOISIER_THAN_PEERS, _CALM = 16.0, 100.0, 4.0
_PROOF_OF_CALM = 8  # degrees of freedom


class Silence:
    """A sensor is silent once it has been quiet for far longer than its recent gaps."""

    def __init__(self, register: Register) -> None:
        self.register = register
        self._last, self._gap, self._gaps = np.full((3, len(register.rows)), np.nan)

    def uneventful(self, moves: Moves) -> Mask:
        """In which of the next windows no silence begins or ends, and no gap must be learned."""
        ages, missed = self._ages(moves)
        fine = (missed < 2) | ((missed != 2) & ~overdue(ages, self._gap, self._gaps))
        return np.asarray(np.where(self.register.rows, missed > 0, fine).all(axis=1))

    def watch(self, recent: Recent, moves: Moves) -> None:
        """Take the latest windows."""
        there, since, until = moves.count[-1] > 0, moves.since[-1], moves.until[-1]
        ages, missed = (figure[-1] for figure in self._ages(moves))
        self._learn_gaps(recent, missed == 2)  # one missed window is never a silence
        self._last = self._lasts(moves)[-1]
        for row in np.flatnonzero(there & self.register.rows).tolist():
            self.register.end(row, since)
        late = overdue(ages, self._gap, self._gaps) & (missed > 1) & ~self.register.rows
        for row in np.flatnonzero(late).tolist():
            self.register.begin(row, self._last[row], until)

    def excuse(self, recent: Recent, rows: Mask, until: float) -> None:
        """Count these sensors' silence only from then on."""
        self._learn_gaps(recent, rows & np.isnan(self._gap))  # before their windows are forgotten
        self._last[rows] = until

    def _learn_gaps(self, recent: Recent, rows: Mask) -> None:
        if rows.any():
            times = recent.times[rows]
            gaps = np.count_nonzero(times == times, axis=1) - 1
            known = np.flatnonzero(rows)[gaps > 0]
            self._gap[known], self._gaps[known] = usual_gap(times)[gaps > 0], gaps[gaps > 0]

    def _lasts(self, moves: Moves) -> Matrix:
        """For each window, the end of the last in which each sensor reported."""
        ends = np.where(moves.count > 0, moves.until[:, None], np.nan)
        return np.asarray(np.fmax(np.fmax.accumulate(ends), self._last))

    def _ages(self, moves: Moves) -> tuple[Matrix, Matrix]:
        """For how long each sensor has been quiet, in seconds and in windows."""
        ages = moves.until[:, None] - self._lasts(moves)
        return ages, np.round(ages / (moves.until - moves.since)[:, None])


class Noisiness:
    """A sensor is noisy if it scatters far more than it should, and the others do not."""

    def __init__(self, register: Register, problem: Problem) -> None:
        self.register, self._problem, self._peers = register, problem, Peers.of(problem)
        self._own = np.full(len(register.rows), np.nan)
        self._loud = np.zeros((2, len(register.rows)))  # an incident's windows, and their variances
        self._standard = self._own.copy()  # the variance that each was last held to

    def uneventful(self, moves: Moves) -> Mask:
        """In which of the next windows each sensor is as noisy, or as calm, as it was."""
        times = moves.lately / self._standard
        turns = np.where(self.register.rows, times < _CALM, times > _NOISY)
        return np.asarray(~np.any(turns & (moves.count > 0), axis=1))

    def watch(self, moves: Moves) -> None:
        """Add the latest windows to the size of each open incident."""
        for row, incident in self.register.open.items():
            lately, sample = moves.lately[:, row], moves.sample[:, row]
            loud = np.where(np.isnan(sample), lately, sample)[lately > _NOISY * self._standard[row]]
            self._loud[:, row] += len(loud), loud.sum()
            incident.size = float(np.sqrt(self._loud[1, row] / self._loud[0, row]))

    def judge(self, recent: Recent, move: Moves) -> None:
        """Begin and end incidents, by the latest window."""
        step = np.where(recent.step == 0, recent.unit, recent.step)
        floor = step**2 / 4  # of a sensor that flips between two values
        lately, until, width = move.lately, float(move.until), float(move.until - move.since)
        expected = np.maximum(self._expected(recent, np.maximum(lately, floor)), floor) + 1e-200
        times = lately / expected
        # A quantity that turns rough makes more sensors scatter than can be at fault.
        peers, most = self._peers, self._problem.max_faults
        shared = beyond_liars_in(peers.family, len(times), times, peers.groups, max(most, 1))
        expected *= np.fmax(shared[peers.family], 1)
        there, self._standard = move.count > 0, expected

        begun = there & (lately > _NOISY * expected) & ~self.register.rows
        for row in np.flatnonzero(begun).tolist():
            loud = recent.samples[row, -LATELY:] > _NOISY * expected[row]
            self.register.begin(row, until - width * (len(loud) - loud.argmax()), until)
            self._loud[:, row] = 1, lately[row]
        freedoms = recent.freedoms
        for row, incident in list(self.register.open.items()):
            quiet = there[row] and lately[row] < _CALM * expected[row]
            if quiet and (calm := _calm(recent.samples[row], freedoms[row], expected[row])):
                self.register.end(row, max(until - width * calm, incident.since + width))

    def _expected(self, recent: Recent, lately: Vector) -> Vector:
        """The variance that each sensor should have: declared, or its own before, or its peers'."""
        earlier = recent.samples[:, :-LATELY]
        earlier = np.where(earlier > 0, earlier, np.nan)  # a freeze is no standard to hold it to
        freedom = np.sum(recent.freedoms[:, :-LATELY], axis=1, where=earlier > 0)
        enough = (np.count_nonzero(earlier > 0, axis=1) >= FEWEST_BLOCKS) & (freedom >= WELL_KNOWN)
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
