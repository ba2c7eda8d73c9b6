"""Proofs of how much of ‖Ax‖₁ a lie can hold.

A lie e has a sign on each lying row and zero elsewhere. By LP duality,

    max { e·Ax : ‖Ax‖₁ ≤ 1 }  =  min { ‖u‖∞ : Aᵀu = Aᵀe },

so any u with Aᵀu = Aᵀe proves an upper bound. Each u is put back on that plane by projection and
charged for rounding: no bound rests on a solver's tolerances.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from truemean.arrays import Matrix, Vector
from truemean.certificate.budget import Budget
from truemean.certificate.frame import Frame

_STEPS_PER_REVIEW = 20
_MOST_STEPS = 600
_TOLERANCES = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
_MOST_FOR_SIMPLEX = 300  # unknowns


@dataclass(frozen=True, eq=False)
class Optimum:
    """The solution of one LP: the bound, the u that proves it, and the x that attains it."""

    bound: float
    dual: Vector
    direction: Vector


class Duals:
    """Bounds for the matrix of a frame: quick ones in batches, and exact ones singly."""

    def __init__(self, frame: Frame, budget: Budget) -> None:
        self.frame, self.budget = frame, budget
        self._too_slow = False
        self._whitened = frame.basis is not None and (
            frame.noise > 1e-11 or frame.matrix.nnz > frame.height * frame.width / 3
        )
        self._columns = sparse.csr_array(frame.basis if self._whitened else frame.matrix).T

    def quick(self, lies: Matrix, aims: Vector, *, patient: bool) -> Vector:
        """A bound for each lie, worked on until it is within its aim or stops closing in on it.

        Starts from least squares, and goes on by Douglas–Rachford between the plane and a box. The
        box shrinks to the aim by degrees, so that an aim out of reach still gives a good bound.
        """
        bounds = np.full(len(lies), np.inf)
        gaps, active, points = bounds.copy(), np.arange(len(lies)), self._project(lies)
        duals, size = points.copy(), np.linalg.norm(lies, axis=1).max()
        for step in range(1, _MOST_STEPS if patient else _STEPS_PER_REVIEW):
            self.budget.tick()
            error = self.frame.noise * (size + np.sqrt(np.einsum("ij,ij->i", points, points)))
            bounds[active] = np.minimum(bounds[active], np.abs(duals).max(axis=1) + error)
            gap = bounds[active] - aims[active]
            keep = gap > 0
            if step % _STEPS_PER_REVIEW == 0:
                keep &= gap < 0.9 * gaps[active]
                gaps[active] = gap
            if not keep.all():
                active, lies, points, duals = active[keep], lies[keep], points[keep], duals[keep]
            if not len(active):
                break
            box = np.maximum(aims[active] - 5e-9, 0.7 * bounds[active])[:, None]
            points += 1.3 * (np.clip(2 * duals - points, -box, box) - duals)
            duals = points + self._project(lies - points)
        return bounds

    def exact(self, lie: Vector) -> Optimum | None:
        """Solve max λ subject to Aᵀu = λ·Aᵀe and ‖u‖∞ ≤ 1. None if the solver cannot."""
        seconds = self.budget.tick()
        pull = self._columns @ lie
        size = np.linalg.norm(pull)
        if self._too_slow or not size:
            return None
        height = self.frame.height
        result = linprog(
            np.append(np.zeros(height), -1),
            A_eq=sparse.hstack((self._columns, sparse.csc_array(-pull[:, None] / size))),
            b_eq=np.zeros(len(pull)),
            bounds=np.vstack((np.tile((-1, 1), (height, 1)), (0, np.inf))),
            method="highs-ds" if len(pull) <= _MOST_FOR_SIMPLEX else "highs-ipm",
            options={"time_limit": seconds, "presolve": False, **_TOLERANCES},
        )
        if result.status == 1:
            self.budget.tick()
            self._too_slow = True  # with time left, it was a cancellable check's cap that ran out
        if not result.success or result.x[-1] <= 0:
            return None
        dual = result.x[:-1] * size / result.x[-1]
        error = self.frame.noise * np.linalg.norm(lie - dual)
        dual += self._project((lie - dual)[None])[0]
        prices = result.eqlin.marginals
        direction = self.frame.whitener @ prices if self._whitened else prices
        return Optimum(np.abs(dual).max() + error, dual, direction)

    def _project(self, readings: Matrix) -> Matrix:
        return self.frame.readings(self.frame.coordinates(readings))
