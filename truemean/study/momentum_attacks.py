"""Attacks that know the honest sensors' momenta, which no worker of a real service can.

Each takes those momenta, of shape (runs, honest, d), to the vector it would like to send,
(runs, d). A liar sends only a number, so it gets the multiple of its row that is nearest.
"""

from collections.abc import Callable
from typing import TypeAlias

from truemean.arrays import Matrix

MomentumAttack: TypeAlias = Callable[[Matrix], Matrix]

MOMENTUM_ATTACKS: dict[str, MomentumAttack] = {}


def momentum_attack(function: MomentumAttack) -> MomentumAttack:
    """Enter a function in the table of attacks, under its name."""
    MOMENTUM_ATTACKS[function.__name__.replace("_", "-")] = function
    return function


@momentum_attack
def baruch(honest: Matrix) -> Matrix:
    """The paper's attack: one standard deviation above the mean, in each coordinate."""
    wanted: Matrix = honest.mean(axis=1) + honest.std(axis=1)
    return wanted


@momentum_attack
def alie(honest: Matrix) -> Matrix:
    """A little is enough (Baruch et al., 2019): here 1.5 standard deviations below the mean."""
    wanted: Matrix = honest.mean(axis=1) - 1.5 * honest.std(axis=1)
    return wanted


@momentum_attack
def ipm(honest: Matrix) -> Matrix:
    """Inner-product manipulation (Xie et al., 2020): here twice the mean, reversed."""
    wanted: Matrix = -2 * honest.mean(axis=1)
    return wanted


@momentum_attack
def mimic(honest: Matrix) -> Matrix:
    """Copy one honest sensor, so that it counts twice (Karimireddy et al., 2022)."""
    return honest[:, 0]
