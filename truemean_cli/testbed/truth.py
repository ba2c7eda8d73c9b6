"""The truth that a testbed makes up, at rest and in motion. It always obeys the problem's laws."""

import cmath
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import lsqr

from truemean import paper
from truemean.algebra.matrices import scale_rows
from truemean.arrays import Matrix, Sparse, Vector
from truemean.problem import Problem
from worker_service.timetable import Wave

_PERIODS = (50, 60, 75)  # in windows
_SWING = 15  # standard deviations of one reading, for the sensor that sees an unknown best
_MOST_PROJECTIONS = 200


def usual_truth(problem: Problem) -> Vector:
    """The paper's mean for its network; else fixed values that suit `bounds` or `valid`."""
    truth, (low, high) = _lawless_truth(problem), problem.bounds.T
    if not problem.equals:
        return truth
    origin, freedom = problem.lawful
    # Projecting on the bounds and on the laws in turn closes in on a point within both.
    for _ in range(_MOST_PROJECTIONS):
        free = lsqr(freedom, np.clip(truth, low, high) - origin, atol=1e-12, btol=1e-12)[0]
        truth = origin + freedom @ np.array([float(f"{value:.8g}") for value in free])
        if np.all((low <= truth) & (truth <= high)):
            break
    return truth


def _lawless_truth(problem: Problem) -> Vector:
    design, papers = problem.design, paper.network().design
    if design.shape == papers.shape and not (design != papers).nnz:
        return paper.MEAN
    low, high = problem.bounds.T
    limited = np.flatnonzero(np.isfinite(problem.valid).all(axis=1) & ~problem.is_law)
    if limited.size:
        origin, freedom = problem.lawful
        middles = problem.valid[limited].mean(axis=1) - design[limited] @ origin
        midway = origin + freedom @ lsqr(design[limited] @ freedom, middles)[0]
        return np.asarray(np.clip(np.round(midway, 6), low, high))
    low = np.where(np.isfinite(low), low, np.minimum(high - 20, 0))
    high = np.where(np.isfinite(high), high, np.maximum(low, 0) + 20)
    return np.asarray(low + (high - low) * np.round(0.25 + _scattered(len(low)) / 2, 3))


@dataclass(frozen=True, eq=False)
class Motion:
    """How the unknowns swing about the truth: a sum of waves in Unix time.

    Attributes:
        phasors: A row per unknown and a column per period, each amplitude·exp(i·phase).
    """

    periods: list[float]
    phasors: NDArray[np.complex128]

    @classmethod
    def about(cls, truth: Vector, problem: Problem, noises: Vector, window: float) -> "Motion":
        """Swings that stand well out of these noises, as far as `bounds` and `valid` allow."""
        sensors, freedom = ~problem.is_law, problem.lawful.freedom
        design = problem.design[sensors]
        seen = abs(scale_rows(problem.lawful.restrict(design), 1 / noises[sensors]))
        sharpest = seen.max(axis=0).toarray().ravel()
        count = len(sharpest)
        free = np.zeros((count, len(_PERIODS)), dtype=np.complex128)
        amplitudes = _SWING / np.where(sharpest > 0, sharpest, np.inf)
        turns = np.exp(2j * np.pi * _scattered(count))
        free[np.arange(count), np.arange(count) % len(_PERIODS)] = amplitudes * turns
        phasors = freedom @ free
        scale = min(
            _room(truth, phasors, problem.bounds),
            _room(design @ truth, design @ phasors, problem.valid[sensors]),
        )
        return cls([period * window for period in _PERIODS], scale * phasors)

    def waves(self, rows: Sparse) -> list[list[Wave]]:
        """The waves in what each of these rows reads."""
        return [
            [
                Wave(abs(phasor), period, cmath.phase(phasor))
                for phasor, period in zip(row, self.periods, strict=True)
                if phasor
            ]
            for row in (rows @ self.phasors).tolist()
        ]

    def mean(self, since: float, until: float) -> Vector:
        """How far each unknown is from the truth at rest, on average over a period of time."""
        each = self.waves(sparse.eye_array(len(self.phasors)))
        return np.array([sum(wave.mean(since, until) for wave in waves) for waves in each], float)


def _room(middles: Vector, phasors: NDArray[np.complex128], ranges: Matrix) -> float:
    """The factor, 1 at most, that keeps each swing within two thirds of the way to its limits."""
    rooms = np.minimum(middles - ranges[:, 0], ranges[:, 1] - middles)
    swings = np.abs(phasors).sum(axis=1)
    limited = (rooms > 0) & (swings > 0)  # a truth that sits on a limit would stop all motion
    return float((2 / 3 * rooms[limited] / swings[limited]).min(initial=1))


def _scattered(count: int) -> Vector:
    """Multiples of the golden ratio spread evenly, with no random generator to change under us."""
    return np.asarray(np.arange(1, count + 1) * 0.618 % 1)
