"""Cuts all sensors' long-run readings at the same instants, into 16 to 32 blocks."""

import math
from dataclasses import dataclass

import numpy as np

from truemean.arrays import Matrix, Vector
from truemean.estimators.movement import common_time, lever
from truemean.estimators.noise import FEWEST_BLOCKS
from truemean.estimators.scope import Scope
from truemean.kinds.intake import comparable
from truemean.ranking import beyond_liars
from truemean.statistics import BLOCKS, Statistics, fade
from truemean.windows.cells import index_of
from truemean.windows.table import Table, quantile
from truemean.windows.timeline import Timeline

_HALF_LIVES = 10  # looked back over: what is older has a thousandth of the weight
_NEARLY_ALL = 0.9


@dataclass(frozen=True, eq=False)
class Blocks:
    """The means of the sensors heard from, a column per block, and NaN where there is none.

    Attributes:
        weights: Each block's share in the long-run mean, which is the same for all sensors.
        shift: For each sensor, how far its mean was moved to bring it to the blocks' middles.
        complete: Whether the blocks hold nearly all that the sensors' records do.
    """

    means: Matrix
    weights: Vector
    shift: Vector
    complete: bool = True


def blocks_of(scope: Scope, rank: int, statistics: Statistics, now: float) -> Blocks | None:
    """By time where the sensors overlap for long enough, or else by rounds; else None."""
    timed = statistics.timeline and _by_time(scope, rank, statistics, statistics.timeline, now)
    return timed or _by_rounds(scope, statistics)


def _by_rounds(scope: Scope, statistics: Statistics) -> Blocks | None:
    """Sensors that have sent equally many readings are taken to have sent them in rounds."""
    records = statistics.records
    counts = records["count"][scope.heard]
    weights = records["block_weight"][scope.heard]
    typical = weights[np.argsort(counts, kind="stable")[len(counts) // 2]]
    alike, used = np.all(np.abs(weights - typical) <= 1e-9 * typical, axis=1), typical > 0
    if used.sum() < FEWEST_BLOCKS or 2 * alike.sum() <= len(alike):
        return None
    means = records["block_sum"][scope.heard][:, used] / typical[used]
    means[~alike] = np.nan
    return Blocks(means, typical[used] / typical.sum(), np.zeros(len(counts)))


def _by_time(
    scope: Scope, rank: int, statistics: Statistics, timeline: Timeline, now: float
) -> Blocks | None:
    records, half_life = statistics.records, statistics.half_life
    # Among 2m+1 sensors the honest are a majority. No fewer can set the period, or make a block.
    others = min(2 * scope.max_liars, int(scope.groups.max()))
    first = -beyond_liars(-records["oldest"][scope.heard], scope.groups, others)
    last = beyond_liars(records["newest"][scope.heard], scope.groups, others)
    if half_life is not None:
        first = max(first, min(last, now) - _HALF_LIVES * half_life)
    if not last - first >= (FEWEST_BLOCKS - 1) * timeline.widths[0]:
        return None
    rung = max((w for w in timeline.widths if w <= (last - first) / BLOCKS), default=0)
    rung = rung or timeline.widths[0]
    width = rung * math.ceil((last - first) / (BLOCKS - 1) / rung)
    start, end = (int(index) for index in index_of(np.array([first, last]), width))
    table = Table.of(timeline.cells, len(records), width, start, end - start + 1)
    table = comparable(scope.problem, table, records["mean"])[scope.heard]

    present = np.zeros((scope.groups.max() + 1, table.count.shape[1]), dtype=bool)
    np.logical_or.at(present, scope.groups, table.count > 0)
    # Fewer sensors than the unknowns that they read fit any values, so they cannot be compared.
    read = np.count_nonzero(abs(scope.design).T @ table.count, axis=0)
    enough = np.count_nonzero(table.count, axis=0) >= np.minimum(read, rank)
    witnessed = np.flatnonzero(enough & (present.sum(axis=0) > others))
    if len(witnessed) < FEWEST_BLOCKS:
        return None
    table = table[:, witnessed]
    times = common_time(table.time, (start + witnessed + 0.5) * width)
    # By the typical sensor's weight, so that readings in rounds give exactly their plain mean.
    relative = np.where(table.count > 0, table.weight, np.nan)
    weights = quantile((relative / quantile(relative, 0.5)[:, None]).T, 0.5)
    if half_life is not None:
        weights *= fade(times.max() - times, half_life)
    weights /= weights.sum()

    shifts = _shifts(table, times, width)
    kept = table.weight
    if half_life is not None:
        ages = np.nan_to_num(records["newest"][scope.heard, None] - table.time)
        kept = kept * fade(np.maximum(ages, 0), half_life)
    complete = bool(np.median(kept.sum(axis=1) / records["weight"][scope.heard]) >= _NEARLY_ALL)
    return Blocks(table.mean + shifts, weights, shifts @ weights, complete)


def _shifts(table: Table, times: Vector, width: float) -> Matrix:
    """What takes each mean to its block's common time.

    It goes by the gentler of the slopes to the blocks on either side, so a step causes no shift.
    """
    forwards = _by_previous(table.mean, table.time, times, width)
    backwards = _by_previous(table.mean[:, ::-1], -table.time[:, ::-1], -times[::-1], width)[
        :, ::-1
    ]
    gentler = np.where(np.abs(forwards) < np.abs(backwards), forwards, backwards)
    return np.nan_to_num(np.where(np.isnan(backwards), forwards, gentler))


def _by_previous(means: Matrix, times: Matrix, targets: Vector, width: float) -> Matrix:
    places = np.where(np.isnan(means), 0, np.arange(len(targets)))
    before = np.maximum.accumulate(places, axis=1)[:, :-1]
    earlier, then = (np.take_along_axis(x, before, axis=1) for x in (means, times))
    shifts = np.full_like(means, np.nan)
    shifts[:, 1:] = lever(times[:, 1:], then, targets[1:], width) * (means[:, 1:] - earlier)
    return shifts
