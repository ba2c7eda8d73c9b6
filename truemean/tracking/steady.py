"""Judges many windows at once, for as long as they bring nothing new.

After a window that was `ok`, the habits and the weights are held. A later window is *steady* if
under them the same sensors are plainly honest, over every span, and the same ones still lie. Its
intervals are then worked out as always. Any other window is judged in full, with all learned
afresh, so nobody is ever accused or cleared here.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from truemean.arrays import Mask, Matrix, Vector
from truemean.estimate import Estimate
from truemean.estimators.evidence import Evidence, weigh
from truemean.estimators.noise import ratio
from truemean.estimators.verdict import Verdict
from truemean.tracking.fixed import Fitted, FixedFits
from truemean.tracking.habits import MARGIN, Habits
from truemean.tracking.lessons import RARE
from truemean.tracking.moves import Moves
from truemean.tracking.offsets import Offsets
from truemean.tracking.runs import Run
from truemean.tracking.spans import LENGTHS, Spans

LONGEST = 512  # windows, after which all is learned afresh in any case
_UNFIT = 4.0  # times its held scale: a row with such an error has far too much weight
_FADE = 1 - 1 / LENGTHS[-1]


class Steady:
    """What one window showed, held for those after it.

    Attributes:
        taken: How many windows it has judged.
    """

    def __init__(
        self,
        habits: Habits,
        move: Moves,
        like: Estimate,
        verdict: Verdict,
        alarm: float,
        offsets: Offsets,
    ) -> None:
        self._habits, self._scope, self._move = habits, habits.scope, move
        self._like, self._verdict, self._alarm = like, verdict, alarm
        self._offsets, self._levels = offsets, offsets.levels
        self.taken, self._loudness = 0, 1.0

    def judge(self, moves: Moves, spans: Spans) -> Run | None:
        """The estimates of the first of these windows, as far as they are steady."""
        scope, moves = self._scope, moves[: LONGEST - self.taken]
        moves = moves[: leading(np.all(moves.usable == scope.heard, axis=1))]
        if not len(moves) or not (fits := self._fits):
            return None
        evidence = weigh(scope, self._habits.claims(moves), self._alarm, fits.scale)
        loudness = self._loudness_in(moves)
        fitted = fits.fitted(evidence)
        bounded = fits.bounded(evidence, fitted.residual)
        steady = bounded.clear & self._as_they_were(evidence, fitted)
        steady &= ~self._habits.leaps(moves).any(axis=1) & (abs(np.log(loudness)) < np.log(MARGIN))
        limit = fitted.noise + fitted.bias
        for span in spans.ahead(scope, evidence, fitted.residual, limit, self._habits.lasting):
            residual, noise, bias = fits.fitted(span)
            steady &= np.all((np.abs(residual) <= noise + bias) | ~fits.used, axis=1)
        if not (count := leading(steady)):
            return None

        self.taken, self._loudness = self.taken + count, loudness[count - 1]
        spans.add(moves.since[:count], scope, evidence, fitted.residual, limit)
        residual, allowed = np.full((2, count, len(scope.heard)), np.nan)
        residual[:, scope.heard], allowed[:, scope.heard] = fitted.residual[:count], limit[:count]
        allowed[:, [name in self._like.unchecked for name in scope.problem.sensors]] = np.nan
        for row in filter(scope.heard.__getitem__, self._levels):
            self._offsets.confirm(row, residual[:, row])
        value, low, high = (figure[:count] + scope.origin for figure in bounded[:3])
        when = moves.since[:count], moves.until[:count], moves.measurements[:count]
        return Run(self._like, *when, value, low, high, bounded.error[:count], residual, allowed)

    @cached_property
    def _fits(self) -> FixedFits | None:
        """With the weights of a usual window, since those of one are as random as its readings."""
        scope, verdict, count = self._scope, self._verdict, self._habits.lessons.count
        counts, nothing = scope.per_sensor(count), np.zeros(len(scope.heard))
        usual = replace(self._move, count=counts, share=1 / counts)
        usual = replace(usual, slip=nothing, jump=nothing, sample=nothing, lately=nothing)
        scale = weigh(scope, self._habits.claims(usual), self._alarm).scale
        used = verdict.fit.used
        liars = scope.max_liars - len(np.unique(scope.groups[verdict.vouching & ~used]))
        return FixedFits.of(scope, scale, used, liars) if np.isfinite(scale).all() else None

    def _as_they_were(self, evidence: Evidence, fitted: Fitted) -> Mask:
        """The windows in which no honest row is even doubtful, and no liar seems honest."""
        residual, noise, bias = fitted
        fine: Mask = np.abs(residual) <= evidence.plausible * noise + bias
        fine &= evidence.error <= _UNFIT * evidence.scale
        for place, row in enumerate(np.flatnonzero(self._scope.heard).tolist()):
            if row in self._levels:
                size, level = np.abs(residual[:, place]), self._levels[row]
                nearer = np.abs(residual[:, place] - level) <= size - bias[:, place]
                fine[:, place] = nearer | (size > noise[:, place] + bias[:, place])
        return np.asarray(fine.all(axis=1))

    def _loudness_in(self, moves: Moves) -> Vector:
        """A fading mean of the sensors' variances, as multiples of those that are held."""
        own = self._habits.own
        samples: Matrix = moves.sample[:, self._scope.heard]
        times = np.where(own > 0, np.fmin(ratio(samples, own), RARE), 1).mean(axis=1)
        kept = _FADE ** np.arange(1, len(times) + 1)
        return np.asarray(kept * (self._loudness + (1 - _FADE) * np.cumsum(times / kept)))


def leading(flags: Mask) -> int:
    """How many of the first flags are all true."""
    return len(flags) if flags.all() else int(flags.argmin())
