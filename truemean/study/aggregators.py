"""The robust aggregators that the paper compares itself with.

An aggregator takes vectors of shape (runs, n, d), at most `liars` of the n being bad, to (runs, d).
"""

from collections.abc import Callable
from typing import TypeAlias

import numpy as np

from truemean.arrays import Matrix

Aggregator: TypeAlias = Callable[[Matrix, int], Matrix]

AGGREGATORS: dict[str, Aggregator] = {}

SETTLED = 1e-3  # a step this short, beside the median distance to the vectors, is the last
WEISZFELD_STEPS = 400  # at most; each halves the pull of one lie among three vectors
SMOOTHING = 1e-6


def aggregator(function: Aggregator) -> Aggregator:
    """Enter a function in the study under its name: plain, bucketed and buffered."""
    AGGREGATORS[function.__name__.replace("_", "-")] = function
    return function


@aggregator
def krum(vectors: Matrix, liars: int) -> Matrix:
    """The vector closest to its n − f − 2 nearest others, or to one (Blanchard et al., 2017)."""
    neighbours = max(vectors.shape[1] - liars - 2, 1)
    gaps = vectors[:, :, None] - vectors[:, None]
    nearest = np.sort(np.vecdot(gaps, gaps))[..., 1 : 1 + neighbours]
    winners: Matrix = vectors[np.arange(len(vectors)), nearest.sum(axis=-1).argmin(axis=-1)]
    return winners


@aggregator
def cm(vectors: Matrix, liars: int) -> Matrix:
    """The median of each coordinate (Yin et al., 2018)."""
    return ctm(vectors, vectors.shape[1])


@aggregator
def ctm(vectors: Matrix, liars: int) -> Matrix:
    """The mean of each coordinate without its f least and f greatest (Xie et al., 2019)."""
    count = vectors.shape[1]
    trim = min(liars, (count - 1) // 2)
    total = np.sort(vectors, axis=1)[:, trim : count - trim].sum(axis=1)
    return np.asarray(total / (count - 2 * trim))


@aggregator
def rfa(vectors: Matrix, liars: int) -> Matrix:
    """The geometric median, by smoothed Weiszfeld steps from the mean (Pillutla et al., 2022)."""
    centre: Matrix = vectors.mean(axis=1)
    going, middle = np.ones((len(vectors), 1), dtype=bool), (vectors.shape[1] - 1) // 2
    for _ in range(WEISZFELD_STEPS):
        gaps = vectors - centre[:, None]
        distances = np.maximum(np.sqrt(np.vecdot(gaps, gaps)), SMOOTHING)
        step = _mean(gaps, 1 / distances) * going
        centre = centre + step
        going[:, 0] = np.vecdot(step, step) > (SETTLED * np.sort(distances)[:, middle]) ** 2
        if not going.any():
            break
    return centre


@aggregator
def rage(vectors: Matrix, liars: int) -> Matrix:
    """A spectral filter after Data and Diggavi (2021), in a variant that needs no variance bound.

    While more than n − 2f of the weight is left, scale each weight by 1 − τᵢ/max τ, where τᵢ is the
    squared deviation along the top eigenvector. Returns the mean with the least top eigenvalue.
    That is the filter published as CAF.
    """
    runs, count, _ = vectors.shape
    weights, least = np.ones((runs, count)), np.full(runs, np.inf)
    best: Matrix = vectors.mean(axis=1)
    for _ in range(2 * liars):  # each pass takes at least one whole vector's weight
        going = weights.sum(axis=1) > max(count - 2 * liars, 0)
        if not going.any():
            break
        weights[~going] = 1
        mean = _mean(vectors, weights)
        gaps = vectors - mean[:, None]
        shares = weights / weights.sum(axis=1, keepdims=True)
        spreads, directions = np.linalg.eigh((gaps * shares[..., None]).mT @ gaps)
        better = going & (spreads[:, -1] < least)
        best[better], least[better] = mean[better], spreads[better, -1]
        tau = np.vecdot(gaps, directions[:, None, :, -1]) ** 2 * (weights > 0)
        weights *= going[:, None] * (1 - tau / (tau.max(axis=1, keepdims=True) + 1e-300))
    return best


def bucket_means(vectors: Matrix, size: int, rng: np.random.Generator) -> Matrix:
    """Shuffle, then average groups of at most `size` (Karimireddy et al., 2022)."""
    runs, count, _ = vectors.shape
    shuffled = vectors[np.arange(runs)[:, None], rng.random((runs, count)).argsort()]
    starts = np.arange(0, count, size)
    totals = np.add.reduceat(shuffled, starts, axis=1)
    return np.asarray(totals / np.minimum(count - starts, size)[:, None])


def _mean(vectors: Matrix, weights: Matrix) -> Matrix:
    return np.asarray((weights[:, None] @ vectors)[:, 0] / weights.sum(axis=1, keepdims=True))
