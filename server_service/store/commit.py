"""One group commit: skip what is known, refuse what is invalid, fold in the rest, store.

Everything is read and written within one transaction, and nothing is cached between two. So a
commit that fails, or whose fate is unknown, leaves nothing to repair.
"""

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from server_service.store.batch import Batch, Receipt
from server_service.store.database import Database
from server_service.store.errors import KeyReused, Overloaded
from server_service.store.runs import Novelty, Runs
from server_service.store.series import CAUSES, Entries, Series
from truemean.arrays import Indices, Mask, Vector
from truemean.kinds.intake import take
from truemean.problem import MAX_MAGNITUDE, Problem
from truemean.statistics import Statistics


class Sifted(NamedTuple):
    """The values of a batch that are to be counted, and how many others each cause refused."""

    row: int
    values: Vector
    times: float | Vector
    refusals: Indices | None = None


class Committed(NamedTuple):
    """The result of a group commit."""

    outcomes: list[Receipt | Exception]  # one for each batch
    news: list[Sifted]  # one for each batch that held something new
    written: Entries | None


def commit(
    database: Database, series: Series, problem: Problem, batches: Sequence[Batch], now: float
) -> Committed:
    """Store batches, in order. One that is refused does not hold up the others."""
    outcomes: list[Receipt | Exception] = []
    news = []
    with database.writing():
        locked = series.lock({batch.row for batch in batches})
        runs = Runs(database, batches, now)
        for batch in batches:
            novelty = _settle(runs, batch)
            if isinstance(novelty, Exception):
                outcomes.append(novelty)
                continue
            accepted, too_old, new = 0, 0, len(batch.values) - novelty.duplicates
            if new:
                news.append(sifted := _sift(problem, batch, novelty))
                accepted = len(sifted.values)
                too_old = 0 if sifted.refusals is None else int(sifted.refusals[-1])
            mark, duplicates = novelty.next_sequence, novelty.duplicates
            outcomes.append(Receipt(mark, accepted, new - accepted, duplicates, too_old))
        runs.write()
        if news:
            _fold(locked, news, problem, now)
            series.write(locked)
    return Committed(outcomes, news, locked if news else None)


def _settle(runs: Runs, batch: Batch) -> Novelty | Exception:
    if batch.lane.failure is None:
        try:
            return runs.settle(batch)
        except (Overloaded, KeyReused) as refusal:
            batch.lane.failure = refusal
    return batch.lane.failure


def _sift(problem: Problem, batch: Batch, novelty: Novelty) -> Sifted:
    new = slice(novelty.duplicates, None)
    values, times = batch.values[new], _part(batch.times, new)
    valid = problem.accepts(batch.row, values)
    kept = valid & (times >= novelty.horizon) if novelty.horizon else valid
    if np.count_nonzero(kept) == len(values):
        return Sifted(batch.row, values, times)
    sizes = np.abs(values[~kept])
    causes = np.select([~np.isfinite(sizes), sizes > MAX_MAGNITUDE, ~valid[~kept]], [0, 1, 2], 3)
    refusals = np.bincount(causes, minlength=len(CAUSES))
    return Sifted(batch.row, values[kept], _part(times, kept), refusals)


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
