"""What is true in a testbed, how its sensors behave, and which of them lie."""

import hashlib
import json
from copy import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import sparse

from truemean.arrays import Vector
from truemean.errors import InputError
from truemean.files import problem_file
from truemean.files.matrices import write_matrix
from truemean.problem import Problem
from truemean_cli.testbed.truth import Motion
from worker_service.simulation import Plan
from worker_service.timetable import KINDS, Fault, written

TRUTH_FILE, FLEET_FILE = "truth.csv", "fleet.json"

# For a truth that moves.
_WINDOW, _NOISE = 2.0, 0.2
_FAULTY, _CLEAN = 12, 10  # windows in a fault, and in the gap before the next
_FAULT_SIZES = {"offset": 10, "noisy": 20}  # in standard deviations of an honest reading


class Spell(NamedTuple):
    """One fault from its start to its end, in Unix time, in the words of an incident."""

    sensor: str
    kind: str
    since: float
    until: float
    size: float


@dataclass(frozen=True, eq=False)
class Scenario:
    """A problem acted out by simulated sensors.

    Attributes:
        truth: The true mean of each unknown; if it moves, the middle of its swings.
        noise: The standard deviation of a reading. None: the problem's sigma, or else 1; or
            else 0.2, if the truth moves.
        rate: Readings a second from the average sensor.
        rate_spread: The last sensor is this many times as fast as the first.
        fleet: Whether one process hosts all the sensors.
        moves: Whether the truth moves. The liars then take turns at faults, and do not attack.
    """

    problem: Problem
    truth: Vector
    noise: float | None
    rate: float
    rate_spread: float
    liars: tuple[str, ...]
    attack: str
    attack_size: float | None
    attack_delay: float | None
    fleet: bool
    moves: bool = False

    @cached_property
    def plans(self) -> dict[str, Plan]:
        """What each sensor does. A law is no sensor."""
        problem, rows = self.problem, np.flatnonzero(~self.problem.is_law)
        means = problem.design @ self.truth
        speeds = np.linspace(1, self.rate_spread, len(rows))
        rates = speeds / speeds.mean() * self.rate
        plans = {
            problem.sensors[row]: Plan(
                # Rounded, so that generated files are readable and the same on every machine.
                mean=float(f"{means[row]:.14g}"),
                noise=float(self._noises[row]),
                rate=float(f"{rate:.4g}"),
            )
            for row, rate in zip(rows, rates, strict=True)
        }
        if self.moves:
            for name, waves in zip(plans, self._motion.waves(problem.design[rows]), strict=True):
                faults = [fault for sensor, fault in self._timetable if sensor == name]
                plans[name] = replace(plans[name], waves=written(waves), faults=written(faults))
            return plans
        for name in self.liars:
            plans[name] = replace(
                plans[name],
                attack=self.attack,
                attack_size=self.attack_size,
                attack_delay=self.attack_delay,
            )
        return plans

    def moving(self, liars: tuple[str, ...]) -> "Scenario":
        """The same network with a truth that moves, while these sensors take turns at faults."""
        problem = copy(self.problem)
        problem.window = problem.window or _WINDOW
        return replace(self, problem=problem, liars=liars, moves=True)

    def true_mean(self, since: float, until: float) -> Vector:
        """The mean of each unknown over a period of Unix time."""
        return self.truth + self._motion.mean(since, until) if self.moves else self.truth

    def faults(self, since: float, until: float) -> list[Spell]:
        """The faults that reach into a period of Unix time, each whole, the earliest first."""
        spells = [
            Spell(sensor, fault.kind, start, end, fault.size)
            for sensor, fault in self._timetable
            for start, end in fault.spells(since, until)
        ]
        return sorted(spells, key=lambda spell: spell.since)

    @cached_property
    def _noises(self) -> Vector:
        if self.noise is not None:
            return np.full(len(self.problem.sensors), float(self.noise))
        return np.nan_to_num(self.problem.sigma, nan=_NOISE if self.moves else 1.0)

    @cached_property
    def _scales(self) -> Vector:
        """What swings and faults are sized by, so that they show even where there is no noise."""
        return np.where(self._noises > 0, self._noises, _NOISE)

    @property
    def _beat(self) -> float:
        """The window that swings and faults are timed in. A shorter one does not hurry them."""
        return max(self.problem.window or 0, _WINDOW)

    @cached_property
    def _motion(self) -> Motion:
        return Motion.about(self.truth, self.problem, self._scales, self._beat)

    @cached_property
    def _timetable(self) -> list[tuple[str, Fault]]:
        """Each kind of fault in turn, dealt to the liars from the last one back."""
        if not (self.moves and self.liars):
            return []
        turns, slot = max(len(KINDS), len(self.liars)), (_FAULTY + _CLEAN) * self._beat
        timetable = []
        for turn, kind, sensor in zip(range(turns), cycle(KINDS), cycle(reversed(self.liars))):
            size = _FAULT_SIZES.get(kind, 0) * float(self._scales[self.problem.row(sensor)])
            fault = Fault(kind, turn * slot, _FAULTY * self._beat, turns * slot, size)
            timetable.append((sensor, fault))
        return timetable

    @cached_property
    def fleet_plan(self) -> str:
        """The file that `truemean worker --fleet` reads."""
        return json.dumps({name: _settings(plan) for name, plan in self.plans.items()}, indent=1)

    @property
    def iteration_flags(self) -> list[str]:
        """The flag that has `truemean serve` run the paper's iteration, where it can."""
        return [] if self.problem.special.any() else ["--algorithm1"]

    def truth_flags(self, folder: str | Path) -> list[str]:
        """The flags that tell `truemean serve` the truth, unless that moves."""
        return [] if self.moves else [f"--truth={folder}/{TRUTH_FILE}"]

    @cached_property
    def fingerprint(self) -> str:
        """Differs between scenarios whose data must not mix."""
        described = json.dumps([self.fleet_plan, self.problem.mode])
        return hashlib.sha256(described.encode()).hexdigest()[:8]

    def save(self, folder: Path) -> None:
        """Write the problem, the truth and, for a fleet, its plan."""
        problem_file.save(self.problem, folder)
        column = sparse.csr_array(self.truth[:, None])
        write_matrix(folder / TRUTH_FILE, column, self.problem.unknowns, ["value"], "unknown")
        if self.fleet:
            (folder / FLEET_FILE).write_text(self.fleet_plan + "\n", encoding="utf-8")

    def worker_flags(self, sensor: str | None, url: str, folder: str | Path) -> list[str]:
        """The flags that make `truemean worker` act one sensor's part or, for None, all parts.

        `url` is the server's, and `folder` is where the worker finds what `save` wrote.
        """
        plans = self.plans.values() if sensor is None else [self.plans[sensor]]
        informed = any(lie.informed for plan in plans if (lie := plan.lie()))
        flags = [f"--http={url}"] if informed else []
        if sensor is None:
            return [f"--fleet={folder}/{FLEET_FILE}", *flags]
        settings = _settings(self.plans[sensor])
        settings = {"sensor": sensor, "simulate": settings.pop("mean"), **settings}
        return [f"--{key.replace('_', '-')}={value}" for key, value in settings.items()] + flags

    def variations(self) -> dict[str, tuple[str, "Scenario"]]:
        """Other attacks and conditions for the same network: a summary and a scenario, by name."""
        problem = self.problem
        liars = self.liars or last_liars(problem, 1)
        usual = replace(self, liars=liars, attack="offset", attack_size=None, attack_delay=None)
        in_rounds, noisy, windowed = copy(problem), copy(problem), copy(problem)
        windowed.window = _WINDOW
        in_rounds.mode = "sync"
        noisy.sigma = np.where(np.isnan(problem.sigma), np.nan, 100.0)
        liar = "host" if any(problem.hosts) else "sensor"
        return {
            "flood": (
                "Each liar sends 100 times as often, and gains nothing by it.",
                replace(usual, attack="flood"),
            ),
            "adaptive": (
                "Each liar reads the server's API, and lies as much as it can without being named.",
                replace(usual, attack="adaptive"),
            ),
            "sleeper": (
                "Each liar earns a good record for 30 seconds, and then turns.",
                replace(usual, attack="sleeper"),
            ),
            "sync": (
                "The iterative estimators step once per round of readings.",
                replace(self, problem=in_rounds),
            ),
            "noisy": (
                "A reading's standard deviation is 100, as in the paper's experiments.",
                replace(self, problem=noisy, noise=100.0),
            ),
            "too-many-liars": (
                f"One more {liar} lies than max_liars allows.",
                # Equal offsets on the paper's p6 and p7 would pass for one lie, told by another.
                replace(usual, attack="scale", liars=last_liars(problem, problem.max_liars + 1)),
            ),
            "moving": (
                "The truth moves, while sensors take turns to be off, stuck, noisy and silent.",
                replace(self, problem=windowed).moving(usual_faulty(problem)),
            ),
        }


def last_liars(problem: Problem, count: int) -> tuple[str, ...]:
    """Those that lie unless others are chosen: the sensors of the last so many hosts."""
    chosen = np.unique(problem.groups[~problem.is_law])[::-1][:count]
    return tuple(problem.sensors[row] for row in np.flatnonzero(np.isin(problem.groups, chosen)))


def usual_faulty(problem: Problem) -> tuple[str, ...]:
    """Those that take turns at faults unless others are chosen: a sensor for each kind."""
    return tuple(problem.sensors[row] for row in np.flatnonzero(~problem.is_law)[-len(KINDS) :])


def require_valid(scenario: Scenario) -> None:
    """Refuse a truth that breaks a law, or under which honest readings would be turned away."""
    problem = scenario.problem
    if np.any(problem.kind == "counter"):
        raise InputError('A testbed simulates no running totals, so no kind may be "counter".')
    values, terms = problem.design @ scenario.truth, abs(problem.design) @ np.abs(scenario.truth)
    for name, value in problem.equals.items():
        row = problem.row(name)
        if abs(values[row] - value) > 1e-6 * terms[row] + 1e-12 * terms.max():
            raise InputError(
                f"The truth breaks the law {name!r}: it gives {values[row]:.9g}, not {value:.9g}."
            )
    for name, plan in scenario.plans.items():
        if not problem.accepts(problem.row(name), np.array([plan.mean])).all():
            raise InputError(
                f"Sensor {name!r} would read about {plan.mean:g}, outside its valid range. "
                "Choose a --truth that suits it."
            )


def _settings(plan: Plan) -> dict[str, object]:
    return {key: value for key, value in asdict(plan).items() if value is not None}
