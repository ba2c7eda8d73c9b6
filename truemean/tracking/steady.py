"""Judges many windows at once, for as long as they bring nothing new.

After a window that was `ok`, the habits and the weights are held. A later window is *steady* if
under them the same sensors are plainly honest, over every span, and the same ones still lie. Its
intervals are then worked out as always. Any other window is judged in full, with all learned
afresh, so nobody is ever accused or cleared here.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from truemean.arrays import Indices, Mask, Matrix, Vector
from truemean.estimate import Estimate
from truemean.estimators.evidence import Claims, Evidence, weigh
from truemean.estimators.noise import ratio
from truemean.estimators.regression import System
from truemean.estimators.verdict import Verdict
from truemean.tracking.fixed import FixedFits
from truemean.tracking.habits import MARGIN, Habits
from truemean.tracking.lessons import RARE
from truemean.tracking.moves import Moves
from truemean.tracking.offsets import Offsets
from truemean.tracking.runs import Run
from truemean.tracking.spans import LENGTHS, Spans

_UNFIT = 4.0  # times its held scale: a row with such an error has far too much weight
_FADE = 1 - 1 / LENGTHS[-1]
_NONE = -1  # in place of a missing row


class Steady:
    """What one window showed, held for those after it."""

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
        self._fits: dict[int, FixedFits | None] = {}
        self._loudness = 1.0

    def judge(self, moves: Moves, spans: Spans) -> Run | None:
        """The estimates of the first of these windows, as far as they are steady."""
        scope, (moves, parts) = self._scope, self._dealt(moves)
        if not parts:
            return None
        there = moves.usable[:, scope.heard]
        claims = self._habits.claims(replace(moves, count=np.maximum(moves.count, 1)))
        claims = Claims(*(np.where(there, figure, 1) for figure in vars(claims).values()))
        evidence = weigh(scope, claims, self._alarm, self._scale)
        residual, noise, bias, value, low, high, error, clear = _joined(
            parts, evidence, FixedFits.judged
        )
        loudness, limit = self._loudness_in(moves), np.where(there, noise + bias, np.nan)
        residual[~there] = np.nan
        steady = clear & np.all(self._as_it_was(evidence, residual, noise, bias) | ~there, axis=1)
        steady &= ~self._habits.leaps(moves).any(axis=1) & (abs(np.log(loudness)) < np.log(MARGIN))
        longer = spans.ahead(scope, evidence, residual, limit, self._habits.lasting)
        steady &= _joined(parts, longer, FixedFits.agreeing)[0]
        if not (count := leading(steady)):
            return None

        self._loudness = loudness[count - 1]
        spans.add(moves.since[:count], scope, evidence, residual, limit)
        by_sensor = np.full((2, count, len(scope.heard)), np.nan)
        by_sensor[:, :, scope.heard] = residual[:count], limit[:count]
        by_sensor[1][:, [name in self._like.unchecked for name in scope.problem.sensors]] = np.nan
        for row in self._levels:
            self._offsets.confirm(row, by_sensor[0, moves.usable[:count, row], row])
        when = moves.since[:count], moves.until[:count], moves.measurements[:count]
        value, low, high = (figure[:count] + scope.origin for figure in (value, low, high))
        return Run(self._like, *when, value, low, high, error[:count], *by_sensor)

    def _dealt(self, moves: Moves) -> tuple[Moves, list[tuple[Indices, FixedFits]]]:
        """The first windows that miss one sensor at most, and which of them each fit is for."""
        heard = self._scope.heard
        absent = ~moves.usable[:, heard]
        end = leading((absent.sum(axis=1) <= 1) & ~moves.usable[:, ~heard].any(axis=1))
        missing = np.where(absent.any(axis=1), absent.argmax(axis=1), _NONE)
        for row in dict.fromkeys(missing[:end].tolist()):
            if row not in self._fits:
                self._fits[row] = self._without(row)
            if self._fits[row] is None:
                end = leading(missing[:end] != row)
                break
        places = {row: np.flatnonzero(missing[:end] == row) for row in self._fits}
        parts = [(places[row], fits) for row, fits in self._fits.items() if fits]
        return moves[:end], [part for part in parts if len(part[0])]

    def _without(self, row: int) -> FixedFits | None:
        scope, verdict = self._scope, self._verdict
        there, used = np.arange(len(scope.groups)) != row, verdict.fit.used
        # A known liar that is missing would have to leave the suspects.
        if self._system is None or not (used | there).all():
            return None
        if not scope.protected(verdict.vouching & there).all():
            return None
        liars = scope.max_liars - len(np.unique(scope.groups[verdict.vouching & ~used]))
        return FixedFits.of(self._system, scope.groups, used & there, liars)

    @cached_property
    def _scale(self) -> Vector:
        """The weights of a usual window, since those of one are as random as its readings."""
        scope = self._scope
        counts, nothing = scope.per_sensor(self._habits.lessons.count), np.zeros(len(scope.heard))
        usual = replace(self._move, count=counts, share=1 / counts)
        usual = replace(usual, slip=nothing, jump=nothing, sample=nothing, lately=nothing)
        return weigh(scope, self._habits.claims(usual), self._alarm).scale

    @cached_property
    def _system(self) -> System | None:
        scope = self._scope
        if not self._verdict.fit.system.small or not np.isfinite(self._scale).all():
            return None
        return System(scope.design, self._scale, scope.targets)

    def _as_it_was(self, evidence: Evidence, residual: Matrix, noise: Matrix, bias: Matrix) -> Mask:
        """Where an honest row is not even doubtful, and a liar does not seem honest."""
        fine: Mask = np.abs(residual) <= evidence.plausible * noise + bias
        fine &= evidence.error <= _UNFIT * evidence.scale
        for place, row in enumerate(np.flatnonzero(self._scope.heard).tolist()):
            if row in self._levels:
                size, level = np.abs(residual[:, place]), self._levels[row]
                nearer = np.abs(residual[:, place] - level) <= size - bias[:, place]
                fine[:, place] = nearer | (size > noise[:, place] + bias[:, place])
        return fine

    def _loudness_in(self, moves: Moves) -> Vector:
        """A fading mean of the sensors' variances, as multiples of those that are held."""
        own = self._habits.own
        samples: Matrix = moves.sample[:, self._scope.heard]
        times = np.minimum(ratio(samples, own), RARE)
        times = np.where((own > 0) & ~np.isnan(samples), times, 1).mean(axis=1)
        kept = _FADE ** np.arange(1, len(times) + 1)
        return np.asarray(kept * (self._loudness + (1 - _FADE) * np.cumsum(times / kept)))


def _joined(
    parts: list[tuple[Indices, FixedFits]],
    evidence: Evidence,
    work: Callable[[FixedFits, Evidence], tuple[Any, ...]],
) -> tuple[Any, ...]:
    """What each fit gives for its own windows, in the order of the windows."""
    if len(parts) == 1:
        return work(parts[0][1], evidence)
    figures = {
        name: vars(evidence)[name] for name in ("means", "error", "margin", "strict", "offset")
    }
    results = (
        work(fits, replace(evidence, **{name: x[..., windows, :] for name, x in figures.items()}))
        for windows, fits in parts
    )
    order = np.argsort(np.concatenate([windows for windows, _ in parts]))
    return tuple(np.concatenate(pieces)[order] for pieces in zip(*results, strict=True))


def leading(flags: Mask) -> int:
    """How many of the first flags are all true."""
    return len(flags) if flags.all() else int(flags.argmin())
