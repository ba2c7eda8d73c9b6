"""What the sensors claim for the long run, judged against each other block by block."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy.special import chdtri

from truemean.arrays import Indices, Matrix, Vector
from truemean.estimators.blocks import Blocks
from truemean.estimators.evidence import DIGITS, OVERLOOKED, Claims, miss_of_each, student
from truemean.estimators.movement import compare
from truemean.estimators.noise import FEWEST_BLOCKS, MEDIAN_SQUARE, block_freedom, memory, ratio
from truemean.estimators.regression import Regression, System
from truemean.estimators.scope import Scope
from truemean.estimators.verdict import Figures, Verdict
from truemean.windows.table import quantile

_SHARED = 2.0  # a series this much more varied than its distance from the others moves with them
# Over eight blocks, up to this share of independent series seem to, and fewer with each further
# block. Where that explains them all, only those count that chance takes once in 100,000 times.
_SEEMS_SHARED, _LESS_PER_BLOCK, _PLAINLY_SHARED = 0.03, 0.7, 16.0
_FEWEST_SEEN = 4  # blocks, for a sensor's spread among them to mean anything
_LATEST = 3  # blocks, the last of which may have only just begun
_LAG = 4  # blocks: long enough to show slow noise, and so short that one jump spoils few
_MEDIAN_FREEDOM = 0.37  # of a value's degree of freedom is left in a median
_NOTEWORTHY = 4.0  # errors; a smaller change in the latest blocks can convict nobody
# Independent blocks give a von Neumann ratio of 1, and none lies so many deviations out.
_DRIFT, _LEAP = 3.0, 8.0


class Spread:
    """The standard error of each row's weighted mean, from its spread across the blocks."""

    def __init__(self, series: Matrix, weights: Vector) -> None:
        there = ~np.isnan(series)
        shares, known = ratio(there * weights, (there @ weights)[:, None]), np.nan_to_num(series)
        self._pulls = shares * (known - np.sum(shares * known, axis=1, keepdims=True))
        self.blocks: Vector = ratio(np.ones(len(series)), np.sum(shares**2, axis=1))
        scatter = np.sum(self._pulls**2, axis=1)
        self.error: Vector = np.sqrt(ratio(scatter * self.blocks, self.blocks - 1))

    @cached_property
    def lasting(self) -> Vector:
        """The factor on the variance for correlation between the blocks."""
        return memory(self._pulls, self.blocks)


def _by_steadiness(scope: Scope, blocks: Blocks, whole: Regression) -> Regression:
    """A fit for sensors that were not all there throughout.

    One that missed a change looks precise, and would outweigh those that saw it. So the weights
    come from the usual step between blocks, and no sensor weighs more than the typical one.
    """
    steps, lengths = np.sqrt(quantile(np.diff(blocks.means) ** 2, 0.5)), scope.peers.lengths
    typical = scope.peers.median(np.where(steps > 0, steps, np.nan) / lengths) * lengths
    scale = np.where(np.isnan(typical), lengths, np.fmax(steps, typical))
    system = System(scope.design, scale, scope.targets)
    return Regression(system, whole.means, np.isfinite(blocks.means).sum(axis=1) > 0)


class Together:
    """The comparison of one scope's sensors over some blocks."""

    def __init__(self, scope: Scope, blocks: Blocks, whole: Regression) -> None:
        self._scope, self._blocks = scope, blocks
        most = scope.problem.max_faults
        if np.isnan(blocks.means).any():
            whole = _by_steadiness(scope, blocks, whole)
        self._seen = compare(whole, scope.groups, most, blocks.means, blocks.weights)
        self._own = Spread(blocks.means, blocks.weights)
        self._apart = Spread(self._seen.apart, blocks.weights)
        self._compared = np.count_nonzero(~np.isnan(self._seen.apart), axis=1) >= _FEWEST_SEEN
        self._rounding = DIGITS * np.abs(self._seen.filled).max(axis=1)
        own = self._own.error - self._rounding
        self._follows = self._compared & (own > np.sqrt(_SHARED) * self._apart.error)
        spare = np.maximum(self._apart.blocks[self._compared] - FEWEST_BLOCKS, 0)
        by_chance = np.floor(np.sum(_SEEMS_SHARED * _LESS_PER_BLOCK**spare))
        if self._follows.sum() <= by_chance:
            self._follows &= own > np.sqrt(_PLAINLY_SHARED) * self._apart.error

    @property
    def shared(self) -> bool:
        """Whether more than m sensors move with the others, so that the quantity itself does."""
        return len(np.unique(self._scope.groups[self._follows])) > self._scope.max_liars

    @cached_property
    def moving(self) -> bool:
        """Whether that movement is a change over time, and not just noise that all share."""
        if not self.shared:
            return False
        series = self._seen.shared[self._follows]
        # Short blocks are noisier, so each counts by its weight.
        steps = np.diff(series, axis=1) ** 2 / 2
        drift = np.var(series, axis=1) > _DRIFT * steps.mean(axis=1)
        weights = self._blocks.weights
        leaps = (series - np.median(series, axis=1)[:, None]) ** 2
        leaps[:, [0, -1]] *= np.minimum(weights[[0, -1]] / weights[[1, -2]], 1)
        leap = leaps.max(axis=1) > _LEAP**2 * np.median(steps, axis=1) / MEDIAN_SQUARE
        return bool(np.mean(drift | leap) >= 0.5)

    def claims(self, alone: Claims) -> Claims:
        """The claims with the shared movement taken out of each sensor's error."""
        blocks, seen, apart = self._blocks, self._seen, self._apart
        there = ~np.isnan(blocks.means)
        means, absent = seen.filled @ blocks.weights, 1 - there @ blocks.weights
        plain = ratio(np.nan_to_num(blocks.means) @ blocks.weights, 1 - absent)
        # What was shifted or filled in is allowed to be wrong by half, and by a block's noise.
        mended = (np.abs(means - plain) + np.abs(blocks.shift)) / 2
        mended += absent * apart.error * np.sqrt(apart.blocks)
        error = np.maximum(apart.error * np.sqrt(apart.lasting), self._rounding)
        together = Claims(
            means=means,
            error=error,
            freedom=block_freedom(2 * (apart.blocks - 1), apart.lasting),
            usual=error * np.sqrt(seen.own_share),
            offset=alone.offset + mended,
        )
        # A sensor that cannot be compared may have caught any part of the movement.
        adrift = np.sqrt(seen.shared**2 @ blocks.weights) * absent
        alone = replace(
            alone, error=np.hypot(alone.error, adrift), usual=np.hypot(alone.usual, adrift)
        )
        pairs = zip(vars(together).values(), vars(alone).values(), strict=True)
        return Claims(*(np.where(self._compared, *pair) for pair in pairs))

    def latest(self, claims: Claims, step: Vector) -> Claims | None:
        """The claims over the last few blocks, unless nothing has changed much.

        A sensor that turns bad looks noisy over the whole period, which would hide it. Here its
        error is what is usual between blocks, which one jump does not change.
        """
        seen, last = self._seen, self._calm_blocks()[-_LATEST:]
        weights = self._blocks.weights[last]
        usual = quantile((seen.apart[:, _LAG:] - seen.apart[:, :-_LAG]) ** 2, 0.5) / 2
        late = Spread(seen.apart[:, last], weights)
        error = np.maximum(np.sqrt(usual / MEDIAN_SQUARE), late.error * np.sqrt(late.blocks))
        error = np.maximum(error, self._rounding)
        change = seen.apart[:, last] @ weights / weights.sum()
        offset = np.maximum(claims.offset, step / 2)
        if not self.moving and not np.any(np.abs(change) > _NOTEWORTHY * error):
            return None
        # Those that cannot be judged there are as uncertain as their whole series.
        known = ~np.isnan(change + error)
        whole = np.hypot(claims.error, self._own.error * np.sqrt(self._own.blocks))
        error = np.where(known, error, np.hypot(whole, np.abs(seen.shared).max(axis=1)))
        means = seen.filled[:, last] @ weights / weights.sum()
        return Claims(
            means=np.where(self._own.blocks > 0, means, claims.means),
            error=error,
            freedom=np.full(len(error), _MEDIAN_FREEDOM * (len(self._blocks.weights) - _LAG)),
            usual=error,
            offset=offset + np.abs(self._blocks.shift),
        )

    def _calm_blocks(self) -> Indices:
        """Those with no step in the quantity, which some sensors catch before others."""
        every = np.arange(len(self._blocks.weights))
        if not self.moving:
            return every
        steps = np.diff(self._seen.shared[self._follows], axis=1) ** 2
        leaps = np.any(steps > _LEAP**2 * np.median(steps, axis=1)[:, None] / MEDIAN_SQUARE, axis=0)
        calm = every[~np.append(leaps, False) & ~np.append(False, leaps)]
        return calm if len(calm) >= _LATEST else every

    def widened(self, verdict: Verdict) -> Verdict:
        """The verdict, with each target's own spread across the blocks where that is larger.

        That spread assumes no independence between the sensors.
        """
        if not self._blocks.complete:
            return verdict
        fit, weights = verdict.fit, self._blocks.weights
        changes = self._seen.filled - (self._seen.filled @ weights)[:, None]
        spread = Spread(fit.system.targets @ fit.solutions(changes), weights)
        # While the quantity moves, the mean in question is that of this period.
        lasting = np.ones(len(spread.error)) if self.moving else spread.lasting
        freedom = block_freedom(2 * (spread.blocks - 1), lasting)
        by_chance = chdtri(freedom, OVERLOOKED / len(freedom)) / freedom
        value, low, high, own = verdict.figures()
        larger = spread.error > own * (1 if self.shared else np.sqrt(by_chance))
        if not larger.any():
            return verdict
        error = np.where(larger, spread.error * np.sqrt(lasting), own)
        more = student(miss_of_each(self._scope), freedom) * (error - own)
        return replace(verdict, figures=lambda: Figures(value, low - more, high + more, error))
