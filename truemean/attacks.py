"""How a sensor may lie. The simulated workers and the study share these.

An attack is one function from a `Situation` to the values to report, element by element, so it
serves a worker's batch and a thousand runs of a study alike. NaN means "send nothing". To add one:

    @attack(size=0.01)
    def drift(s: Situation) -> Vector:
        return s.honest + s.size * s.elapsed
"""

from __future__ import annotations  # or naming np.random would load it into every worker

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TypeAlias

import numpy as np

from truemean.arrays import Matrix, Vector
from truemean.errors import InputError, did_you_mean


@dataclass(frozen=True)
class Intelligence:
    """What a liar has learned from the server. Each field broadcasts against the readings.

    Attributes:
        predicted: The liar's row times the current estimate.
        mean: The mean that the server holds for the liar.
        allowed: The largest residual that the server puts down to noise.
        push: +1 or -1, whichever moves the estimate along the liars' common direction.
    """

    predicted: float | Vector
    mean: float | Vector
    allowed: float | Vector
    push: float | Vector


@dataclass(frozen=True)
class Situation:
    """What an attack works from.

    Attributes:
        honest: What an honest sensor would report, in any shape.
        elapsed: When each is reported: seconds in a worker, steps in a study.
        size: How hard to lie; each attack says in what unit.
        intelligence: None until the server has an estimate.
    """

    honest: Vector
    elapsed: float | Vector
    size: float
    rng: np.random.Generator
    intelligence: Intelligence | None


Lie: TypeAlias = Callable[[Situation], Vector]


@dataclass(frozen=True)
class Attack:
    """A lie with its settings.

    Attributes:
        delay: Be honest until so much time has elapsed.
        rate: Once lying, send this many times as often.
        informed: Whether the lie needs `Intelligence`.
    """

    lie: Lie
    size: float
    delay: float
    rate: float
    informed: bool

    def __call__(
        self,
        honest: Vector,
        elapsed: float | Vector,
        rng: np.random.Generator,
        intelligence: Intelligence | None = None,
    ) -> Vector:
        """The values to report in place of `honest`."""
        lies = self.lie(Situation(honest, elapsed, self.size, rng, intelligence))
        return np.where(elapsed < self.delay, honest, lies)


ATTACKS: dict[str, Attack] = {}


def attack(
    *, size: float = 0.0, delay: float = 0.0, rate: float = 1.0, informed: bool = False
) -> Callable[[Lie], Lie]:
    """Register a lie under its function's name, with its default settings."""

    def register(lie: Lie) -> Lie:
        ATTACKS[lie.__name__.replace("_", "-")] = Attack(lie, size, delay, rate, informed)
        return lie

    return register


def named(name: str, size: float | None = None, delay: float | None = None) -> Attack:
    """The attack of this name, with its default size and delay unless others are given."""
    if name not in ATTACKS:
        hint = did_you_mean(name, ATTACKS) or f" Choose from {', '.join(ATTACKS)}."
        raise InputError(f"No attack is named {name!r}.{hint}")
    usual = ATTACKS[name]
    return replace(
        usual,
        size=usual.size if size is None else size,
        delay=usual.delay if delay is None else delay,
    )


@attack(size=1000)
def offset(s: Situation) -> Vector:
    """Add `size`."""
    return s.honest + s.size


@attack(size=1000)
def scale(s: Situation) -> Vector:
    """Multiply by `size`, like a sensor in the wrong unit."""
    return s.honest * s.size


@attack()
def sign_flip(s: Situation) -> Vector:
    """Negate, like a sensor wired backwards."""
    return -s.honest


@attack(size=85)
def constant(s: Situation) -> Vector:
    """Always say `size`, like a stuck sensor."""
    return np.full_like(s.honest, s.size)


@attack(size=1000)
def noise(s: Situation) -> Vector:
    """Add noise whose standard deviation is `size`."""
    return s.honest + s.size * s.rng.standard_normal(s.honest.shape)


@attack(size=1000, rate=100)
def flood(s: Situation) -> Vector:
    """Add `size`, and send 100 times as often."""
    return offset(s)


@attack()
def silence(s: Situation) -> Vector:
    """Send nothing."""
    return np.full_like(s.honest, np.nan)


@attack(size=1000, delay=30)
def sleeper(s: Situation) -> Vector:
    """Earn a good record, then add `size`."""
    return offset(s)


@attack(size=0.7, informed=True)
def adaptive(s: Situation) -> Vector:
    """Hold its mean `size` times the allowed residual from the estimate, on the liars' side.

    Below 1 it stays unnamed and keeps its weight in the fit. The estimate gives way, and the lie
    follows it. What is allowed shrinks as readings accrue, so it oversteers to drag its mean along.
    """
    known = s.intelligence
    if known is None:
        return s.honest
    target = known.predicted + known.push * s.size * known.allowed
    return s.honest - known.predicted + target + _OVERSTEER * (target - known.mean)


_OVERSTEER = 4


def common_direction(gram: Matrix) -> Vector:
    """The unit direction that the sensors measure least well, given AᵀA.

    It depends on the matrix alone, so liars agree on it without a word between them.
    """
    strengths, directions = np.linalg.eigh(gram)
    measured = strengths > strengths[-1] * len(gram) * np.finfo(float).eps
    weakest: Vector = directions[:, np.argmax(measured)]
    return -weakest if weakest[np.argmax(np.abs(weakest))] < 0 else weakest


def push(rows: Matrix | Vector, direction: Vector) -> Vector:
    """For each row, the sign of a lie that moves the estimate along `direction`."""
    return np.where(rows @ direction < 0, -1.0, 1.0)
