"""The exact minimiser of the paper's objective, ‖Ax − ȳ‖₁, with the rows unscaled."""

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from truemean.arrays import Sparse, Vector
from truemean.estimate import Estimate
from truemean.estimators.point import point_estimate
from truemean.estimators.scope import heard_from, scope_of
from truemean.problem import Problem
from truemean.statistics import Statistics

_CLIP = 1e7  # in typical residuals; HiGHS would take a cost of 1e20 for infinite
_SHARP = 1e-4  # HiGHS works to 1e-7, so solve again if the residuals shrank by more than this
_MOST_SOLVES = 8


def l1(problem: Problem, statistics: Statistics, now: float) -> Estimate:
    """Every sensor has the same say, whatever its count and variance."""
    scope = scope_of(problem, heard_from(statistics, now))
    means = statistics.records["mean"][scope.heard] - scope.baseline
    x = least_absolute_deviations(scope.design, means)
    return point_estimate("l1", scope, statistics, x)


def least_absolute_deviations(design: Sparse, means: Vector) -> Vector:
    """An x that minimises ‖design·x − means‖₁, for values of any size.

    Only the signs of the residuals fix the minimiser, so one that stays huge may be clipped.
    """
    x = np.zeros(design.shape[1])
    if not design.nnz:
        return x
    residual = means
    for _ in range(_MOST_SOLVES):
        unit = _typical(residual)
        if unit <= 1e-14 * _typical(means) and np.abs(residual).max() <= _CLIP * unit:
            break
        clipped = np.clip(residual, -_CLIP * unit, _CLIP * unit)
        step = unit * _solve_dual(design, clipped / unit)
        x = x + step
        reached = np.any((clipped != residual) & (np.abs(design @ step) > _CLIP * unit / 2))
        residual = means - design @ x
        if not reached and not 1e-14 * _typical(means) < _typical(residual) < _SHARP * unit:
            break
        if reached:  # the clipping mattered, so go on from a unit that large
            x = x + _unclipped_step(design, residual)
            residual = means - design @ x
    return x


def _unclipped_step(design: Sparse, residual: Vector) -> Vector:
    unit = np.abs(residual).max(initial=1e-300)
    return np.asarray(unit * _solve_dual(design, residual / unit))


def _typical(values: Vector) -> float:
    sizes = np.abs(values[values != 0])
    return float(np.quantile(sizes, 0.5, method="lower")) if len(sizes) else 0.0


def _solve_dual(design: Sparse, means: Vector) -> Vector:
    """max ȳᵀu subject to Aᵀu = 0 and |u| ≤ 1. Its multipliers are x."""
    peaks = abs(design).max(axis=0).toarray()
    units = 1 / np.where(peaks > 0, peaks, 1)
    balance = sparse.diags_array(units) @ design.T
    for method in ("highs-ipm", "highs-ds"):
        result = linprog(
            -means, A_eq=balance, b_eq=np.zeros(len(units)), bounds=(-1, 1), method=method
        )
        if result.success:
            return np.asarray(-result.eqlin.marginals * units)
    raise ArithmeticError(f"HiGHS could not solve the l1 fit: {result.message}")
