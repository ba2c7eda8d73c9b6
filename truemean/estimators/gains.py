"""How the errors of the rows reach the targets of one fit."""

from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np
from scipy import sparse

from truemean.arrays import Indices, Matrix, Sparse, Vector
from truemean.estimators.regression import Regression

_MOST_KEPT = 30_000_000  # gains, of four bytes each


class Gains:
    """It depends on the rows and their scales alone, so it serves many means.

    Attributes:
        deviation: Each target's standard deviation under unit noise.
        unit_targets: The targets, divided by that.
    """

    def __init__(self, fit: Regression, targets: Sparse | Matrix) -> None:
        self._fit, self.targets = fit, targets
        self.deviation: Vector = np.sqrt(np.maximum(fit.variance(targets), 1e-300))
        if isinstance(targets, np.ndarray):
            self.unit_targets = targets / self.deviation[:, None]
        else:
            self.unit_targets = sparse.diags_array(1 / self.deviation) @ targets

    def serves(self, fit: Regression) -> bool:
        """Whether these are the gains of that fit too."""
        return fit.inverse is self._fit.inverse

    def noise(self, errors: Vector) -> Vector:
        """Each target's error, from independent errors of these sizes in the rows' own units."""
        variances = self._relative(errors) ** 2
        return self.deviation * np.sqrt(self._sum(variances, squared=True))

    def bias(self, offsets: Vector) -> Vector:
        """The most that offsets of these sizes can move each target."""
        if not offsets.any():
            return np.zeros(len(self.deviation))
        return self.deviation * self._sum(self._relative(offsets), squared=False)

    def _relative(self, sizes: Vector) -> Vector:
        return np.where(self._fit.used, sizes / self._fit.system.scale, 0)

    def _sum(self, terms: Vector, *, squared: bool) -> Vector:
        total, unit = np.zeros(len(self.deviation)), terms.max(initial=0) or 1
        terms = (terms / unit).astype(np.float32)
        for part, squares in self._squares():
            total[part] = terms @ (squares if squared else np.sqrt(squares))
        return np.asarray(total * unit)

    def _squares(self) -> Iterable[tuple[Indices, Matrix]]:
        if len(self.deviation) * len(self._fit.used) <= _MOST_KEPT:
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
