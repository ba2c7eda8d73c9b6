"""The arguments that choose a problem and a scenario, which `up` and `deploy` share."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial, wraps
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from truemean import attacks, paper
from truemean.errors import InputError, did_you_mean
from truemean.files import problem_file
from truemean.files.matrices import read_vector
from truemean.problem import Problem
from truemean_cli import options
from truemean_cli.testbed.scenario import Scenario, last_liars, require_valid, usual_faulty
from truemean_cli.testbed.truth import usual_truth

# Readings a second from all the sensors together, unless a rate is given.
TOTAL_RATE = 1400
# With more sensors than this, a process for each would swamp a laptop.
MOST_PROCESSES = 40

_problem = partial(Argument, metavar="[PROBLEM]", show_default="the paper's network")
_simulation = partial(Option, rich_help_panel="Simulation")


@dataclass(frozen=True)
class ProblemFlags:
    """Which problem, and what to change in it."""

    path: Annotated[Path | None, _problem(help="A problem's TOML file, or just its matrix.")] = None
    max_liars: options.MaxLiars = None
    half_life: options.HalfLife = None
    tolerance: options.Tolerance = None
    sigma: options.Sigma = None
    window: options.Window = None
    max_faults: options.MaxFaults = None

    def load(self) -> Problem:
        given = {k: v for k, v in vars(self).items() if v is not None and k != "path"}
        return problem_file.load(self.path, **given) if self.path else paper.network(**given)


@dataclass(frozen=True)
class ScenarioFlags:
    """How the problem's sensors are simulated."""

    truth: Annotated[
        Path | None, _simulation(help="The true means, as rows of unknown,value. Default: made up.")
    ] = None
    noise: Annotated[
        float | None, _simulation(help="A reading's standard deviation. Default: sigma, or 1.")
    ] = None
    rate: Annotated[
        float | None,
        _simulation(help=f"Readings a second per sensor. Default: {TOTAL_RATE:,} between them."),
    ] = None
    rate_spread: Annotated[
        float, _simulation(help="The last sensor is this many times as fast as the first.")
    ] = 4.0
    liar: Annotated[
        list[str] | None,
        _simulation(
            metavar="NAME", help="A lying sensor or host; repeat it. Default: the last max_liars."
        ),
    ] = None
    attack: Annotated[
        str, _simulation(metavar="NAME", help=f"{', '.join(attacks.ATTACKS)}, or none.")
    ] = "offset"
    attack_size: Annotated[float | None, _simulation(help="How hard to lie.")] = None
    attack_delay: Annotated[
        float | None, _simulation(metavar="SECONDS", help="Be honest this long.")
    ] = None
    fleet: Annotated[
        bool | None,
        _simulation(
            "--fleet/--no-fleet",
            help="Host all the sensors in one process, a connection each.",
            show_default=f"above {MOST_PROCESSES} sensors",
        ),
    ] = None

    def scenario(self, problem: Problem) -> Scenario:
        if not 1 <= self.rate_spread < math.inf:
            raise InputError(f"--rate-spread must be 1 or more, not {self.rate_spread:g}.")
        count = len(problem.sensors) - len(problem.equals)
        scenario = Scenario(
            problem,
            truth=read_vector(self.truth, problem.unknowns) if self.truth else usual_truth(problem),
            noise=self.noise,
            rate=TOTAL_RATE / count if self.rate is None else self.rate,
            rate_spread=self.rate_spread,
            liars=self._liars(problem),
            attack=self.attack,
            attack_size=self.attack_size,
            attack_delay=self.attack_delay,
            fleet=count > MOST_PROCESSES if self.fleet is None else self.fleet,
        )
        require_valid(scenario)
        return scenario

    def moving(self, problem: Problem) -> Scenario:
        """The scenario with a truth that moves, and faults in place of the attack."""
        if self.attack not in ("offset", "none") or {self.attack_size, self.attack_delay} != {None}:
            raise InputError("--moving has faults of its own, so it takes no --attack but none.")
        still = self.scenario(problem)
        return still.moving(still.liars if self.liar or not still.liars else usual_faulty(problem))

    def _liars(self, problem: Problem) -> tuple[str, ...]:
        if self.attack == "none":
            if self.liar or (self.attack_size, self.attack_delay) != (None, None):
                raise InputError("--attack none takes no --liar, --attack-size or --attack-delay.")
            return ()
        attacks.named(self.attack)
        rows = sorted({row for name in self.liar or () for row in _rows(problem, name)})
        chosen = tuple(problem.sensors[row] for row in rows)
        return chosen or last_liars(problem, problem.max_liars)


def _rows(problem: Problem, name: str) -> list[int]:
    """The rows of the sensor with this name, or else of the host."""
    if name in problem.equals:
        raise InputError(f"{name!r} is a law, which cannot lie.")
    if name in problem.sensors or not any(problem.hosts):
        return [problem.row(name)]
    if name not in problem.hosts:
        hint = did_you_mean(name, [*problem.sensors, *filter(None, problem.hosts)])
        raise InputError(f"No sensor or host is named {name!r}.{hint}")
    return [row for row, host in enumerate(problem.hosts) if host == name]


def grouped_flags(command: Callable[..., None]) -> Callable[..., None]:
    """Let a command take the classes above, whose fields Typer then sees as its parameters."""
    own = inspect.signature(command).parameters.values()
    groups = {p.name: p.annotation for p in own if p.annotation in (ProblemFlags, ScenarioFlags)}
    spread = [p for group in groups.values() for p in inspect.signature(group).parameters.values()]
    parameters = [p for p in own if p.name not in groups] + spread

    @wraps(command)
    def gathering(**given: Any) -> None:
        for name, group in groups.items():
            given[name] = group(**{field.name: given.pop(field.name) for field in fields(group)})
        command(**given)

    by_keyword = [p.replace(kind=p.KEYWORD_ONLY) for p in parameters]
    vars(gathering)["__signature__"] = inspect.Signature(by_keyword)
    gathering.__annotations__ = {p.name: p.annotation for p in parameters}
    return gathering
