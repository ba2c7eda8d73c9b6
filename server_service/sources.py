"""The files that a server reads at its start, and again at each reload."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

from truemean.arrays import Vector
from truemean.files import problem_file
from truemean.files.matrices import read_vector
from truemean.kinds.intake import require_plain
from truemean.problem import Problem


class Loaded(NamedTuple):
    """A problem, and the true mean to show beside its estimates, if there is one."""

    problem: Problem
    truth: Vector | None


@dataclass(frozen=True)
class Sources:
    """Where the problem comes from.

    Attributes:
        overrides: The flags that replace keys of the problem file. They hold after a reload too.
        algorithm1: Whether the problem has to suit that estimator.
    """

    problem: Path
    overrides: Mapping[str, Any] = field(default_factory=dict)
    truth: Path | None = None
    algorithm1: bool = False

    @property
    def name(self) -> str:
        """What the state knows the file by. Links are not followed, as a deployment moves them."""
        return str(self.problem.absolute())

    def load(self) -> Loaded:
        """Read and check them all, or raise `InputError`."""
        problem = problem_file.load(self.problem, **self.overrides)
        if self.algorithm1:
            require_plain(problem)
        return Loaded(problem, read_vector(self.truth, problem.unknowns) if self.truth else None)
