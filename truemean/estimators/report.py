"""A verdict, or the want of one, as an `Estimate`."""

import math
from dataclasses import replace

import numpy as np

from truemean.arrays import Mask, Vector
from truemean.estimate import Estimate
from truemean.estimators import status
from truemean.estimators.agreement import agrees, allowance
from truemean.estimators.evidence import Evidence
from truemean.estimators.gains import Gains
from truemean.estimators.regression import SINGULAR, Regression
from truemean.estimators.scope import Scope
from truemean.estimators.search import Search, l1_residual
from truemean.estimators.verdict import Verdict

_MOST_TO_BLAME = 200  # sensors, which bounds the work; `max_faults` can allow for more
_FEW = 0.25  # faults are rare, so when a larger share of the sensors disagree, offsets are likelier
_GROSS = 100  # times what noise explains, a residual is no calibration error
_ROUND_SIZES = (1, 1.5, 2, 3, 5, 7)


def consistent(
    scope: Scope, evidence: Evidence, verdict: Verdict, count: int, known: Mask | None = None
) -> Estimate:
    """The estimate from so many readings, when some set of liars explains them.

    `known` rows are suspects on other evidence.
    """
    fit, (value, low, high, error) = verdict.fit, verdict.figures()
    bounded = np.isfinite(low) & np.isfinite(high)
    ends = np.minimum(low, value), np.maximum(high, value)
    low, high = np.where(bounded, ends, np.nan) + scope.origin
    unknowns, expanded = scope.split(
        value=value + scope.origin,
        low=low,
        high=high,
        error=error,
        protected=scope.protected(verdict.vouching),
    )
    shortfall = status.incomplete(scope, unknowns, scope.names(~verdict.vouching))
    state, reason = shortfall or status.unbounded(scope.problem, unknowns) or ("ok", None)
    suspects = culprits(scope, evidence, fit, verdict.convicted, known)
    hosts = np.array(scope.problem.hosts, dtype=object)[scope.heard]
    return Estimate(
        **vars(unknowns),
        estimator="robust",
        status=state,
        reason=reason,
        measurements=count,
        suspects=scope.names(suspects),
        doubtful=scope.names(culprits(scope, evidence, fit, verdict.doubtful)),
        suspect_hosts=[host for host in dict.fromkeys(hosts[verdict.convicted]) if host],
        unchecked=scope.names(_unchecked(fit)),
        residual=scope.per_sensor(fit.residual * fit.system.scale),
        allowed=allowed(scope, evidence, fit),
        expanded=expanded,
    )


def inconsistent(
    scope: Scope, evidence: Evidence, whole: Regression, count: int, means: Vector | None = None
) -> Estimate:
    """The best explanation all the same, with no interval and nothing protected.

    The value is that of `means`, if they are not the ones in which the disagreement shows.
    """
    shown = evidence.means if means is None else means
    rows = len(whole.used)
    # Under half of the sensors, and so few that the rest can still disagree.
    most = min((rows - 1) // 2, rows - whole.rank - 1, _MOST_TO_BLAME)
    found = Search(scope, whole, np.arange(rows)).explain(evidence, max(most, 0))
    if found:
        fit, blamed = found.fit, found.blamed
        value, residual = fit.refit(shown).values, fit.residual
        error = Gains(fit, fit.system.targets).error(evidence.error)
    else:
        fit, blamed, residual = whole, ~whole.used, l1_residual(scope, whole)
        value = whole.refit(shown - residual * whole.system.scale).values
        error = np.full(len(value), np.nan)
    tolerance = None
    if not found or blamed.mean() > _FEW:
        tolerance = _enough_tolerance(scope, evidence, whole, residual, gross=not found)
    aside = scope.names(~fit.used)
    state, reason = status.inconsistent(scope.problem, aside, tolerance)
    nothing = np.full(len(value), np.nan)
    unknowns, expanded = scope.split(
        value=value + scope.origin,
        low=nothing,
        high=nothing,
        error=np.where(np.isnan(value), np.nan, error),
        protected=np.zeros(len(value), dtype=bool),
    )
    return Estimate(
        **vars(unknowns),
        estimator="robust",
        status=state,
        reason=reason,
        measurements=count,
        suspects=[],
        doubtful=scope.names(blamed),
        unchecked=scope.names(_unchecked(whole)),
        residual=scope.per_sensor(residual * whole.system.scale),
        allowed=allowed(scope, evidence, fit),
        expanded=expanded,
    )


def turned(estimate: Estimate, scope: Scope, lately: Evidence, verdict: Verdict) -> Estimate | None:
    """The estimate, with the figures of the latest blocks for the suspects that only those convict.

    None if there is no such suspect.
    """
    if estimate.allowed is None:
        return None
    rows = scope.among_all(verdict.convicted) & (np.abs(estimate.residual) <= estimate.allowed)
    if not rows.any():
        return None
    residual = scope.per_sensor(verdict.fit.residual * verdict.fit.system.scale)
    return replace(
        estimate,
        residual=np.where(rows, residual, estimate.residual),
        allowed=np.where(rows, allowed(scope, lately, verdict.fit), estimate.allowed),
    )


def unjudged(scope: Scope, point: Estimate) -> Estimate:
    """A bare value, when there is too little to tell how far honest sensors may be off."""
    estimate = protecting(point, scope.protected())
    state, reason = status.incomplete(scope, estimate) or status.unlearned(scope.problem)
    return replace(estimate, estimator="robust", status=state, reason=reason)


def protecting(estimate: Estimate, targets: Mask) -> Estimate:
    """The estimate, with these as its protected targets."""
    safe, rest = np.split(targets.copy(), [len(estimate.names)])
    expanded = estimate.expanded and replace(estimate.expanded, protected=rest)
    return replace(estimate, protected=safe, expanded=expanded)


def culprits(
    scope: Scope, evidence: Evidence, fit: Regression, rows: Mask, known: Mask | None = None
) -> Mask:
    """Of each host's rows among these: those that are wrong or `known` to be, or else its worst."""
    if not any(scope.problem.hosts) or not rows.any():
        return rows
    strain = np.abs(fit.residual) / allowance(evidence, fit).limit * rows
    if known is not None:
        strain[known] = np.inf
    worst = np.zeros(len(rows))
    np.maximum.at(worst, scope.groups, strain)
    return np.asarray(rows & (strain >= np.minimum(worst[scope.groups], 1)))


def _unchecked(fit: Regression) -> Mask:
    return fit.used & (1 - fit.leverage < SINGULAR)


def allowed(scope: Scope, evidence: Evidence, fit: Regression) -> Vector:
    """For each sensor of the problem, the largest residual that honesty explains."""
    limit = allowance(evidence, fit).limit
    return scope.per_sensor(np.where(_unchecked(fit), np.nan, limit * fit.system.scale))


def _enough_tolerance(
    scope: Scope, evidence: Evidence, whole: Regression, residual: Vector, *, gross: bool
) -> float | None:
    """The least round tolerance under which all but the m worst sensors or hosts agree.

    Unless `gross`, only one that is small enough to be a calibration error.
    """
    sizes = np.abs(residual) * whole.system.scale
    worst = np.zeros(scope.groups.max() + 1)
    np.maximum.at(worst, scope.groups, sizes)
    aside = np.isin(scope.groups, np.argsort(-worst)[: scope.max_liars])
    fit, declared = whole.without(np.flatnonzero(aside)), scope.problem.tolerance[scope.heard]
    # A tolerance as large as the residuals passes for certain, since that fit then explains them.
    enough = max(float(np.max(np.abs(fit.residual) * fit.system.scale, where=~aside, initial=0)), 0)
    if not enough or (not gross and enough > _GROSS * np.median(evidence.strict + evidence.offset)):
        return None
    top = math.ceil(math.log10(enough))
    sizes = np.outer(10.0 ** np.arange(top - 2, top + 1), _ROUND_SIZES).ravel()
    for size in sizes[sizes > declared.min()]:
        if agrees(replace(evidence, offset=evidence.offset - declared + size), fit):
            return float(f"{size:.2g}")
    return None
