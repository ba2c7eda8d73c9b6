"""The bounds of Theorem 1 on E f(x̃), where f(x) = ‖Ax − EY‖₁/N."""

import math

import numpy as np

from truemean.arrays import Matrix
from truemean.estimators.iterative.rules import TAIL_START, Box
from truemean.study.trial import Trial


def objective(trial: Trial, answers: Matrix) -> float:
    """f, averaged over the runs."""
    return float(np.abs((answers - trial.mean) @ trial.matrix.T).mean())


def bound(trial: Trial, n: int, k: float, restored: bool) -> float:
    """The bound for the trial's mode and step sizes, given the paper's K.

    The proof multiplies an inequality by K, but leaves K off its noise and α² terms. `restored`
    puts it back.
    """
    rows, width = trial.matrix.shape
    r, honest = TAIL_START, rows - trial.problem.max_liars
    box = Box(*trial.problem.bounds.T)
    start = box.project(np.zeros(width))
    d2 = float(np.sum(np.maximum(box.high - start, start - box.low) ** 2))
    a2 = float(np.vecdot(trial.matrix, trial.matrix).max())
    e0 = float(np.abs(trial.matrix @ trial.mean)[trial.honest].max())
    if trial.synchronous:
        c_delta = 2 * honest / rows * math.sqrt(width * a2 * trial.sigma**2)
    else:
        second_moment = trial.sigma**2 + np.abs(trial.mean).max() ** 2
        c_delta = 2 * honest / math.sqrt(rows) * math.sqrt(width * a2 * second_moment)

    distance = 2 * k * d2 / (1 - r)
    match trial.problem.steps:
        case "constant":
            rest = a2 / 2 + 40 * r * honest * e0 / (rows * (1 - r))
            rest += c_delta * math.sqrt(math.log(n) / (2 * r))
        case "constant-alpha":
            rest = a2 / 2 + c_delta / (1 - r) * (1 / math.sqrt(r) + 2 * (1 - math.sqrt(r)))
        case "decaying":
            distance *= 2
            rest = (2 * a2 + 4 * c_delta) * math.log(2 / r) / (1 - r)
    return float(distance + (k if restored else 1) * rest) / math.sqrt(n)


def slope(ns: list[int], values: list[float]) -> float:
    """The exponent of the power law that fits best."""
    return float(np.polyfit(np.log(ns), np.log(values), 1)[0])
