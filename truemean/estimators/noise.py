"""How far each sensor's mean may be from its long-run value, judged from its own series alone."""

from dataclasses import dataclass

import numpy as np

from truemean.arrays import Mask, Matrix, Vector
from truemean.statistics import Records
from truemean.windows.table import quantile

FEWEST_BLOCKS = 8  # to see a pattern among them
MEDIAN_SQUARE = 0.455  # of a standard normal variable
SKEW_ALARM = 0.05  # the chance of two standard errors
_LEAST_FREEDOM = 4.0
UNSEEN_EVENTS = 3.0  # the rule of three: so many may be due although none was seen
_SPIKY = 4.0  # a variance this many times what the median block implies is owed to a few spikes

_GRIDS = np.sort([*10.0 ** -np.arange(10), 1 / 2, 1 / 4, 1 / 8, 1 / 16])


@dataclass(frozen=True, eq=False)
class Noise:
    """For each sensor, what its readings say of their noise.

    Attributes:
        readings: How many equally weighted readings its mean is worth.
        variance: Of one reading; 0 if it has sent only one value.
        inflation: The variance of the mean, over what independent readings would give.
        freedom: The degrees of freedom behind the inflation; huge if there is none.
        calm: The most that `variance × inflation` can be without rare spikes; else infinite.
        skewed: Whether its blocks are more lopsided than normal ones are, but for a `SKEW_ALARM`.
    """

    readings: Vector
    variance: Vector
    inflation: Vector
    freedom: Vector
    calm: Vector
    skewed: Mask


def noise_of(records: Records) -> Noise:
    """Read the noise off the records of sensors that have each sent something."""
    weight = records["weight"]
    readings = np.maximum(weight**2 / records["weight_squared"], 1)
    varied = np.isfinite(records["step"]) & (readings > 1.01)
    variance = ratio(records["scatter"] * readings * varied, weight * (readings - 1))

    shares = records["block_weight"] / weight[:, None]
    pulls = records["block_sum"] / weight[:, None] - shares * records["mean"][:, None]
    blocks = np.count_nonzero(shares, axis=1)
    scatter = np.einsum("ij,ij->i", pulls, pulls)
    batched = ratio(scatter * blocks * readings, (blocks - 1) * variance)
    # Memory that outlasts a block shows within it too. Where it does not, the correlation is luck.
    expected = np.minimum(readings / blocks, 3) - 1
    confirmed = np.where(expected > 0.5, np.clip(ratio(batched - 1, expected), 0, 1), 1)
    lasting = memory(pulls, blocks, confirmed * varied)
    # Chance seldom doubles the blocks' variance. Beyond that there are bursts, and as many of
    # those are cut in two by a block's edge as not, which hides half of their variance.
    bursty = np.maximum(batched, 1) + np.maximum(batched - 2, 0) / 2
    inflation = np.clip(bursty * lasting, 1, readings)
    # Satterthwaite: only the excess over independent noise rests on the few blocks.
    excess = np.maximum(1 - 1 / inflation, 1e-6)
    freedom = block_freedom(blocks, lasting) / excess**2

    means = np.where(shares > 0, ratio(pulls, shares), np.nan)
    typical = quantile((means - quantile(means, 0.5)[:, None]) ** 2 * shares, 0.5)
    calm = _SPIKY * typical / MEDIAN_SQUARE * readings * lasting
    known = (blocks >= FEWEST_BLOCKS) & (calm > 0)
    # The skewness of k normal values has a variance of 6/k at most.
    scores = ratio(pulls, np.sqrt(scatter)[:, None])
    cubes = np.einsum("ij,ij,ij->i", scores, scores, scores)
    skewed = (blocks >= FEWEST_BLOCKS) & (np.abs(cubes) * blocks > 2 * np.sqrt(6))
    return Noise(readings, variance, inflation, freedom, np.where(known, calm, np.inf), skewed)


def memory(pulls: Matrix, blocks: Vector, trust: Vector | float = 1.0) -> Vector:
    """(1+ρ)/(1−ρ): how much a clear correlation between blocks adds to their mean's variance.

    Args:
        pulls: For each series and block, the block's share times its distance from the mean.
    """
    lagged = np.einsum("ij,ij->i", pulls[:, 1:], pulls[:, :-1])
    correlation = ratio(lagged, np.einsum("ij,ij->i", pulls, pulls))
    clear = (blocks >= FEWEST_BLOCKS) & (correlation * np.sqrt(blocks) > 2)
    # Kendall's correction for a short series, up to where all the blocks count as one.
    unbiased = correlation + (1 + 3 * correlation) / np.maximum(blocks, 1)
    rho = np.minimum(unbiased, 1 - 2 / (blocks + 1)) * clear * trust
    return np.asarray((1 + rho) / (1 - rho))


def block_freedom(blocks: Vector, lasting: Vector) -> Vector:
    """Blocks count for half, because spikes and shifts leave their means far from normal."""
    return np.asarray(np.maximum(blocks / lasting / 2, _LEAST_FREEDOM))


def shown_step(seen: Vector, held: Mask) -> Vector:
    """Each sensor's least change, where that is its step; else 0.

    A `held` sensor may only ever have been on and off, so its changes do not show its step.
    """
    return np.where(np.isfinite(seen) & ~held, seen, 0)


def step_of(seen: Vector, values: Vector, held: Mask) -> Vector:
    """Each sensor's step: as its changes show it, or else by its value's digits."""
    step = seen.copy()
    if (unknown := shown_step(seen, held) == 0).any():
        steps = np.abs(values[unknown, None]) / _GRIDS
        on_grid = (np.abs(steps - np.round(steps)) < 1e-6) & ((steps > 0.5) | (steps == 0))
        step[unknown] = np.minimum(step[unknown], (on_grid * _GRIDS).max(axis=1))
    return step


def rounding(step: Vector, variance: Vector) -> Vector:
    """The offset that quantisation may cause: half a step, fading as noise dithers it away.

    Two neighbouring values alone give a variance of step²/4 at most; a third shows real noise.
    """
    return np.asarray(step / 2 * np.maximum(1 - ratio(3 * variance, step**2), 0))


def ratio(above: Matrix, below: Matrix) -> Matrix:
    """The quotient, or 0 where there is nothing to divide by."""
    if (there := np.asarray(below > 1e-200)).all():
        return np.asarray(above / below)
    out = np.zeros(np.broadcast(above, below).shape)
    return np.asarray(np.divide(above, below, out=out, where=there))
