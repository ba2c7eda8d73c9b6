"""Why an estimate falls short of "ok", in a sentence."""

from collections.abc import Sequence
from itertools import compress
from typing import TypeAlias

import numpy as np

from truemean.arrays import Mask
from truemean.errors import listing
from truemean.estimate import Status, Values
from truemean.estimators.scope import Scope
from truemean.problem import Problem

Shortfall: TypeAlias = tuple[Status, str]


def incomplete(scope: Scope, unknowns: Values, aside: Sequence[str] = ()) -> Shortfall | None:
    """Whether some unknown has no value or no protection, without the sensors set `aside`."""
    problem = scope.problem
    if not scope.heard.any():
        return "waiting", "No sensor has been heard from."
    missing = np.isnan(unknowns.value)
    exposed = np.zeros_like(missing) if unknowns.protected is None else ~unknowns.protected
    faults = []
    if missing.any():
        faults.append(f"do not determine {_listed(unknowns.names, missing)}")
    if (exposed & ~missing).any():
        names = _listed(unknowns.names, exposed & ~missing)
        faults.append(f"are not proven to protect {names} against {liars(problem)}")
    if not faults:
        return None
    who = f"Without {listing(aside)}, the sensors" if aside else "The sensors"
    if not (absent := ~scope.heard & ~problem.is_law).any():
        return "degraded", f"{who} {', and '.join(faults)}."
    return "waiting" if missing.all() else "degraded", (
        f"{who} heard from {', and '.join(faults)}; "
        f"there is nothing from {_listed(problem.sensors, absent)}."
    )


def unbounded(problem: Problem, unknowns: Values) -> Shortfall | None:
    """Whether some unknown is left without an interval."""
    if not (bare := np.isnan(unknowns.low)).any():
        return None
    return "degraded", (
        f"No interval could be proven for {_listed(unknowns.names, bare)} against {liars(problem)}."
    )


def unlearned(problem: Problem) -> Shortfall:
    """There is too little to tell noise, or an honest offset, from a lie."""
    if problem.learns_tolerance.any():
        return "waiting", (
            "There are too few readings or sensors to learn the noise and the tolerance; "
            "send more, or set sigma and tolerance."
        )
    return "waiting", "There are too few readings to learn the noise; send more, or set sigma."


def inconsistent(problem: Problem, blamed: Sequence[str], tolerance: float | None) -> Shortfall:
    """No m sensors explain the disagreement, though `blamed` or this tolerance would."""
    budget = liars(problem)
    if problem.max_faults > problem.max_liars:
        budget = f"{problem.max_faults} faults"
    sentences = [f"The sensors disagree by more than noise, tolerance and {budget} can explain."]
    if blamed:
        sentences.append(
            f"They agree without {listing(blamed)}; if sensors break independently, "
            f"set max_faults to {len(blamed)} or more."
        )
    if tolerance is not None:
        sentences.append(
            f"If honest sensors have standing offsets, a tolerance of {tolerance:g} would do, "
            'or set it to "learn".'
        )
    return "inconsistent", " ".join(sentences)


def liars(problem: Problem) -> str:
    """Such as "1 liar" or "2 lying hosts"."""
    kind = "lying host" if any(problem.hosts) else "liar"
    return f"{problem.max_liars} {kind}{'s' * (problem.max_liars != 1)}"


def _listed(names: Sequence[str], chosen: Mask) -> str:
    return listing(list(compress(names, chosen)))
