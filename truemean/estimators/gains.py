"""How the errors of the rows reach the targets of one fit."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from truemean.arrays import Indices, Matrix, Sparse, Vector
from truemean.estimators.regression import Regression
from truemean.estimators.sums import Biases, Sample, Variances

_MOST_KEPT = 30_000_000  # gains, of four bytes each
_MOST_IN_NETWORK = 10_000_000  # beyond, working them out would take most of the time


class Gains:
    """It depends on the rows and their scales alone, so it serves many means.

    Attributes:
        deviation: Each target's standard deviation under unit noise.
        unit_targets: The targets, divided by that.
        too_many: Whether bounds stand in for the gains of every row on every target.
    """

    def __init__(self, fit: Regression, targets: Sparse | Matrix) -> None:
        self._fit, self.targets = fit, targets
        self.deviation: Vector = np.sqrt(np.maximum(fit.variance(targets), 1e-300))
        if isinstance(targets, np.ndarray):
            self.unit_targets = targets / self.deviation[:, None]
        else:
            self.unit_targets = sparse.diags_array(1 / self.deviation) @ targets
        self._count = len(self.deviation) * len(fit.used)
        self.too_many = bool(fit.system.plan) and self._count > _MOST_IN_NETWORK

    def serves(self, fit: Regression) -> bool:
        """Whether these are the gains of that fit too."""
        return fit.inverse is self._fit.inverse

    def noise(self, errors: Vector) -> Vector:
        """Each target's error, from independent errors of these sizes in the rows' own units."""
        variances = self._relative(errors) ** 2
        return self.deviation * np.sqrt(self._sum(variances, squared=True))

    def error(self, errors: Vector) -> Vector:
        """`noise`, as an estimate: it may be a little low, where that would be a bound."""
        if not self.too_many:
            return self.noise(errors)
        return self.deviation * np.sqrt(self._bounds[0].estimate(self._relative(errors) ** 2))

    def bias(self, offsets: Vector) -> Vector:
        """The most that offsets of these sizes can move each target."""
        if not offsets.any():
            return np.zeros(len(self.deviation))
        return self.deviation * self._sum(self._relative(offsets), squared=False)

    def _relative(self, sizes: Vector) -> Vector:
        return np.where(self._fit.used, sizes / self._fit.system.scale, 0)

    def _sum(self, terms: Vector, *, squared: bool) -> Vector:
        if self.too_many:
            variances, biases = self._bounds
            return variances(terms) if squared else biases(terms)
        total, unit = np.zeros(len(self.deviation)), terms.max(initial=0) or 1
        terms = (terms / unit).astype(np.float32)
        for part, squares in self.squares():
            total[part] = terms @ (squares if squared else np.sqrt(squares))
        return np.asarray(total * unit)

    @cached_property
    def _bounds(self) -> tuple[Variances, Biases]:
        fit, targets = self._fit, self.unit_targets
        sample = Sample(fit, targets)
        return Variances(fit, targets, sample), Biases(fit, targets, sample)

    def squares(self) -> Iterable[tuple[Indices, Matrix]]:
        """The squared gains of the unit targets (columns), for a few of them at a time."""
        if self._count <= _MOST_KEPT:
            return self._kept
        return ((part, np.square(gains, dtype=np.float32)) for part, gains in self._all())

    @cached_property
    def _kept(self) -> list[tuple[Indices, Matrix]]:
        # In one piece, which the system maps several times faster than many small ones.
        room = np.empty((len(self.deviation), len(self._fit.used)), np.float32)
        return [
            (part, np.square(gains, out=room[part[0] : part[-1] + 1].reshape(gains.shape)))
            for part, gains in self._all()
        ]

    def _all(self) -> Iterator[tuple[Indices, Matrix]]:
        return self._fit.gains(self.unit_targets)
