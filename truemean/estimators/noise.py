"""How far each sensor's mean may be from its long-run value, judged from its own series alone."""

from dataclasses import dataclass

import numpy as np

from truemean.arrays import Mask, Matrix, Vector
from truemean.statistics import Records

_FEWEST_BLOCKS = 8  # to see a pattern among them
_LEAST_FREEDOM = 4.0
_UNSEEN = 0.5  # set from real round-trip times
_ABRUPT = 0.02  # a jump leaves less than this share of the blocks' scatter unexplained


@dataclass(frozen=True, eq=False)
class Noise:
    """For each sensor, what its readings say of their noise.

    Attributes:
        readings: How many equally weighted readings its mean is worth.
        variance: Of one reading; 0 if it has sent only one value.
        inflation: The variance of the mean, over what independent readings would give.
        freedom: The degrees of freedom behind the inflation; infinite if there is none.
        rounding: The standing offset that quantisation may cause.
        settled_error: If the series jumped once and stayed, the standard error without that jump.
            Else NaN.
    """

    readings: Vector
    variance: Vector
    inflation: Vector
    freedom: Vector
    rounding: Vector
    settled_error: Vector


def noise_of(records: Records) -> Noise:
    """Read the noise off the records of sensors that have each sent something."""
    weight = records["weight"]
    readings = np.maximum(weight**2 / records["weight_squared"], 1)
    varied = np.isfinite(records["step"]) & (readings > 1.01)
    variance = _ratio(records["scatter"] * readings * varied, weight * (readings - 1))

    shares = records["block_weight"] / weight[:, None]
    pulls = records["block_sum"] / weight[:, None] - shares * records["mean"][:, None]
    blocks = np.count_nonzero(shares, axis=1)
    scatter = np.einsum("ij,ij->i", pulls, pulls)
    correlation = _ratio(np.einsum("ij,ij->i", pulls[:, 1:], pulls[:, :-1]), scatter)
    batched = _ratio(scatter * blocks * readings, (blocks - 1) * variance)
    memory = _memory(correlation, batched, blocks, readings) ** varied
    # Batch means miss the part of a burst that spills into the next block, or is yet to come.
    bursty = np.maximum(batched, 1) + _UNSEEN * np.maximum(batched - 2, 0)
    inflation = np.clip(bursty * memory, 1, readings)
    # Satterthwaite: only the excess over independent noise rests on the few blocks. They count
    # for half, because spikes and shifts leave their means far from normal.
    excess = np.maximum(1 - 1 / inflation, 1e-6)
    freedom = np.maximum(blocks / memory / 2, _LEAST_FREEDOM) / excess**2

    settled_error = np.full(len(records), np.nan)
    shifted = varied & (blocks >= _FEWEST_BLOCKS) & (correlation > 0.2) & (inflation > 1)
    if shifted.any():
        settled_error[shifted] = _settled(shares[shifted], pulls[shifted], records["step"][shifted])
    rounding = _rounding(records, variance, varied)
    return Noise(readings, variance, inflation, freedom, rounding, settled_error)


def _memory(correlation: Vector, batched: Vector, blocks: Vector, readings: Vector) -> Vector:
    """(1+ρ)/(1−ρ), where the block means are themselves clearly correlated, as under AR(1)."""
    clear = (blocks >= _FEWEST_BLOCKS) & (correlation > 2 / np.sqrt(blocks))
    unbiased = np.minimum(correlation + (1 + 3 * correlation) / blocks, 1 - 2 / (blocks + 1))
    # Memory that outlasts a block shows within it too. Where it does not, the correlation is luck.
    expected = np.minimum(readings / blocks, 3) - 1
    confirmed = np.where(expected > 0.5, np.clip(_ratio(batched - 1, expected), 0, 1), 1)
    rho = unbiased * clear * confirmed
    return np.asarray((1 + rho) / (1 - rho))


def _settled(shares: Matrix, pulls: Matrix, grid: Vector) -> Vector:
    """Fit two levels to the block means, leaving out the block where the jump falls."""
    squares = _ratio(pulls**2, shares)
    moments = np.stack([shares > 0, shares, pulls, squares])
    running = np.cumsum(moments, axis=2)
    sides = np.stack([running - moments, running[:, :, -1:] - running], axis=1)
    counts, weights, sums, sums_of_squares = sides
    levels = _ratio(sums, weights)
    within = np.maximum(sums_of_squares - levels * sums, 0).sum(axis=0)
    # A quantised sensor that moves to the next step of its grid has not jumped.
    lasting = (counts >= 2).all(axis=0) & (np.abs(levels[1] - levels[0]) > 3 * grid[:, None])
    least = np.where(lasting, within, np.inf).min(axis=1)
    abrupt = least < _ABRUPT * squares.sum(axis=1)
    return np.where(abrupt, np.sqrt(least / (np.count_nonzero(shares, axis=1) - 3)), np.nan)


def _rounding(records: Records, variance: Vector, varied: Mask) -> Vector:
    """Half a step of the sensor's grid, fading as its noise dithers the rounding away."""
    step = np.where(varied, records["step"], 0)
    rounding = step / 2 * np.maximum(1 - _ratio(3 * variance, step**2), 0)
    if not varied.all():
        rounding[~varied] = _grid(records["last"][~varied]) / 2
    return rounding


_GRIDS = np.sort([*10.0 ** -np.arange(10), 1 / 2, 1 / 4, 1 / 8, 1 / 16])


def _grid(values: Vector) -> Vector:
    """The coarsest usual grid that each value lies on. Zero lies on them all, and tells nothing."""
    steps = np.abs(values[:, None]) / _GRIDS
    on_grid = (np.abs(steps - np.round(steps)) < 1e-6) & (steps > 0.5)
    return np.asarray((on_grid * _GRIDS).max(axis=1))


def _ratio(above: Matrix, below: Matrix) -> Matrix:
    """The quotient, or 0 where there is nothing to divide by."""
    return np.asarray(np.divide(above, below, out=np.zeros(above.shape), where=below > 1e-200))
