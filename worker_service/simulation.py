"""Simulated sensors, honest or not, one at a time or a fleet of them."""

import heapq
import math
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from truemean import attacks
from truemean.arrays import Vector
from truemean.attacks import Intelligence
from truemean.errors import InputError
from worker_service.sources import For, Readings, Source
from worker_service.timetable import read_faults, read_waves

_FASTEST = 1e9
_MOST_GATHER_SECONDS = 0.05


@dataclass(frozen=True)
class Plan:
    """What a simulated sensor does: Gaussian readings, at the times of a Poisson process.

    Attributes:
        mean: The true value of the sensor's row.
        noise: The standard deviation of one reading.
        rate: Readings a second, on average.
        count: Stop after this many.
        attack: A name from `truemean.attacks.ATTACKS`; its size and delay have defaults there.
        waves: What is added to the mean as Unix time passes, as `timetable` writes it.
        faults: The faults that come and go with Unix time, likewise.
    """

    mean: float
    noise: float = 1.0
    rate: float = 10.0
    seed: int | None = None
    count: int | None = None
    attack: str | None = None
    attack_size: float | None = None
    attack_delay: float | None = None
    waves: str | None = None
    faults: str | None = None

    def __post_init__(self) -> None:
        for name in ("mean", "noise", "rate", "seed", "count", "attack_size", "attack_delay"):
            value = getattr(self, name)
            if value is None and name not in ("mean", "noise", "rate"):
                continue
            whole = name in ("seed", "count")
            if not isinstance(value, int if whole else int | float) or not abs(value) < 1e300:
                kind = "a whole" if whole else "a finite"
                raise InputError(f"{name} must be {kind} number, not {value!r}.")
            if value < 0 and name not in ("mean", "attack_size"):
                raise InputError(f"{name} must be zero or more, not {value!r}.")
        if not 0 < self.rate <= _FASTEST:
            raise InputError(f"rate must be above zero and at most 1e9, not {self.rate!r}.")
        if self.lie() is None and (self.attack_size, self.attack_delay) != (None, None):
            raise InputError("An attack's size or delay needs an attack.")
        read_waves(self.waves)
        read_faults(self.faults)

    def lie(self) -> attacks.Attack | None:
        """The attack, with its settings."""
        if self.attack is None:
            return None
        return attacks.named(str(self.attack), self.attack_size, self.attack_delay)


class Simulation:
    """One sensor acting out its plan. A seed fixes its readings, however they are collected.

    Attributes:
        due: When the next reading is taken, in seconds from the start; infinite after the last.
        intelligence: What an informed attack knows; a spy keeps it fresh.
    """

    def __init__(self, plan: Plan) -> None:
        self.attack = plan.lie()
        self.intelligence: Intelligence | None = None
        self._plan = plan
        self._waves, self._faults = read_waves(plan.waves), read_faults(plan.faults)
        self._gaps, self._noise, self._lies = np.random.default_rng(plan.seed).spawn(3)
        self._undrawn = math.inf if plan.count is None else plan.count
        self._honest_time = 0.0
        self._times: Vector
        self._honest: Vector
        self._draw()

    @property
    def due(self) -> float:
        return float(self._times[0]) if len(self._times) else math.inf

    def take(self, elapsed: float, now: float = 0.0) -> Vector:
        """Readings that are due by now; call again while `due` has passed.

        Waves and faults go by `now`, the Unix time. Even overdue readings are of that moment,
        since it is the one that they will be dated to.
        """
        count = self._times.searchsorted(elapsed, side="right")
        times, self._times = self._times[:count], self._times[count:]
        values, self._honest = self._honest[:count], self._honest[count:]
        if not len(self._times):
            self._draw()
        values = self._with_faults(values + self._swing(now), now)
        if self.attack is not None:
            values = self.attack(values, times, self._lies, self.intelligence)
        return values[~np.isnan(values)]

    def _swing(self, time: float) -> float:
        return sum(wave.at(time) for wave in self._waves)

    def _with_faults(self, values: Vector, now: float) -> Vector:
        for fault in self._faults:
            if (began := fault.began(now)) is None:
                continue
            match fault.kind:
                case "offset":
                    values = values + fault.size
                case "noisy":
                    values = values + fault.size * self._lies.standard_normal(len(values))
                case "stuck":
                    values = np.full_like(values, self._plan.mean + self._swing(began))
                case "silent":
                    values = np.full_like(values, np.nan)
        return values

    def _draw(self) -> None:
        """Draw about a second's readings ahead."""
        plan, attack = self._plan, self.attack
        rate = plan.rate * (attack.rate if attack else 1)
        count = int(min(max(rate, 64), 2048, self._undrawn))
        self._undrawn -= count
        self._honest = self._noise.normal(plan.mean, plan.noise, count)
        times = self._honest_time + self._gaps.exponential(1 / plan.rate, count).cumsum()
        self._honest_time = times.max(initial=0)
        if attack:
            hurried = attack.delay + (times - attack.delay) / attack.rate
            times = np.where(times < attack.delay, times, hurried)
        self._times = times


def perform(simulations: Sequence[Simulation]) -> Iterator[tuple[int, Vector]]:
    """Run simulations in real time, yielding the index of one and its latest readings."""
    start = time.monotonic()
    # To wake costs more than a reading, so a fast sensor's are gathered, and so are a crowd's.
    gather = min(0.001 * len(simulations), _MOST_GATHER_SECONDS)
    agenda = sorted((simulation.due, index) for index, simulation in enumerate(simulations))
    while agenda[0][0] < math.inf:
        due, index = agenda[0]
        if (early := start + due - time.monotonic()) > 0:
            time.sleep(min(early + gather, 60))
        yield index, simulations[index].take(time.monotonic() - start, time.time())
        heapq.heapreplace(agenda, (simulations[index].due, index))


class Simulated(Source):
    """Simulations as a worker's source, one for each of its readers."""

    name = "the simulation"

    def __init__(self, simulation: Simulation, *more: Simulation) -> None:
        self._simulations = simulation, *more

    def read(self) -> Iterator[Readings]:
        shared = len(self._simulations) > 1
        for reader, values in perform(self._simulations):
            yield [For(reader, values.tolist())] if shared else values.tolist()
