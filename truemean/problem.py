"""What is known before any reading arrives: the matrix, how many may lie, what honesty allows."""

from collections.abc import Mapping, Sequence
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike

from truemean import arguments, laws, units
from truemean.arguments import MAX_MAGNITUDE
from truemean.arrays import Indices, Mask, Matrix, Sparse, Vector
from truemean.durations import seconds
from truemean.errors import InputError, did_you_mean
from truemean.windows.ladder import ladder

__all__ = ["MAX_MAGNITUDE", "Kind", "Mode", "Problem", "Steps", "SyncStep", "window_length"]

Mode: TypeAlias = Literal["async", "sync"]
Steps: TypeAlias = Literal["decaying", "constant-alpha", "constant"]
Kind: TypeAlias = Literal["sample", "held", "counter"]
SyncStep: TypeAlias = Literal["sum", "average"]

_SHORTEST_WINDOW = 0.01  # seconds; Unix time as a float resolves little less


class Problem:
    """N sensors, each reading one linear combination of d unknowns; up to `max_liars` may lie.

    Args:
        matrix: A row per sensor, as an array or a SciPy sparse matrix.
        max_liars: m, the most sensors that may be wrong, in any way and in league. The sensors
            of one host count as one.
        max_faults: How many sensors may be set aside in all, or a share such as "5%". If that is
            more than m, then m more may lie besides those set aside.
        hosts: For each row, the machine that speaks for it; None for a sensor on its own.
        equals: The rows that are laws and not sensors, by name, with their exact values.
        window: Compare the sensors over so many seconds, or "1m". None: go by how they report.
        sensors: The names of the rows. Default: s1, s2, ...
        columns: The names of the matrix's columns. Default: x1, x2, ...
        basis: B, if the matrix's columns are B·theta. The unknowns are then theta.
        basis_columns: The names of theta. Default: theta1, theta2, ...
        bounds: The iterative estimators' projection box: one (low, high), or one per unknown.
        half_life: Halve a reading's weight every so many seconds, or "10m".
        sigma: The standard deviation of one honest reading, for all sensors or one each.
            None or NaN: learn it.
        tolerance: The standing offset an honest sensor may have, for all sensors or one each.
            "learn": find it from how the sensors agree.
        relative_tolerance: A further offset, as a share of the true reading.
        resolution: The step of a reading. None or NaN: infer it. 0: readings are exact.
        kind: What a reading is, for all sensors or one each. A "held" value stands until the
            next. A "counter" is a running total, whose rate is the reading.
        hold: The longest that a held value stands, in seconds or as "6h".
        per: A counter's rate is per so many seconds, or "1h".
        period: Readings wrap by this much, as angles do. None or NaN: they do not.
        ignore: Values that mean "no reading": one list for all sensors, or a list each.
        despike: Whether to leave out lone readings that are far from a sensor's others.
        valid: Refuse readings outside this (low, high), for all sensors or one each.
        mode: "sync" makes the iterative estimators step once per round.
        round_timeout: Close a synchronous round after this long, whoever is missing.
        sync_step: Whether a synchronous step is the sum or the average over the rows.
        steps: The paper's step-size regime: both decaying, constant α, or both constant.
        horizon: The number of steps n that the constant step sizes are tuned for.
        links: For a network, the two end nodes of each column, by the column's name.
        unit: Such as "°C", to show with every figure; or a unit for each unknown, by name.

    Attributes:
        design: The matrix in effect, A·B or else A, with a column per unknown.
        unknowns: The names of the design's columns.
        groups: A number for each row, from 0. Rows that can lie together share theirs.
        is_law: For each row, whether `equals` names it.
        special: For each row, whether its readings are anything but plain samples.
        angles: For each unknown that has a period, by column, the rows that read it.
        finest: The shortest time, in seconds, that readings are summed up over.
        lawful: The unknowns that obey the laws.
        learns_tolerance: For each row, whether its tolerance is learned. `tolerance` is then 0.
        units: By name, the unit of each unknown and column that has one.
        sensor_units: For each row, its unit where that follows from the unknowns'.
    """

    def __init__(
        self,
        matrix: ArrayLike | Sparse,
        max_liars: int = 1,
        *,
        sensors: Sequence[str] | None = None,
        columns: Sequence[str] | None = None,
        basis: ArrayLike | Sparse | None = None,
        basis_columns: Sequence[str] | None = None,
        bounds: ArrayLike | None = None,
        half_life: float | str | None = None,
        sigma: ArrayLike | None = None,
        tolerance: ArrayLike | str = 0.0,
        valid: ArrayLike | None = None,
        mode: Mode = "async",
        round_timeout: float | str = 1.0,
        sync_step: SyncStep = "sum",
        steps: Steps = "decaying",
        horizon: int = 100_000,
        links: Mapping[str, tuple[str, str]] | None = None,
        window: float | str | None = None,
        max_faults: int | str | None = None,
        relative_tolerance: ArrayLike = 0.0,
        resolution: ArrayLike | None = None,
        hosts: Sequence[str | None] | None = None,
        equals: Mapping[str, float] | None = None,
        kind: Kind | Sequence[Kind] = "sample",
        hold: float | str | Sequence[float | str] = "24h",
        per: float | str | Sequence[float | str] = 1.0,
        period: ArrayLike | None = None,
        ignore: Sequence[float] | Sequence[Sequence[float]] = (),
        despike: bool | Sequence[bool] = False,
        unit: str | Mapping[str, str] | None = None,
    ) -> None:
        self.matrix: Sparse = arguments.as_matrix(matrix, "matrix")
        rows, width = self.matrix.shape
        self.sensors = arguments.as_names(sensors, rows, "s", "sensor")
        self.columns = arguments.as_names(columns, width, "x", "column")
        self._rows = {name: row for row, name in enumerate(self.sensors)}

        self.basis: Sparse | None = None if basis is None else arguments.as_matrix(basis, "basis")
        self.design: Sparse = self.matrix
        self.unknowns = self.columns
        if self.basis is not None:
            if self.basis.shape[0] != width:
                raise InputError(
                    f"The basis has {self.basis.shape[0]} rows, but the matrix has {width} columns."
                )
            self.design = arguments.as_matrix(self.matrix @ self.basis, "matrix times basis")
            self.unknowns = arguments.as_names(
                basis_columns, self.basis.shape[1], "theta", "basis column"
            )

        self.units = units.by_name(unit, self.unknowns, self.columns, self.basis)
        self.sensor_units = units.of_rows(self.matrix, self.columns, self.units)

        self.equals = arguments.law_values(equals or {}, self.sensors)
        self.is_law: Mask = np.array([name in self.equals for name in self.sensors])
        values = [self.equals[name] for name in self.sensors if name in self.equals]
        self.lawful = laws.solve(self.design[self.is_law], np.array(values))
        self.hosts = arguments.as_hosts(hosts, self.sensors, self.equals)
        self.groups = arguments.as_groups(self.hosts)

        self.max_liars = arguments.whole(max_liars, 0, "max_liars")
        speakers = len(np.unique(self.groups[~self.is_law]))
        if self.max_liars >= speakers:
            who = "hosts" if any(self.hosts) else "sensors"
            raise InputError(f"max_liars is {max_liars}, but there are only {speakers} {who}.")
        self.max_faults = arguments.most_faults(max_faults, self.max_liars, rows - len(self.equals))

        self.bounds: Matrix = arguments.as_ranges(bounds, len(self.unknowns), "bounds", "unknown")
        self.valid: Matrix = arguments.as_ranges(valid, rows, "valid", "sensor")
        self.sigma: Vector = arguments.spread(
            np.nan if sigma is None else sigma, (rows,), "sigma", "sensor"
        )
        if np.any((self.sigma <= 0) | (self.sigma > MAX_MAGNITUDE)):
            raise InputError("sigma must be positive and finite.")
        self.learns_tolerance, self.tolerance = arguments.tolerances(tolerance, rows)
        if not np.all((self.tolerance >= 0) & (self.tolerance <= MAX_MAGNITUDE)):
            raise InputError("tolerance must be finite, and zero or more.")
        self.relative_tolerance = arguments.spread(
            relative_tolerance, (rows,), "relative_tolerance", "sensor"
        )
        if not np.all((self.relative_tolerance >= 0) & (self.relative_tolerance < 1)):
            raise InputError("relative_tolerance must be at least 0 and below 1: 0.1 is 10%.")
        step = np.nan if resolution is None else resolution
        self.resolution: Vector = arguments.spread(step, (rows,), "resolution", "sensor")
        if np.any((self.resolution < 0) | (self.resolution > MAX_MAGNITUDE)):
            raise InputError("resolution must be finite, and zero or more.")
        self.half_life = None if half_life is None else seconds(half_life, "half_life")
        self.window = None if window is None else window_length(window)
        self.finest = ladder(self.window)[0]

        self.kind = np.array(arguments.one_each(kind, rows, "kind"), dtype=object)
        for word in dict.fromkeys(map(str, self.kind)):
            arguments.require_choice(word, get_args(Kind), "kind")
        self.hold, self.per = (
            arguments.durations(hold, rows, "hold"),
            arguments.durations(per, rows, "per"),
        )
        self.period = arguments.spread(
            np.nan if period is None else period, (rows,), "period", "sensor"
        )
        self.angles = _angles(self)
        self.ignore = arguments.sentinels(ignore, rows)
        self.despike: Mask = arguments.switches(despike, rows, "despike")
        self.special: Mask = (self.kind != "sample") | self.despike | ~np.isnan(self.period)

        arguments.require_choice(mode, get_args(Mode), "mode")
        arguments.require_choice(sync_step, get_args(SyncStep), "sync_step")
        arguments.require_choice(steps, get_args(Steps), "steps")
        self.mode, self.sync_step, self.steps = mode, sync_step, steps
        self.round_timeout = seconds(round_timeout, "round_timeout")
        self.horizon = arguments.whole(horizon, 3, "horizon")

        self.links = dict(links or {})
        for name in sorted(self.links.keys() - set(self.columns)):
            raise InputError(f"Link {name!r} is no column.{did_you_mean(name, self.columns)}")

    def __repr__(self) -> str:
        rows, width = self.design.shape
        return f"<Problem: {rows} sensors, {width} unknowns, max_liars={self.max_liars}>"

    def row(self, sensor: str) -> int:
        """The row of the sensor with this name."""
        if sensor not in self._rows:
            raise InputError(f"No sensor is named {sensor!r}.{did_you_mean(sensor, self.sensors)}")
        return self._rows[sensor]

    def accepts(self, rows: int | Indices, values: Vector) -> Mask:
        """Which values are finite, of a sane size, in their valid range and not to be ignored."""
        sane = np.abs(values) <= MAX_MAGNITUDE
        for sentinels in self.ignore.T:
            sane &= values != sentinels[rows]
        return np.asarray(sane & (values >= self.valid[rows, 0]) & (values <= self.valid[rows, 1]))


def window_length(window: float | str) -> float:
    """The seconds in a window as a user gives it."""
    length = seconds(window, "window")
    if length < _SHORTEST_WINDOW:
        raise InputError(f"window must be at least {_SHORTEST_WINDOW} s, not {window!r}.")
    return length


def _angles(problem: Problem) -> dict[int, Indices]:
    """A sum or a multiple of angles has no mean of its own, so each must be read as it is."""
    period, design, angles = problem.period, problem.design, {}
    if np.any((period <= 0) | (period > MAX_MAGNITUDE)):
        raise InputError("period must be positive and finite.")
    for row in np.flatnonzero(~np.isnan(period)).tolist():
        name, own = problem.sensors[row], slice(*design.indptr[row : row + 2])
        if problem.kind[row] == "counter" or problem.relative_tolerance[row] or problem.is_law[row]:
            cause = "it is a counter or a law, or has a relative_tolerance"
            raise InputError(f"period cannot be set for {name!r}, since {cause}.")
        if design.data[own].tolist() != [1]:
            raise InputError(
                f"period needs the row of {name!r} to be a single 1, since a sum or a multiple of "
                "angles has no mean."
            )
        if (column := int(design.indices[own][0])) not in angles:
            angles[column] = readers = design[:, [column]].nonzero()[0].astype(np.intp)
            for other in readers[period[readers] != period[row]]:
                raise InputError(
                    f"period must be the same for {name!r} and {problem.sensors[other]!r}, since "
                    f"both read {problem.unknowns[column]!r}."
                )
    return angles
