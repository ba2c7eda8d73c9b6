"""Which sensors count, and what each of them claims."""

from dataclasses import dataclass

from truemean.arrays import Mask, Vector
from truemean.statistics import Statistics

HALF_LIVES_HEARD = 4


def heard_from(statistics: Statistics, now: float) -> Mask:
    """The sensors that have sent something, and under a half-life, not too long ago."""
    heard: Mask = statistics.records["count"] > 0
    if statistics.half_life is None:
        return heard
    recent: Mask = now - statistics.records["newest"] <= HALF_LIVES_HEARD * statistics.half_life
    return heard & recent


@dataclass(frozen=True, eq=False)
class Evidence:
    """The mean of each sensor heard from, and how far off it could honestly be.

    Random errors add in quadrature, which is conservative for Student's t (Banerjee, 1961).
    Offsets add up.

    Attributes:
        margin: The random error, at the level of the intervals.
        strict: The random error, at the level of an accusation.
        offset: The standing offset, from tolerance and quantisation.
        scale: What to divide the row by in a fit. Any would be sound; this one is efficient.
        plausible: The share of `strict` within which a set of liars counts towards the intervals.
    """

    means: Vector
    margin: Vector
    strict: Vector
    offset: Vector
    scale: Vector
    plausible: float
