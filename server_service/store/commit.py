"""One group commit: skip what is known, refuse what is invalid, fold in the rest, store.

Everything is read and written within one transaction, and nothing is cached between two. So a
commit that fails, or whose fate is unknown, leaves nothing to repair.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from server_service.store import changes
from server_service.store.batch import Batch, Receipt
from server_service.store.database import Database
from server_service.store.errors import KeyReused, Overloaded
from server_service.store.mutes import Mutes
from server_service.store.runs import Runs, Settled
from server_service.store.series import CAUSES, Entries, Series
from server_service.store.served import Behind
from truemean.arrays import Indices, Mask, Vector
from truemean.kinds.intake import take
from truemean.kinds.trail import blank
from truemean.problem import MAX_MAGNITUDE, Problem
from truemean.statistics import Statistics


class Sifted(NamedTuple):
    """The new values of a batch that are to enter the statistics, and what became of the others.

    Attributes:
        refusals: How many each cause refused.
        muted: How many were taken during a mute, and are only counted.
    """

    row: int
    values: Vector
    times: float | Vector
    refusals: Indices | None = None
    muted: int = 0


class Committed(NamedTuple):
    """The result of a group commit."""

    outcomes: list[Receipt | Exception]  # one for each batch
    news: list[Sifted]  # one for each batch that held something new
    written: Entries | None


def commit(
    database: Database,
    series: Series,
    problem: Problem,
    mutes: Mutes,
    batches: Sequence[Batch],
    now: float,
) -> Committed:
    """Store batches, in order. One that is refused does not hold up the others."""
    outcomes: list[Receipt | Exception] = []
    news = []
    sensors = list({batch.sensor for batch in batches} & series.ids.keys())
    with database.writing():
        locked = series.lock([problem.row(sensor) for sensor in sensors])
        starts = _row_starts(database, series, sensors)
        runs = Runs(database, [batch for batch in batches if batch.sensor in starts], now)
        for batch in batches:
            settled = _settle(runs, batch, current=batch.sensor in starts)
            if isinstance(settled, Exception):
                outcomes.append(settled)
                continue
            earliest = max(settled.horizon, starts[batch.sensor])
            sifted = _sift(problem, mutes, batch, settled.duplicates, earliest)
            outcomes.append(_receipt(settled, sifted))
            if len(batch.values) > settled.duplicates:
                news.append(sifted)
        runs.write()
        if news:
            _fold(locked, news, problem, now)
            series.write(locked)
    return Committed(outcomes, news, locked if news else None)


def _row_starts(database: Database, series: Series, sensors: Sequence[str]) -> dict[str, float]:
    """Since when each sensor has had its row, or 0. Left out are those with another row by now."""
    changed = changes.latest_rows(database, sensors)
    latest = {name: changed.get(name, (series.ids[name], 0.0)) for name in sensors}
    return {name: since for name, (row, since) in latest.items() if row == series.ids[name]}


def _settle(runs: Runs, batch: Batch, current: bool) -> Settled | Exception:
    if batch.chain.failure is None:
        try:
            if not current:
                raise Behind(f"The row of {batch.sensor!r} is being reloaded. Retry later.")
            return runs.settle(batch)
        except (Behind, Overloaded, KeyReused) as refusal:
            batch.chain.failure = refusal
    return batch.chain.failure


def _sift(problem: Problem, mutes: Mutes, batch: Batch, known: int, earliest: float) -> Sifted:
    """What follows the `known` values of a batch."""
    row, new = problem.row(batch.sensor), slice(known, None)
    values, times, refusals = batch.values[new], _part(batch.times, new), None
    valid = problem.accepts(row, values)
    kept = valid & (times >= earliest) if earliest else valid
    if np.count_nonzero(kept) < len(values):
        sizes = np.abs(values[~kept])
        causes = np.select(
            [~np.isfinite(sizes), sizes > MAX_MAGNITUDE, ~valid[~kept]], [0, 1, 2], 3
        )
        refusals = np.bincount(causes, minlength=len(CAUSES))
        values, times = values[kept], _part(times, kept)
    if (muted := mutes.cover(row, times)) is None:
        return Sifted(row, values, times, refusals)
    heard = ~np.broadcast_to(muted, values.shape)
    return Sifted(row, values[heard], _part(times, heard), refusals, int(np.count_nonzero(~heard)))


def _receipt(settled: Settled, sifted: Sifted) -> Receipt:
    refusals = [0] * len(CAUSES) if sifted.refusals is None else sifted.refusals.tolist()
    accepted, too_old = len(sifted.values) + sifted.muted, refusals[CAUSES.index("too_old")]
    return Receipt(settled.next_sequence, accepted, sum(refusals), settled.duplicates, too_old)


def _part(times: float | Vector, which: slice | Mask) -> float | Vector:
    return times[which] if isinstance(times, np.ndarray) else times


def _fold(locked: Entries, news: Sequence[Sifted], problem: Problem, now: float) -> None:
    """Add all batches to the locked entries in one call, whose fixed cost they then share."""
    statistics = Statistics(
        locked.entries["record"], problem.half_life, locked.timeline, locked.trails
    )
    add = partial(take, problem, statistics, now=now, rows=locked.rows)
    places = {row: place for place, row in enumerate(locked.rows)}
    for each in news:
        if each.refusals is not None:
            locked.entries["refusals"][places[each.row]] += each.refusals
            statistics.refuse(np.full(each.refusals.sum(), places[each.row]))
        if each.muted:
            statistics.records["count"][places[each.row]] += each.muted
            # Or a held value would stand, and a counter's rate be taken, across the mute.
            statistics.trails[places[each.row]] = blank(1)[0]
    if len(news) == 1:
        add(places[news[0].row], news[0].values, news[0].times)
        return

    news = sorted(news, key=lambda each: each.row)  # which spares `add` a sort of the values
    values = np.concatenate([each.values for each in news])
    owners, times, end = np.empty(len(values), np.intp), np.empty(len(values)), 0
    for each in news:
        start, end = end, end + len(each.values)
        owners[start:end], times[start:end] = places[each.row], each.times
    add(owners, values, times)
