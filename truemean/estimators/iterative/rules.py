"""The update rules of Roy et al. (2026), "Tight Convergence Rates for Online Distributed Linear
Estimation with Adversarial Measurements".

x estimates the unknowns' mean and y each sensor's. Any leading axis is one of independent runs.
"""

import math
from typing import NamedTuple

import numpy as np

from truemean.arrays import Indices, Mask, Matrix, Sparse, Vector
from truemean.problem import Steps

# r: the estimate averages the iterates from step ⌈rn⌉ to step n.
TAIL_START = 0.5


class Box(NamedTuple):
    """The projection set. Its ends may be infinite."""

    low: Vector
    high: Vector

    def project(self, x: Vector) -> Vector:
        return np.minimum(np.maximum(x, self.low), self.high)

    def only(self, columns: Indices) -> "Box":
        return Box(self.low[columns], self.high[columns])


def alpha(steps: Steps, t: float, horizon: float) -> float:
    """x's step size at step t of n = `horizon` (Theorem 1): 1/√(t+1), or else 1/√n."""
    return 1 / math.sqrt(t + 1 if steps == "decaying" else horizon)


def beta(steps: Steps, t: int | Indices, horizon: int) -> float | Vector:
    """y's step size (Theorem 1): (ln n − 2 ln ln n)/(2rn), or else 1/(t+1)."""
    if steps == "constant":
        return (math.log(horizon) - 2 * math.log(math.log(horizon))) / (2 * TAIL_START * horizon)
    return 1 / (t + 1)


def sign_step(x: Vector, row: Vector, mean: float | Vector, step: float, box: Box) -> Vector:
    """x ← Π(x + α·aᵢ·sign(y(i) − aᵢ·x)), the asynchronous step.

    Only the sign of the residual is used, so a lie's size buys nothing.
    """
    return box.project(x + (step * np.sign(mean - np.vecdot(row, x)) * row.T).T)


def sync_sign_step(
    x: Vector, matrix: Matrix | Sparse, y: Vector, step: float | Vector, box: Box, heard: Mask
) -> Vector:
    """x ← Π(x + α·Σⱼ aⱼ·sign(y(j) − aⱼ·x)), the synchronous step, over the sensors heard from."""
    signs = heard * np.sign(y - (matrix @ x[..., None])[..., 0])
    return box.project(x + step * (signs[..., None, :] @ matrix)[..., 0, :])


def mean_step(y: Vector, sender: Mask, value: float | Vector, step: float | Vector) -> Vector:
    """y(j) ← y(j) + β·(N·Y·1{j = i} − y(j)), the asynchronous step; `sender` is 1{j = i}.

    This is unbiased only if each sensor sends exactly one reading in N, on average.
    """
    return np.asarray(y + step * (y.shape[-1] * value * sender - y))


def sync_mean_step(y: Vector, values: Vector, step: float | Vector) -> Vector:
    """y(j) ← y(j) + β·(Y(j) − y(j)), the synchronous step."""
    return y + step * (values - y)
