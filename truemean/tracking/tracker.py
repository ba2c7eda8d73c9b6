"""One window's answer: the evidence and the verdict of `robust`, on that window's means.

1. Sensors with an open offset incident are set aside, and the window is judged.
2. So are the last 2, 4, …, 32 windows together. Short spans catch gross lies at once, and long ones
   small lies. Whoever any span convicts gets an incident.
3. An incident ends when the sensor reads honestly again. The spans then start afresh, so that two
   sensors which fail at different times are not taken for two liars.
"""

from dataclasses import replace

import numpy as np

from truemean.arrays import Mask
from truemean.errors import listing
from truemean.estimate import Estimate, Status
from truemean.estimators import report, status
from truemean.estimators.agreement import agrees, allowance
from truemean.estimators.evidence import Evidence, student, weigh
from truemean.estimators.scope import Scope, scope_of
from truemean.estimators.verdict import Judge, Verdict
from truemean.problem import Problem
from truemean.tracking.drift import Drift
from truemean.tracking.incidents import Incident, Kind, Register
from truemean.tracking.offsets import Offsets
from truemean.tracking.recent import Recent, Window
from truemean.tracking.spans import LENGTHS, Spans
from truemean.tracking.symptoms import Freezes, Noisiness, Silence
from truemean.windows.table import Table

# The chance that honest sensors seem to disagree in one window, shared among its spans: once in a
# hundred runs of 500 windows. To convict one of them takes more still.
FALSE_ALARM = 2e-5
# A further chance, once only. The k-th window gets 1/k² of it, as little is known of the noise yet.
_AT_FIRST = 2e-3


class Tracker:
    """Takes one window after another.

    Attributes:
        incidents: All so far, oldest first. An open one is updated in place.
    """

    def __init__(self, problem: Problem, width: float) -> None:
        self.problem, self.width = problem, width
        self.incidents: list[Incident] = []

        def register(kind: Kind) -> Register:
            return Register(kind, problem.sensors, self.incidents)

        self._recent, self._spans = Recent(problem, width), Spans(len(problem.sensors))
        self._offsets, self._silence = Offsets(register("offset")), Silence(register("silent"))
        self._drift = Drift(problem)
        self._freezes = Freezes(register("stuck"), problem)
        self._noisiness = Noisiness(register("noisy"), problem)
        self._judge, self._judged_windows, self._alarm = Judge(), 0, FALSE_ALARM

    def step(self, index: int, column: Table) -> Estimate:
        """The estimate for the window of this number, from a table of its one column."""
        since, until = index * self.width, (index + 1) * self.width
        count = int(column.count.sum())
        window = self._recent.take(column, (since + until) / 2)
        if window and not np.isnan(window.claims.offset).any():
            estimate = self._estimate(window, since, until, count)
        else:
            estimate = unanswered(self.problem, *self._too_little(count), count)
        residual = np.where(estimate.status == "inconsistent", np.nan, estimate.residual)
        allowed = residual if estimate.allowed is None else estimate.allowed
        began = np.full(len(residual), np.inf)
        for row, incident in self._offsets.register.open.items():
            began[row] = incident.since
        self._recent.distrust(self._offsets.register.rows, began)
        self._silence.watch(self._recent, since, until)
        self._freezes.watch(self._recent, since, until, residual, allowed)
        self._noisiness.watch(self._recent, since, until)
        if window:
            estimate = self._drift.widened(estimate, self._recent.off_centre)
            estimate = self._unless_frozen(window.scope, estimate)
        return replace(estimate, since=since, until=until, moving=bool(window and window.stepped))

    def _estimate(self, window: Window, since: float, until: float, count: int) -> Estimate:
        self._judged_windows += 1
        # Rounded up to a power of two, so that few quantiles are computed.
        early = _AT_FIRST / 4 ** min((self._judged_windows - 1).bit_length(), 8)
        self._alarm = (FALSE_ALARM + early) / min(self._judged_windows, len(LENGTHS))
        scope, evidence = window.scope, weigh(window.scope, window.claims, self._alarm)
        verdict = self._judged(scope, evidence, since)
        if verdict is None:
            self._spans.restart(until)
            return report.inconsistent(scope, evidence, self._judge.whole(scope, evidence), count)
        self._spans.add(since, scope, evidence, verdict.fit, allowance(evidence, verdict.fit))
        before = self._known(scope)
        if not window.stepped:  # or else the allowances are too wide to tell
            self._follow(window, evidence, verdict, since)
        self._begin(scope, evidence, verdict, until, before)
        if (disagreement := self._judge_spans(window, evidence, since, until)) is not None:
            whole = self._judge.whole(scope, disagreement)
            return report.inconsistent(scope, disagreement, whole, count, evidence.means)

        known = self._known(scope)
        if not np.array_equal(scope.with_hosts(known), scope.with_hosts(verdict.convicted)):
            verdict = self._judge(scope, evidence, known) or verdict
        return report.consistent(scope, evidence, verdict, count, known)

    def _known(self, scope: Scope) -> Mask:
        return self._offsets.register.rows[scope.heard]

    def _judged(self, scope: Scope, evidence: Evidence, since: float) -> Verdict | None:
        """The verdict without the known liars; or, if others have taken their place, with them."""
        known = self._known(scope)
        if (verdict := self._judge(scope, evidence, known)) or not known.any():
            return verdict
        if verdict := self._judge(scope, evidence):
            for row in np.flatnonzero(scope.heard)[known & verdict.fit.used].tolist():
                self._spans.restart(self._offsets.end(row, since))
        return verdict

    def _judge_spans(
        self, window: Window, evidence: Evidence, since: float, until: float
    ) -> Evidence | None:
        """Open incidents for what longer spans convict. Returns an inconsistent one, if any."""
        scope, lasting = window.scope, self._recent.lessons.lasting[window.scope.heard]
        # A held value brings the same error to every window that it stands in.
        lasting = np.where(self.problem.kind[scope.heard] == "held", np.inf, lasting)
        kept, known = len(self._spans.starts), self._known(scope)
        aside = known if scope.counts_faults else scope.with_hosts(known)
        rest = self._judge.whole(scope, evidence).without(np.flatnonzero(aside))
        for span in self._spans.longer(
            scope, evidence, window.claims.freedom, lasting, self._alarm
        ):
            if agrees(span, rest.refit(span.means)):
                continue
            if (verdict := self._judged(scope, span, since)) is None:
                return span
            self._begin(
                scope, span, self._likeliest(scope, span, verdict), until, self._known(scope)
            )
            if len(self._spans.starts) < kept:
                break
        return None

    def _likeliest(self, scope: Scope, evidence: Evidence, verdict: Verdict) -> Verdict:
        """That somebody lies is proven, so it is enough that all explanations but the best are far
        less likely: their worst residual's square is larger by that of an implausible one."""
        if not verdict.doubtful.any():
            return verdict
        fit, allowed = verdict.fit, allowance(evidence, verdict.fit)
        strain = (np.abs(fit.residual) - allowed.bias) / (allowed.limit - allowed.bias)
        level = min(np.hypot(strain[fit.used].max(initial=0), evidence.plausible), 1)
        sharper = replace(evidence, strict=evidence.strict * level, plausible=1.0)
        return self._judge(scope, sharper, self._known(scope)) or verdict

    def _begin(
        self, scope: Scope, evidence: Evidence, verdict: Verdict, until: float, before: Mask
    ) -> None:
        if not (new := verdict.convicted & ~before).any():
            return
        new &= report.culprits(scope, evidence, verdict.fit, verdict.convicted, before)
        residuals, starts = self._spans.residuals(scope, verdict.fit), self._spans.starts
        for row, own in zip(np.flatnonzero(scope.heard)[new].tolist(), residuals[new], strict=True):
            began = self._offsets.begin(row, own, starts, until)
            if not scope.counts_faults:
                self._spans.restart(began)

    def _follow(self, window: Window, evidence: Evidence, verdict: Verdict, since: float) -> None:
        """Close the incidents of those that read honestly again."""
        scope, fit = window.scope, verdict.fit
        if not (known := self._known(scope) & fit.determines(fit.system.rows)).any():
            return
        allowed = allowance(evidence, fit, np.flatnonzero(known))
        errors = (allowed.limit - allowed.bias) / student(
            self._alarm / len(known), window.claims.freedom
        )
        figures = np.array([fit.residual, errors, allowed.bias, allowed.limit]) * fit.system.scale
        for row, own in zip(np.flatnonzero(scope.heard)[known], figures.T[known], strict=True):
            if self._offsets.follow(row, since, *own.tolist()):
                self._spans.restart(self._offsets.end(row, since))

    def _unless_frozen(self, scope: Scope, estimate: Estimate) -> Estimate:
        """Stuck sensors agree with each other whatever happens, so they vouch for nothing."""
        stuck = self._freezes.register.rows[scope.heard]
        if len(np.unique(scope.groups[stuck])) <= scope.max_liars:
            return estimate
        if (safe := scope.protected(~stuck)).all():
            return estimate
        names = listing(scope.names(stuck))
        reason = f"The readings of {names} are stuck, so the value may be out of date."
        if estimate.status == "inconsistent":
            return replace(estimate, reason=f"{reason} {estimate.reason}")
        return replace(report.protecting(estimate, safe), status="degraded", reason=reason)

    def _too_little(self, count: int) -> tuple[Status, str]:
        if not count:
            return "waiting", "No sensor reported in this window."
        if np.isnan(self.problem.sigma).any() or self.problem.learns_tolerance.any():
            return status.unlearned(self.problem)
        return "waiting", "The sensors report at different moments, and each has done so only once."


def unanswered(problem: Problem, state: Status, reason: str, count: int = 0) -> Estimate:
    """An estimate with no value."""
    scope = scope_of(problem, np.zeros(len(problem.sensors), dtype=bool))
    nothing = np.full(len(scope.origin), np.nan)
    unknowns, expanded = scope.split(
        value=nothing, low=nothing, high=nothing, error=nothing, protected=nothing == 0
    )
    return Estimate(
        **vars(unknowns),
        estimator="robust",
        status=state,
        reason=reason,
        measurements=count,
        suspects=[],
        residual=scope.per_sensor(np.empty(0)),
        expanded=expanded,
    )
