"""All that is kept of the readings: for each sensor a record of fixed size, and its cells in time.

The rules this module keeps:

- A sensor's record depends on that sensor's readings alone.
- Without a half-life, it does not depend on how they were cut into batches.
- Weights are as of the sensor's newest reading, which has weight 1. Time comes in as an argument.
"""

from collections.abc import Iterable
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from truemean.arrays import Indices, Matrix, Vector
from truemean.kinds.trail import Trails, blank
from truemean.windows.cells import Cells, from_readings
from truemean.windows.timeline import Timeline

BLOCKS = 32
CLOCK_SLACK = 60.0  # seconds; what is dated further ahead than this was dated by a wrong clock

# Stores keep these bytes, so a change here is a new version of their format.
RECORD = np.dtype(
    [
        ("count", "<i8"),
        ("refused", "<i8"),
        ("oldest", "<f8"),  # the times of the first and the latest reading
        ("newest", "<f8"),
        ("weight", "<f8"),  # Σw
        ("weight_squared", "<f8"),  # Σw²
        ("mean", "<f8"),
        ("scatter", "<f8"),  # Σw(value − mean)²
        ("last", "<f8"),
        ("step", "<f8"),  # the least change between successive values: a quantised sensor's grid
        ("block_weight", "<f8", BLOCKS),  # the series in consecutive blocks, to see autocorrelation
        ("block_sum", "<f8", BLOCKS),
    ]
)

Records = NDArray[Any]


class Statistics:
    """The records of some sensors, by row. Read a column as `statistics.records["mean"]`.

    Attributes:
        trails: What is remembered of readings that are not plain samples; see `kinds`.
        timeline: None if the readings have no times.
    """

    def __init__(
        self,
        records: Records,
        half_life: float | None,
        timeline: Timeline | None = None,
        trails: Trails | None = None,
    ) -> None:
        self.records = records
        self.half_life = half_life
        self.timeline = timeline
        self.trails = blank(len(records)) if trails is None else trails

    @classmethod
    def empty(
        cls, sensors: int, half_life: float | None = None, timeline: Timeline | None = None
    ) -> Self:
        """Sensors that have sent nothing yet."""
        records = np.zeros(sensors, RECORD)
        records["oldest"], records["newest"], records["step"] = np.inf, -np.inf, np.inf
        return cls(records, half_life, timeline)

    @classmethod
    def from_cells(
        cls, cells: Cells, sensors: int, window: float | None, half_life: float | None = None
    ) -> Self:
        """What the readings in these cells alone would have come to."""
        cells = cells.take(np.lexsort((cells["time"], cells["row"])))
        whole = cls.empty(sensors, half_life, Timeline.holding(cells, sensors, window))
        if len(cells):
            runs = _Runs(cells["row"])
            touched = cells["row"][runs.starts]
            whole.records[touched] = _summed(whole.records[touched], runs, cells, half_life)
        return whole

    @classmethod
    def from_bytes(cls, dumps: Iterable[bytes], half_life: float | None) -> Self:
        """The inverse of `to_bytes`, a row for each dump."""
        return cls(np.frombuffer(bytearray().join(dumps), RECORD), half_life)

    def to_bytes(self, row: int) -> bytes:
        """One sensor's record, to be stored."""
        return self.records[row : row + 1].tobytes()

    def copy(self) -> Self:
        """A snapshot that later readings leave alone."""
        timeline = self.timeline and self.timeline.copy()
        return type(self)(self.records.copy(), self.half_life, timeline, self.trails.copy())

    @property
    def measurements(self) -> int:
        """How many readings were counted, over all sensors."""
        return int(self.records["count"].sum())

    @property
    def mean_gaps(self) -> Vector:
        """Each sensor's mean time between readings; NaN if it has sent only one."""
        gaps = self.records["count"] - 1
        spans = np.maximum(self.records["newest"] - self.records["oldest"], 0)
        return np.asarray(spans / np.where(gaps > 0, gaps, np.nan))

    def refuse(self, rows: Indices) -> None:
        """Count one refused reading for each entry of `rows`."""
        np.add.at(self.records["refused"], rows, 1)

    def add(
        self,
        rows: int | Indices,
        values: Vector,
        times: float | Vector = 0.0,
        now: float | None = None,
    ) -> None:
        """Count `values[i]` for sensor `rows[i]`, taken at `times[i]` seconds.

        The values must have passed `Problem.accepts`. Sensors may be interleaved, and one call
        for many is much quicker than a call for each. `now` is when they arrived, if live.
        """
        if len(values):
            owner, values, taken, changes = self.add_to_records(rows, values, times, now)
            if self.timeline:
                finest = self.timeline.widths[0]
                self.timeline.add(from_readings(owner, values, taken, changes, finest, now))

    def add_to_records(
        self,
        rows: int | Indices,
        values: Vector,
        times: float | Vector,
        now: float | None,
        weights: Vector | None = None,
    ) -> tuple[Indices, Vector, Vector, Vector]:
        """Half of `add`. Only one sensor's values may come with weights.

        Returns the rows, values and times sorted by row, and each value's change.
        """
        owner = np.broadcast_to(rows, values.shape)
        taken = np.broadcast_to(times, values.shape)
        if np.ndim(rows) and np.any(owner[1:] < owner[:-1]):
            # The narrowest integer type lets NumPy use a radix sort.
            order = np.argsort(owner.astype(np.min_scalar_type(len(self.records))), kind="stable")
            owner, values, taken = owner[order], values[order], taken[order]
        runs = _Runs(owner)
        touched = owner[runs.starts]
        records = self.records[touched]

        if now is not None and (ahead := records["newest"] > now + CLOCK_SLACK).any():
            # Or else a half-life would give no weight to all that comes before that time.
            records["newest"][ahead] = now
        newest = np.maximum(records["newest"], np.maximum.reduceat(taken, runs.starts))
        if self.half_life is not None:
            faded = fade(runs.spread(newest) - taken, self.half_life)
            weights = faded if weights is None else faded * weights
            discount(records, fade(newest - records["newest"], self.half_life))
        records["newest"] = newest
        records["oldest"] = np.minimum(records["oldest"], np.minimum.reduceat(taken, runs.starts))

        changes = _add_steps(records, runs, values)
        _add_moments(records, runs, values, weights)
        _add_blocks(records, runs, values, weights)
        self.records[touched] = records
        return owner, values, taken, changes


def fade(ages: Vector, half_life: float) -> Vector:
    """The weight of readings of these ages; never zero, so that a mean always exists."""
    exponents = np.minimum(ages, 400 * half_life)
    exponents /= -half_life
    return np.exp2(exponents)


def discount(records: Records, factor: Vector) -> None:
    """Multiply the weight of all that each record holds by its factor."""
    records["weight"] *= factor
    records["weight_squared"] *= factor**2
    records["scatter"] *= factor
    records["block_weight"] *= factor[:, None]
    records["block_sum"] *= factor[:, None]


# What follows is the server's cost per reading, most of which is making arrays as long as the
# readings. So it makes few, and `weights` is None where all are 1.


class _Runs:
    """Readings sorted by sensor, seen as one run per sensor."""

    def __init__(self, owner: Indices) -> None:
        several = owner[0] != owner[-1]
        cuts = np.flatnonzero(owner[1:] != owner[:-1]) + 1 if several else np.empty(0, np.intp)
        edges = np.concatenate(([0], cuts, [len(owner)]))
        self.starts, self.ends = edges[:-1], edges[1:]
        self.sizes = self.ends - self.starts

    def sum(self, values: Vector, weights: Vector | None = None) -> Vector:
        return np.add.reduceat(values if weights is None else weights * values, self.starts)

    def spread(self, one_per_run: Records) -> Records:
        """Something that broadcasts to one per reading."""
        return one_per_run if len(self.sizes) == 1 else np.repeat(one_per_run, self.sizes)


def _summed(records: Records, runs: _Runs, cells: Cells, half_life: float | None) -> Records:
    """Fill empty records from cells, each of which is like one reading of great weight."""
    times, counts, means = cells["time"], cells["weight"], cells["mean"]
    records["oldest"], records["newest"] = times[runs.starts], times[runs.ends - 1]
    ages = runs.spread(records["newest"]) - times
    each = np.ones(len(cells)) if half_life is None else fade(ages, half_life)
    _add_moments(records, runs, means, counts * each)
    _add_blocks(records, runs, means, counts * each)
    records["count"] = np.maximum(runs.sum(cells["count"]), 1)
    # As if a sensor's readings all had the same weight, which holds unless they stand for a time.
    usual = runs.spread(runs.sum(counts) / records["count"])
    records["weight_squared"] = runs.sum(each**2 * usual, counts)
    records["scatter"] += runs.sum(cells["scatter"], each)
    records["step"] = np.minimum.reduceat(cells["step"], runs.starts)
    records["last"] = means[runs.ends - 1]
    return records


def _add_steps(records: Records, runs: _Runs, values: Vector) -> Vector:
    """Returns each value's change from the one before, or infinity if there is none."""
    changes = np.empty(len(values))
    np.subtract(values[1:], values[:-1], out=changes[1:])
    changes[runs.starts] = np.where(records["weight"] > 0, values[runs.starts] - records["last"], 0)
    np.abs(changes, out=changes)
    changes[changes == 0] = np.inf
    records["step"] = np.minimum(records["step"], np.minimum.reduceat(changes, runs.starts))
    records["last"] = values[runs.ends - 1]
    return changes


def _add_moments(records: Records, runs: _Runs, values: Vector, weights: Vector | None) -> None:
    """Chan's pairwise update, which stays exact where a sum of squares would cancel."""
    added = runs.sizes if weights is None else runs.sum(weights)
    origin = values[runs.ends - 1]
    deviations = values - runs.spread(origin)
    mean = origin + runs.sum(deviations, weights) / added
    np.subtract(values, runs.spread(mean), out=deviations)
    scatter = runs.sum(np.square(deviations, out=deviations), weights)

    total = records["weight"] + added
    gap = mean - records["mean"]
    old_share, new_share = records["weight"] / total, added / total
    records["scatter"] += scatter + gap**2 * added * old_share
    # Move from the heavier side, or rounding in the lighter one could swamp it.
    records["mean"] = np.where(
        new_share < 0.5, records["mean"] + gap * new_share, mean - gap * old_share
    )
    records["weight"] = total
    records["weight_squared"] += runs.sizes if weights is None else runs.sum(weights, weights)
    records["count"] += runs.sizes


def _add_blocks(records: Records, runs: _Runs, values: Vector, weights: Vector | None) -> None:
    """Lay old blocks and new readings end to end by weight, and cut the line into equal blocks.

    The block size is the least power of two that fits, so a doubling merges exact pairs.
    """
    size = np.exp2(np.ceil(np.log2(np.maximum(records["weight"] / BLOCKS, 1))))[:, None]
    old = records["block_weight"]
    old_ends = np.cumsum(old, axis=1)
    old_slots = np.minimum(((old_ends - old) / size).astype(np.intp), BLOCKS - 1)
    old_slots += BLOCKS * np.arange(len(records))[:, None]

    firsts = _first_past(runs, weights, size * np.arange(BLOCKS) - old_ends[:, -1:]).ravel()
    counts = np.append(firsts[1:], len(values)) - firsts
    filled = np.flatnonzero(counts)
    starts = firsts[filled]
    for field, added in (
        ("block_weight", counts[filled] if weights is None else np.add.reduceat(weights, starts)),
        ("block_sum", np.add.reduceat(values if weights is None else weights * values, starts)),
    ):
        sums = np.bincount(old_slots.ravel(), records[field].ravel(), old.size)
        sums[filled] += added
        records[field] = sums.reshape(old.shape)


def _first_past(runs: _Runs, weights: Vector | None, marks: Matrix) -> Indices:
    """For each run and mark, the first reading with that much of the run's weight before it."""
    starts, ends = runs.starts[:, None], runs.ends[:, None]
    if weights is None:
        firsts = starts + np.ceil(marks).astype(np.intp)
    else:
        before = np.zeros(len(weights))
        np.cumsum(weights[:-1], out=before[1:])
        firsts = np.searchsorted(before, before[starts] + marks)
    return np.asarray(np.minimum(np.maximum(firsts, starts), ends))
