"""One group commit: skip what is known, refuse what is invalid, fold in the rest, store.

Everything is read and written within one transaction, and nothing is cached between two. So a
commit that fails, or whose fate is unknown, leaves nothing to repair.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from server_service.store.batch import Batch, Receipt
from server_service.store.database import Database
from server_service.store.errors import KeyReused, Overloaded
from server_service.store.runs import Novelty, Runs
from server_service.store.series import Entries, Series
from truemean.arrays import Indices, Vector
from truemean.problem import MAX_MAGNITUDE, Problem
from truemean.statistics import Statistics


class Committed(NamedTuple):
    """The result of a group commit."""

    outcomes: list[Receipt | Exception]  # one for each batch
    written: Entries | None  # None if nothing was new
    rows: Indices  # the measurements that were counted, in order
    values: Vector


def commit(
    database: Database, series: Series, problem: Problem, batches: Sequence[Batch], now: float
) -> Committed:
    """Store batches, in order. One that is refused does not hold up the others."""
    with database.writing():
        locked = series.lock(list({batch.row for batch in batches}))
        runs = Runs(database, batches, now)
        verdicts = [_settle(runs, batch) for batch in batches]
        runs.write()
        committed = _fold(problem, locked, batches, verdicts)
        if committed.written:
            series.write(committed.written)
    return committed


def _settle(runs: Runs, batch: Batch) -> Novelty | Exception:
    if batch.lane.failure is None:
        try:
            return runs.settle(batch)
        except (Overloaded, KeyReused) as refusal:
            batch.lane.failure = refusal
    return batch.lane.failure


def _fold(
    problem: Problem,
    locked: Entries,
    batches: Sequence[Batch],
    verdicts: Sequence[Novelty | Exception],
) -> Committed:
    """Add the new values of all batches to the locked entries, with one call of each kind."""
    starts, horizons = [], []
    for batch, verdict in zip(batches, verdicts, strict=True):
        starts.append(verdict.duplicates if isinstance(verdict, Novelty) else len(batch.values))
        horizons.append(verdict.horizon if isinstance(verdict, Novelty) else 0)
    news = list(zip(batches, starts, strict=True))
    sizes = [len(batch.values) - start for batch, start in news]
    values = np.concatenate([batch.values[start:] for batch, start in news])
    times = np.concatenate([batch.times[start:] for batch, start in news])
    rows = np.repeat([batch.row for batch in batches], sizes)
    places = np.repeat(np.searchsorted(locked.rows, [batch.row for batch in batches]), sizes)

    statistics = Statistics(locked.entries["record"], problem.half_life)
    valid = kept = problem.accepts(rows, values)
    if any(horizons):
        kept = valid & (times >= np.repeat([each or -np.inf for each in horizons], sizes))
    rejected = [0] * len(batches)
    if not kept.all():
        bad = ~kept
        sizes_of_bad = np.abs(values[bad])
        tests = [~np.isfinite(sizes_of_bad), sizes_of_bad > MAX_MAGNITUDE, ~valid[bad]]
        np.add.at(locked.entries["refusals"], (places[bad], np.select(tests, [0, 1, 2], 3)), 1)
        statistics.refuse(places[bad])
        owners = np.repeat(np.arange(len(batches)), sizes)[bad]
        rejected = np.bincount(owners, minlength=len(batches)).tolist()
        rows, places, values, times = rows[kept], places[kept], values[kept], times[kept]
    statistics.add(places, values, times)

    outcomes: list[Receipt | Exception] = [
        Receipt(verdict.next_sequence, size - refused, refused, verdict.duplicates)
        if isinstance(verdict, Novelty)
        else verdict
        for verdict, size, refused in zip(verdicts, sizes, rejected, strict=True)
    ]
    return Committed(outcomes, locked if any(sizes) else None, rows, values)
