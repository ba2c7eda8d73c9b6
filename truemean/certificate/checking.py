"""`check`: run the stages in order of importance, and write down what they proved."""

import time
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from truemean.arrays import Mask, Sparse, Vector
from truemean.certificate.advice import Cover
from truemean.certificate.budget import TIME_LIMIT, Budget
from truemean.certificate.frame import cleaned
from truemean.certificate.group_shares import GroupShares
from truemean.certificate.groups import any_shared
from truemean.certificate.partial import Split, partial_condition, real_matrix
from truemean.certificate.protection import Survey, moves, survey
from truemean.certificate.reduced import Reduced
from truemean.certificate.report import Advice, Certificate, Partial, Unknown, Witness
from truemean.certificate.share import HALF, Condition, Shares
from truemean.certificate.unknowns import Targets
from truemean.errors import InputError
from truemean.problem import Problem

_EXACT = 1e-6  # bounds this close, relative to their size, are reported as one figure


def check(
    problem: Problem,
    *,
    u: ArrayLike | Sparse | None = None,
    v: ArrayLike | Sparse | None = None,
    candidates: ArrayLike | Sparse | None = None,
    candidate_names: Sequence[str] | None = None,
    time_limit: float = TIME_LIMIT,
    progress: Callable[[str, float], None] | None = None,
    cancelled: Callable[[], bool] | None = None,
    clock: Callable[[], float] = time.monotonic,
) -> Certificate:
    """Say what the problem's matrix can withstand. A host counts as one liar, and a law as none.

    Args:
        u: Also check partial recovery of α, where the unknowns are U·α + V·β.
        v: Default: the orthogonal complement of U.
        candidates: Rows that could be added, in the matrix's columns. Without them, the advice
            is which sensors to duplicate.
        candidate_names: Default: c1, c2, ...
        time_limit: Seconds, after which bounds stand in for whatever is not yet exact.
        progress: Called often with the stage's name and the fraction of the time limit used.
        cancelled: Asked often. Once it is true, the check returns what it has, in about a second.
    """
    budget = Budget(time_limit, clock, progress, cancelled)
    if u is None and v is not None:
        raise InputError("V was given without U.")
    split = None if u is None else Split(len(problem.unknowns), u, v)
    pool = None if candidates is None else _pool(problem, candidates, candidate_names)
    reduced = Reduced(problem)
    liars, width, count = problem.max_liars, reduced.design.shape[1], len(problem.unknowns)

    targets = Targets(reduced)
    with budget.stage("Protected unknowns", 1):
        found = targets.survey(stop=budget.spent)
    kind = GroupShares if any_shared(reduced.groups) else Shares
    shares = kind(reduced.design, reduced.groups, liars, budget)
    with budget.stage("Recovery condition", 0.6 if found.undecided.any() else 0.8):
        shares.prepare(found.rank, found.cuts)
        if found.rank == width:
            shares.list_rays()
            shares.decide(liars)
    condition, witness = _verdict(reduced, found, shares)
    if condition != "holds" and found.undecided.any():
        with budget.stage("Protected unknowns", 0.7):
            found |= targets.survey(effort=time_limit, stop=budget.spent)
        condition, witness = _verdict(reduced, found, shares)
    unknowns = targets.verdicts(found, all_protected=condition == "holds")

    partial = None if split is None else _partial(reduced, split, shares)
    advice = _advice(reduced, pool, targets.rows, unknowns, found.determined, budget)
    bounds = _figures(problem, shares, condition) if found.rank in (width, None) else {}
    exact = {name: low for name, (low, high) in bounds.items() if high - low <= _EXACT * high}
    blind = (np.diff(problem.design.indptr) == 0) & ~problem.is_law
    return Certificate(
        rank=None if found.rank is None else found.rank + reduced.settled,
        max_liars=liars,
        condition=condition,
        share=exact.get("share"),
        eta=exact.get("eta"),
        K=exact.get("K"),
        largest_m=int(exact["largest_m"]) if "largest_m" in exact else None,
        bounds={name: pair for name, pair in bounds.items() if name not in exact},
        witness=witness,
        unknowns=unknowns[:count],
        expanded=unknowns[count:] or None,
        partial=partial,
        advice=advice,
        blind_sensors=np.array(problem.sensors)[blind].tolist(),
        counts_hosts=any(problem.hosts),
    )


def _pool(problem: Problem, rows: ArrayLike | Sparse, names: Sequence[str] | None) -> Problem:
    matrix = real_matrix(rows, "candidates")
    if matrix.shape[1] != len(problem.columns):
        raise InputError(
            f"The candidates have {matrix.shape[1]} columns, "
            f"but the matrix has {len(problem.columns)}."
        )
    if names is None:
        names = [f"c{row + 1}" for row in range(matrix.shape[0])]
    return Problem(matrix, 0, sensors=names, basis=problem.basis)


def _verdict(reduced: Reduced, found: Survey, shares: Shares) -> tuple[Condition, Witness | None]:
    liars, tried, width = reduced.max_liars, shares.tried, reduced.design.shape[1]
    seen_by = reduced.seers(found.cuts).sum(axis=0)
    fewest = seen_by.min(initial=2 * liars + 1)
    if fewest and shares.condition(liars) == "fails":
        return "fails", _witness(reduced, shares, tried.worst(liars))
    if fewest <= 2 * liars:
        thinnest = found.cuts[[seen_by.argmin()]].toarray()[0]
        return "fails", _witness(reduced, shares, thinnest / tried.units)
    # Some direction is unseen by any d − 1 sensors, which may leave only 2m liars to see it.
    heights = np.bincount(reduced.groups[np.diff(reduced.design.indptr) > 0])
    if np.sort(heights)[::-1][2 * liars :].sum() < width:
        return "fails", None
    if found.rank != width:
        return "undecided", None
    return shares.condition(liars), None


def _witness(reduced: Reduced, shares: Shares, direction: Vector) -> Witness:
    tried, problem = shares.tried, reduced.problem
    z = sparse.csr_array(cleaned(direction[None]) * tried.units)
    freedom = problem.lawful.freedom
    x = (freedom @ z.T).multiply(moves(freedom, z)).toarray()[:, 0]
    x = x / x[np.abs(x).argmax()] + 0.0  # adding zero turns −0 into 0
    moved = np.argsort(-np.abs(x).round(12), kind="stable")[: np.count_nonzero(x)]
    moved_names = [problem.unknowns[k] for k in moved]
    if not moves(reduced.design, z).nnz:
        return Witness([], x.tolist(), moved_names, None)
    sensors, hosts = [], dict[str, list[str]]()
    for row in tried.heaviest(direction, problem.max_liars).tolist():
        sensors.append(reduced.sensors[row])
        if host := reduced.hosts[row]:
            hosts.setdefault(host, []).append(sensors[-1])
    share = round(tried.share_of(direction, problem.max_liars), 10)
    return Witness(sensors, x.tolist(), moved_names, share, hosts)


def _partial(reduced: Reduced, split: Split, shares: Shares) -> Partial:
    condition: Condition = "undecided"
    direction, alpha = None, reduced.restrict(sparse.csr_array(split.alpha))
    with shares.budget.stage("Partial recovery", 0.8):
        condition, direction = partial_condition(alpha, shares)
    if condition == "holds":
        return Partial(condition, None, True)
    with shares.budget.stage("Partial recovery", 0.5):
        found = survey(
            reduced.design, reduced.max_liars, alpha, reduced.groups, stop=shares.budget.spent
        )
    protected = True if found.protected.all() else False if found.exposed.any() else None
    witness = None if direction is None else _witness(reduced, shares, direction)
    return Partial(condition, witness, protected)


def _advice(
    reduced: Reduced,
    pool: Problem | None,
    targets: Sparse,
    unknowns: list[Unknown],
    determined: Mask,
    budget: Budget,
) -> Advice | None:
    exposed = np.flatnonzero([unknown.protected is False for unknown in unknowns])
    if not len(exposed):
        return None
    advice, design, liars, groups = None, reduced.design, reduced.max_liars, reduced.groups
    offered = design if pool is None else reduced.restrict(pool.design)
    names = reduced.sensors if pool is None else pool.sensors
    with budget.stage("Advice", 0.6):
        budget.tick()
        if pool is None:
            goals = exposed[determined[exposed]]
        else:
            everything = sparse.vstack((design, offered))
            apart = np.append(groups, len(groups) + np.arange(len(names)))
            best = survey(everything, liars, targets[exposed], apart, stop=budget.spent)
            goals = exposed[best.protected]
        for rows, safe in Cover(
            design, offered, liars, targets[goals], reuse=pool is None, budget=budget, groups=groups
        ):
            advice = Advice(
                "duplicate" if pool is None else "add",
                [names[row] for row in rows],
                list(dict.fromkeys(unknowns[k].name for k in goals[safe])),
                list(dict.fromkeys(unknowns[k].name for k in np.setdiff1d(exposed, goals[safe]))),
                new_hosts=any(reduced.hosts),
            )
    return advice


def _figures(
    problem: Problem, shares: Shares, condition: Condition
) -> dict[str, tuple[float, float]]:
    """Bounds on share, η, K and the largest m, as tight as time allows."""
    liars, tried = problem.max_liars, shares.tried

    def first_failure() -> int:
        least = int(np.argmax(np.append(tried.share, 1) >= HALF))
        return min(least, liars) if condition == "fails" else least

    with shares.budget.stage("Share", 0.7):
        shares.pin_down(liars)
    with shares.budget.stage("Largest m", 0.5):
        while (m := first_failure() - 1) > 0 and shares.condition(m) == "undecided":
            shares.climb(m)
            if shares.condition(m) != "fails":
                break
        for m in range(1, first_failure()):
            shares.decide(m)
            if shares.condition(m) != "holds":
                break

    bounds = {"share": (round(tried.share[liars], 10), round(shares.upper[liars], 10))}
    as_in_the_paper = not (any(problem.hosts) or problem.equals)
    if as_in_the_paper and condition == "holds" and shares.eta()[0] > 0:
        low, high = shares.eta()
        pull = 2 * liars * sparse.linalg.norm(problem.design, axis=1).max() / len(problem.sensors)
        bounds |= {"eta": (low, high), "K": (pull / high + 1, pull / low + 1)}
    bounds = {name: (float(low), float(high)) for name, (low, high) in bounds.items()}
    proven = int(np.count_nonzero(shares.upper < HALF)) - 1
    return {**bounds, "largest_m": (proven, max(proven, first_failure() - 1))}
