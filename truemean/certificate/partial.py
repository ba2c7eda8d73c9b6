"""Partial recovery: the paper's condition (A2′), for unknowns split as x = U·α + V·β.

It asks that m rows hold less than half of ‖Ax‖₁ whenever α ≠ 0. Such x come arbitrarily close to
every other, so it amounts to three things: no x with α ≠ 0 goes unseen, the share is at most 1/2,
and every x that reaches 1/2 has α = 0. Then every ℓ1 fit has the true α.
"""

import numpy as np
from numpy.typing import ArrayLike
from scipy import linalg, sparse

from truemean.arrays import Mask, Matrix, Sparse, Vector
from truemean.certificate.duals import Duals
from truemean.certificate.frame import NEGLIGIBLE, Frame, balanced, cleaned
from truemean.certificate.share import HALF, TIE, Condition, Shares
from truemean.errors import InputError
from truemean.problem import Problem

_NUDGES = (1e-3, 1e-5)


class Split:
    """The unknowns as U·α + V·β, where α is wanted and β may be lost.

    Args:
        u: A row per unknown, and a column per component of α.
        v: Likewise for β. Default: the orthogonal complement of U.

    Attributes:
        columns: [U V].
        alpha: The rows that take x to α.
    """

    def __init__(self, unknowns: int, u: ArrayLike | Sparse, v: ArrayLike | Sparse | None) -> None:
        wanted = _span(u, unknowns, "U")
        rest = linalg.null_space(cleaned(wanted.T)) if v is None else _span(v, unknowns, "V")
        self.columns: Matrix = np.hstack((wanted, rest))
        rank = Frame(balanced(sparse.csr_array(self.columns))[0]).rank
        if not rank == self.columns.shape[1] == unknowns:
            raise InputError(
                f"U and V must together have {unknowns} independent columns, one per unknown, "
                f"but they have {self.columns.shape[1]} columns of rank {rank}."
            )
        self.alpha: Matrix = np.asarray(np.linalg.inv(self.columns), np.float64)[: wanted.shape[1]]

    def restate(self, problem: Problem) -> Problem:
        """The same problem with α and then β as its unknowns, for the `l1` estimator to fit."""
        basis = self.columns if problem.basis is None else problem.basis @ self.columns
        names = [f"alpha{k + 1}" for k in range(len(self.alpha))]
        names += [f"beta{k + 1}" for k in range(len(self.columns) - len(self.alpha))]
        design = problem.matrix @ basis
        design[np.abs(design) <= NEGLIGIBLE * (abs(problem.matrix) @ np.abs(basis))] = 0
        return Problem(
            design,
            problem.max_liars,
            sensors=problem.sensors,
            columns=names,
            half_life=problem.half_life,
            sigma=problem.sigma,
            tolerance=[
                "learn" if learned else size
                for learned, size in zip(problem.learns_tolerance, problem.tolerance, strict=True)
            ],
            relative_tolerance=problem.relative_tolerance,
            resolution=problem.resolution,
            valid=problem.valid,
            window=problem.window,
            max_faults=problem.max_faults,
            hosts=problem.hosts,
            equals=problem.equals,
        )


def real_matrix(given: ArrayLike | Sparse, name: str) -> Sparse:
    """A further matrix from the user, held to the same rules as a problem's own."""
    try:
        return Problem(given, max_liars=0).matrix
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def _span(given: ArrayLike | Sparse, unknowns: int, name: str) -> Matrix:
    matrix: Matrix = real_matrix(given, name).toarray()
    if len(matrix) != unknowns:
        raise InputError(f"{name} has {len(matrix)} rows, but there are {unknowns} unknowns.")
    return matrix


def partial_condition(wanted: Sparse, shares: Shares) -> tuple[Condition, Vector | None]:
    """Whether (A2′) holds for the rows that give α; if not, a direction for `shares.tried`."""
    tried, liars = shares.tried, shares.max_liars
    alpha = cleaned(wanted.toarray() * tried.units)
    alpha = alpha[alpha.any(axis=1)]  # the laws settle the rest
    if not len(alpha):
        return "holds", None
    if not tried.matrix.nnz:
        return "fails", alpha[0]
    if shares.duals is not None:
        unseen = shares.duals.frame.null
        if len(moving := unseen[_moves(alpha, unseen).any(axis=0)]):
            return "fails", moving[0]
        if shares.condition(liars) == "holds":
            return "holds", None
    if _refutes(tried.worst(liars), alpha, shares):
        return "fails", tried.worst(liars)
    if shares.duals is None:
        return "undecided", None

    verdict: Condition = "holds"
    for lie in shares.lies_beyond(liars, lambda: HALF - TIE):
        condition, direction = _examine(lie, alpha, shares, shares.duals)
        if condition == "fails":
            return condition, direction
        if condition == "undecided":
            verdict = condition
    return verdict, None


def _examine(
    lie: Vector, alpha: Matrix, shares: Shares, duals: Duals
) -> tuple[Condition, Vector | None]:
    """Settle one lie, which may hold half of ‖Ax‖₁ for some x.

    Given a dual u with ‖u‖∞ ≤ 1/2, all such x vanish on the rows where |u_i| < 1/2. Nudging the
    LP both ways along a component of α yields either more such rows, or an x that moves it.
    """
    frame = duals.frame
    vanishing = np.zeros(frame.height, dtype=bool)
    while (component := _loose_component(alpha, shares.tried.matrix[vanishing])) is not None:
        push = frame.readings((component @ frame.whitener)[None])[0]
        push /= np.abs(push).max()
        known = vanishing.sum()
        for nudge in _NUDGES:
            ahead, behind = duals.exact(lie + nudge * push), duals.exact(lie - nudge * push)
            if ahead is None or behind is None:
                continue
            for optimum in (ahead, behind):
                if _refutes(optimum.direction, alpha, shares):
                    return "fails", optimum.direction
            if max(ahead.bound, behind.bound) <= 0.5 + TIE:
                vanishing |= np.abs(ahead.dual + behind.dual) / 2 < 0.5 - 100 * TIE
                break
        if vanishing.sum() == known:
            return "undecided", None
    return "holds", None


def _loose_component(alpha: Matrix, rows: Sparse) -> Vector | None:
    """A component of α that can move while these rows stay at zero."""
    if not rows.nnz:
        return np.asarray(alpha[0])
    scaled, units = balanced(rows)
    loose = alpha[_moves(alpha, cleaned(Frame(scaled).null) * units).any(axis=1)]
    return loose[0] if len(loose) else None


def _refutes(direction: Vector, alpha: Matrix, shares: Shares) -> bool:
    share = shares.tried.share_of(direction, shares.max_liars)
    return share > 0.5 + TIE or (share >= HALF and bool(_moves(alpha, direction[None]).any()))


def _moves(alpha: Matrix, directions: Matrix) -> Mask:
    return np.asarray(np.abs(alpha @ cleaned(directions).T) > 100 * TIE)
