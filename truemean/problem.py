"""What is known before any reading arrives: the matrix, how many may lie, what honesty allows."""

from collections import Counter
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Literal, TypeAlias, get_args

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from truemean.arrays import Indices, Mask, Matrix, Sparse, Vector
from truemean.durations import seconds
from truemean.errors import InputError, did_you_mean

Mode: TypeAlias = Literal["async", "sync"]
Steps: TypeAlias = Literal["decaying", "constant-alpha", "constant"]
SyncStep: TypeAlias = Literal["sum", "average"]

# Beyond any physical quantity, below the overflow codes of instruments (9.9e37), safe to square.
MAX_MAGNITUDE = 1e30
# A smaller entry of a matrix counts as zero: dividing by it could overflow.
_VANISHING = 1e-60


class Problem:
    """N sensors, each reading one linear combination of d unknowns; up to `max_liars` may lie.

    Args:
        matrix: A row per sensor, as an array or a SciPy sparse matrix.
        max_liars: m, the most sensors that may be wrong, in any way and in league.
        sensors: The names of the rows. Default: s1, s2, ...
        columns: The names of the matrix's columns. Default: x1, x2, ...
        basis: B, if the matrix's columns are B·theta. The unknowns are then theta.
        basis_columns: The names of theta. Default: theta1, theta2, ...
        bounds: The iterative estimators' projection box: one (low, high), or one per unknown.
        half_life: Halve a reading's weight every so many seconds, or "10m".
        sigma: The standard deviation of one honest reading, for all sensors or one each.
            None or NaN: learn it.
        tolerance: The standing offset an honest sensor may have, for all sensors or one each.
        valid: Refuse readings outside this (low, high), for all sensors or one each.
        mode: "sync" makes the iterative estimators step once per round.
        round_timeout: Close a synchronous round after this long, whoever is missing.
        sync_step: Whether a synchronous step is the sum or the average over the rows.
        steps: The paper's step-size regime: both decaying, constant α, or both constant.
        horizon: The number of steps n that the constant step sizes are tuned for.
        links: For a network, the two end nodes of each column, by the column's name.

    Attributes:
        design: The matrix in effect, A·B or else A, with a column per unknown.
        unknowns: The names of the design's columns.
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
        tolerance: ArrayLike = 0.0,
        valid: ArrayLike | None = None,
        mode: Mode = "async",
        round_timeout: float | str = 1.0,
        sync_step: SyncStep = "sum",
        steps: Steps = "decaying",
        horizon: int = 100_000,
        links: Mapping[str, tuple[str, str]] | None = None,
    ) -> None:
        self.matrix: Sparse = _matrix(matrix, "matrix")
        rows, width = self.matrix.shape
        self.sensors = _names(sensors, rows, "s", "sensor")
        self.columns = _names(columns, width, "x", "column")
        self._rows = {name: row for row, name in enumerate(self.sensors)}

        self.basis: Sparse | None = None if basis is None else _matrix(basis, "basis")
        self.design: Sparse = self.matrix
        self.unknowns = self.columns
        if self.basis is not None:
            if self.basis.shape[0] != width:
                raise InputError(
                    f"The basis has {self.basis.shape[0]} rows, but the matrix has {width} columns."
                )
            self.design = _matrix(self.matrix @ self.basis, "matrix times basis")
            self.unknowns = _names(basis_columns, self.basis.shape[1], "theta", "basis column")

        self.max_liars = _whole(max_liars, 0, "max_liars")
        if self.max_liars >= rows:
            raise InputError(f"max_liars is {max_liars}, but there are only {rows} sensors.")

        self.bounds: Matrix = _ranges(bounds, len(self.unknowns), "bounds", "unknown")
        self.valid: Matrix = _ranges(valid, rows, "valid", "sensor")
        self.sigma: Vector = _spread(np.nan if sigma is None else sigma, (rows,), "sigma", "sensor")
        if np.any((self.sigma <= 0) | (self.sigma > MAX_MAGNITUDE)):
            raise InputError("sigma must be positive and finite.")
        self.tolerance: Vector = _spread(tolerance, (rows,), "tolerance", "sensor")
        if not np.all((self.tolerance >= 0) & (self.tolerance <= MAX_MAGNITUDE)):
            raise InputError("tolerance must be finite, and zero or more.")
        self.half_life = None if half_life is None else seconds(half_life, "half_life")

        _require_choice(mode, get_args(Mode), "mode")
        _require_choice(sync_step, get_args(SyncStep), "sync_step")
        _require_choice(steps, get_args(Steps), "steps")
        self.mode, self.sync_step, self.steps = mode, sync_step, steps
        self.round_timeout = seconds(round_timeout, "round_timeout")
        self.horizon = _whole(horizon, 3, "horizon")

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
        """Which values are finite, of a sane size, and within their sensor's valid range."""
        sane = np.abs(values) <= MAX_MAGNITUDE
        return np.asarray(sane & (values >= self.valid[rows, 0]) & (values <= self.valid[rows, 1]))


def _matrix(given: ArrayLike | Sparse, name: str) -> Sparse:
    array: Sparse = given if sparse.issparse(given) else _numbers(given, f"The {name}")
    if array.ndim != 2 or 0 in array.shape:
        raise InputError(f"The {name} needs rows and columns, but has the shape {array.shape}.")
    if np.iscomplexobj(array):
        raise InputError(f"The {name} must be real, not complex.")
    matrix = sparse.csr_array(array, dtype=np.float64, copy=True)
    matrix.sum_duplicates()
    matrix.data[np.abs(matrix.data) < _VANISHING] = 0
    matrix.eliminate_zeros()
    if not np.all(np.abs(matrix.data) <= MAX_MAGNITUDE):
        raise InputError(f"The {name} holds a value that is not finite, or is beyond ±1e30.")
    return matrix


def _numbers(given: ArrayLike, name: str) -> Matrix:
    try:
        return np.asarray(given).astype(np.float64, casting="same_kind")
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, in rows of one length.") from None


def _names(given: Sequence[str] | None, count: int, prefix: str, kind: str) -> tuple[str, ...]:
    if given is None:
        return tuple(f"{prefix}{number}" for number in range(1, count + 1))
    names = tuple(map(str, given))
    if len(names) != count:
        raise InputError(f"There are {len(names)} {kind} names for {count} {kind}s.")
    for name, uses in Counter(names).items():
        if uses > 1:
            raise InputError(f"{uses} {kind}s are named {name!r}.")
        if not name.strip() or not name.isprintable():
            raise InputError(f"The {kind} name {name!r} is blank or holds a control character.")
    return names


def _spread(given: ArrayLike, shape: tuple[int, ...], name: str, owner: str) -> Matrix:
    array = _numbers(given, name)
    if array.shape not in (shape, shape[1:]):
        what = "a number" if len(shape) == 1 else "a [low, high] pair"
        raise InputError(f"{name} must be {what}, or one for each of the {shape[0]} {owner}s.")
    return np.broadcast_to(array, shape).copy()


def _ranges(given: ArrayLike | None, count: int, name: str, owner: str) -> Matrix:
    ranges = _spread((-np.inf, np.inf) if given is None else given, (count, 2), name, owner)
    if not np.all(ranges[:, 0] < ranges[:, 1]):
        raise InputError(f"{name} must give a low end and then a higher one.")
    return ranges


def _whole(given: int, least: int, name: str) -> int:
    if isinstance(given, bool) or not isinstance(given, Integral) or given < least:
        raise InputError(f"{name} must be a whole number, {least} or more, not {given!r}.")
    return int(given)


def _require_choice(given: str, choices: Sequence[str], name: str) -> None:
    if given not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}; not {given!r}.")
