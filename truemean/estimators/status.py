"""Why an estimate falls short of "ok", in a sentence."""

from collections.abc import Sequence
from itertools import compress
from typing import TypeAlias

import numpy as np

from truemean.arrays import Mask
from truemean.errors import listing
from truemean.estimate import Status, Values
from truemean.problem import Problem

Shortfall: TypeAlias = tuple[Status, str]


def incomplete(problem: Problem, heard: Mask, unknowns: Values) -> Shortfall | None:
    """Whether some unknown has no value, or no protection."""
    if not heard.any():
        return "waiting", "No sensor has been heard from."
    missing = np.isnan(unknowns.value)
    exposed = np.zeros_like(missing) if unknowns.protected is None else ~unknowns.protected
    faults = []
    if missing.any():
        faults.append(f"do not determine {_listed(unknowns.names, missing)}")
    if (exposed & ~missing).any():
        names = _listed(unknowns.names, exposed & ~missing)
        faults.append(f"are not proven to protect {names} against {_liars(problem)}")
    if not faults:
        return None
    if heard.all():
        return "degraded", f"The sensors {', and '.join(faults)}."
    return "waiting" if missing.all() else "degraded", (
        f"The sensors heard from {', and '.join(faults)}; "
        f"there is nothing from {_listed(problem.sensors, ~heard)}."
    )


def unbounded(problem: Problem, unknowns: Values) -> Shortfall | None:
    """Whether some unknown is left without an interval."""
    if not (bare := np.isnan(unknowns.low)).any():
        return None
    return "degraded", (
        f"No interval could be proven for {_listed(unknowns.names, bare)} "
        f"against {_liars(problem)}."
    )


def noise_unknown() -> Shortfall:
    """There are too few readings to tell noise from a lie."""
    return "waiting", "There are too few readings to learn the noise; send more, or set sigma."


def inconsistent(problem: Problem, furthest: Sequence[str]) -> Shortfall:
    """No m sensors explain the disagreement."""
    return "inconsistent", (
        f"The sensors disagree by more than noise, tolerance and {_liars(problem)} can explain; "
        f"furthest from the l1 fit: {listing(furthest)}."
    )


def _listed(names: Sequence[str], chosen: Mask) -> str:
    return listing(list(compress(names, chosen)))


def _liars(problem: Problem) -> str:
    return "1 liar" if problem.max_liars == 1 else f"{problem.max_liars} liars"
