"""Lets the attacks at a batch's readings."""

import numpy as np

from truemean import attacks
from truemean.arrays import Indices, Mask, Matrix
from truemean.problem import MAX_MAGNITUDE
from truemean.study.method import Method
from truemean.study.momentum_attacks import MOMENTUM_ATTACKS
from truemean.study.trial import Trial

# The standard errors that the adaptive attack takes to be allowed, whatever method it faces.
ALLOWED_ERRORS = 4
_PROBE = np.array([0.0, 1.0])[:, None, None]


def worker_attack(trial: Trial) -> attacks.Attack | None:
    """The trial's attack, if a simulated worker can make it. A sleeper wakes halfway through."""
    if trial.attack in MOMENTUM_ATTACKS:
        return None
    sleeps = attacks.named(trial.attack).delay > 0
    return attacks.named(trial.attack, delay=trial.checkpoints[-1] / 2 if sleeps else 0)


class Watchers:
    """The liars that watch the method, and so must see each step's effect before the next."""

    def __init__(self, method: Method) -> None:
        self._method, batch = method, method.batch
        lanes: dict[tuple[str, bytes], list[int]] = {}
        for lane, (_, trial) in enumerate(batch.lanes):
            attack = worker_attack(trial)
            if attack is None or attack.informed:
                lanes.setdefault((trial.attack, trial.honest.tobytes()), []).append(lane)
        trials = [batch.lanes[group[0]][1] for group in lanes.values()]
        self._groups = list(
            zip(trials, map(worker_attack, trials), map(np.array, lanes.values()), strict=True)
        )
        self._norms = batch.each(lambda trial: trial.norms)
        self._noise = batch.each(lambda trial: trial.sigma * trial.norms)
        self._push = batch.each(lambda trial: trial.push)
        self._rng = np.random.default_rng(batch.like.seed)

    def __bool__(self) -> bool:
        return bool(self._groups)

    def rewrite(self, sent: Mask, readings: Matrix) -> None:
        """Put their lies into one step's readings and senders, of shape (lanes, N)."""
        method = self._method
        # A momentum is affine in its sensor's reading, so two points give the line.
        momenta = method.momenta(method.next_y(sent, readings + _PROBE))
        for trial, attack, lanes in self._groups:
            if attack:
                lies = attack(readings[lanes], method.n, self._rng, self._spy(lanes))
                sent[lanes] &= trial.honest | ~np.isnan(lies)
                lies = np.nan_to_num(lies)
            else:
                lies = readings[lanes] + self._shift(trial, lanes, momenta[:, lanes])
            readings[lanes] = np.where(trial.honest, readings[lanes], sane(lies))

    def _spy(self, lanes: Indices) -> attacks.Intelligence | None:
        method = self._method
        if method.n < method.batch.like.checkpoints[0]:
            return None
        allowed = ALLOWED_ERRORS * self._noise[lanes] / np.sqrt(method.counts[lanes] + 1)
        predicted = method.predicted()[lanes]
        return attacks.Intelligence(predicted, method.y[lanes], allowed, self._push[lanes])

    def _shift(self, trial: Trial, lanes: Indices, momenta: Matrix) -> Matrix:
        """What to add to a reading, for the momentum nearest to the one that the attack wants."""
        matrix, slope = self._method.batch.matrix[lanes], momenta[1] - momenta[0]
        honest = (momenta[0, ..., None] * matrix)[:, trial.honest]
        wanted = np.matvec(matrix, MOMENTUM_ATTACKS[trial.attack](honest)) / self._norms[lanes] ** 2
        # The slope is 0 while γ = 1, and when it is not this sensor's turn.
        return np.asarray((wanted - momenta[0]) / np.where(slope == 0, np.inf, slope))


def sane(lies: Matrix) -> Matrix:
    """The nearest values that a server would accept."""
    return np.minimum(np.maximum(lies, -MAX_MAGNITUDE), MAX_MAGNITUDE)
