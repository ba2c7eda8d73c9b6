"""What is true in a testbed, how its sensors behave, and which of them lie."""

import hashlib
import json
from copy import copy
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from pathlib import Path

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr

from truemean import paper
from truemean.arrays import Vector
from truemean.errors import InputError
from truemean.files import problem_file
from truemean.files.matrices import write_matrix
from truemean.problem import Problem
from worker_service.simulation import Plan

TRUTH_FILE, FLEET_FILE = "truth.csv", "fleet.json"


@dataclass(frozen=True, eq=False)
class Scenario:
    """A problem acted out by simulated sensors.

    Attributes:
        truth: The true mean of each unknown.
        noise: The standard deviation of a reading. None: the problem's sigma, or else 1.
        rate: Readings a second from the average sensor.
        rate_spread: The last sensor is this many times as fast as the first.
        fleet: Whether one process hosts all the sensors.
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

    @cached_property
    def plans(self) -> dict[str, Plan]:
        """What each sensor does."""
        problem = self.problem
        means = problem.design @ self.truth
        noises = np.nan_to_num(problem.sigma, nan=1.0)
        speeds = np.linspace(1, self.rate_spread, len(means))
        rates = speeds / speeds.mean() * self.rate
        plans = {
            name: Plan(
                # Rounded, so that generated files are readable and the same on every machine.
                mean=float(f"{means[row]:.14g}"),
                noise=float(noises[row]) if self.noise is None else self.noise,
                rate=float(f"{rates[row]:.4g}"),
            )
            for row, name in enumerate(problem.sensors)
        }
        for name in self.liars:
            plans[name] = replace(
                plans[name],
                attack=self.attack,
                attack_size=self.attack_size,
                attack_delay=self.attack_delay,
            )
        return plans

    @cached_property
    def fleet_plan(self) -> str:
        """The file that `truemean worker --fleet` reads."""
        return json.dumps({name: _settings(plan) for name, plan in self.plans.items()}, indent=1)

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
        liars = self.liars or last_sensors(problem, 1)
        usual = replace(self, liars=liars, attack="offset", attack_size=None, attack_delay=None)
        in_rounds, noisy = copy(problem), copy(problem)
        in_rounds.mode = "sync"
        noisy.sigma = np.where(np.isnan(problem.sigma), np.nan, 100.0)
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
                "One more sensor lies than max_liars allows.",
                # Equal offsets on the paper's p6 and p7 would pass for one lie, told by another.
                replace(usual, attack="scale", liars=last_sensors(problem, problem.max_liars + 1)),
            ),
        }


def last_sensors(problem: Problem, count: int) -> tuple[str, ...]:
    """Those that lie unless others are chosen."""
    return problem.sensors[len(problem.sensors) - count :]


def usual_truth(problem: Problem) -> Vector:
    """The paper's mean for its network; else fixed values that suit `bounds` or `valid`."""
    design, papers = problem.design, paper.network().design
    if design.shape == papers.shape and not (design != papers).nnz:
        return paper.MEAN
    low, high = problem.bounds.T
    limited = np.flatnonzero(np.isfinite(problem.valid).all(axis=1))
    if limited.size:
        midway = lsqr(design[limited], problem.valid[limited].mean(axis=1))[0]
        return np.asarray(np.clip(np.round(midway, 6), low, high))
    low = np.where(np.isfinite(low), low, np.minimum(high - 20, 0))
    high = np.where(np.isfinite(high), high, np.maximum(low, 0) + 20)
    # Multiples of the golden ratio spread evenly, with no random generator to change under us.
    scattered = np.arange(1, len(low) + 1) * 0.618 % 1
    return np.asarray(low + (high - low) * np.round(0.25 + scattered / 2, 3))


def require_valid(scenario: Scenario) -> None:
    """Refuse a truth under which the server would turn away an honest sensor's readings."""
    for row, (name, plan) in enumerate(scenario.plans.items()):
        if not scenario.problem.accepts(row, np.array([plan.mean])).all():
            raise InputError(
                f"Sensor {name!r} would read about {plan.mean:g}, outside its valid range. "
                "Choose a --truth that suits it."
            )


def _settings(plan: Plan) -> dict[str, object]:
    return {key: value for key, value in asdict(plan).items() if value is not None}
