"""One window's answer: the evidence and the verdict of `robust`, on that window's means.

1. Sensors with an open offset incident are set aside, and the window is judged.
2. So are the last 2, 4, …, 32 windows together. Short spans catch gross lies at once, and long ones
   small lies. Whoever any span convicts gets an incident.
3. An incident ends when the sensor reads honestly again. The spans then start afresh, so that two
   sensors which fail at different times are not taken for two liars.
4. After a window that was `ok`, those that bring nothing new are judged many at a time: `steady`.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from truemean.arrays import Mask
from truemean.errors import listing
from truemean.estimate import Estimate, Status
from truemean.estimators import report, status
from truemean.estimators.agreement import agrees, allowance
from truemean.estimators.evidence import Claims, Evidence, student, weigh
from truemean.estimators.scope import Scope, scope_of
from truemean.estimators.verdict import Judge, Verdict
from truemean.problem import Problem
from truemean.tracking.drift import Drift
from truemean.tracking.freezes import Freezes
from truemean.tracking.habits import Habits
from truemean.tracking.holding import Holding
from truemean.tracking.incidents import Incident, Kind, Register
from truemean.tracking.moves import Moves, Series
from truemean.tracking.offsets import Offsets
from truemean.tracking.recent import MEMORY, Recent
from truemean.tracking.runs import Run
from truemean.tracking.spans import LENGTHS, Spans
from truemean.tracking.steady import leading
from truemean.tracking.symptoms import Noisiness, Silence
from truemean.windows.table import Table

# The chance that honest sensors seem to disagree in one window, shared among its spans: once in a
# hundred runs of 500 windows. To convict one of them takes more still.
FALSE_ALARM = 2e-5
# A further chance, once only. The k-th window gets 1/k² of it, as little is known of the noise yet.
_AT_FIRST = 2e-3
_LONGEST_DOUBT = 16  # windows: enough for the spans to test an explanation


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

        self._series, self._recent = Series(problem, width), Recent(problem)
        self._spans = Spans(len(problem.sensors))
        self._offsets, self._silence = Offsets(register("offset")), Silence(register("silent"))
        self._drift = Drift(problem)
        self._freezes = Freezes(register("stuck"), problem)
        self._noisiness = Noisiness(register("noisy"), problem)
        self._judge, self._judged_windows, self._alarm = Judge(), 0, FALSE_ALARM
        self._symptoms = self._silence, self._freezes, self._noisiness
        self._holding, self._disputed = Holding(self._offsets, self._spans), 0

    def step(self, index: int, column: Table) -> Estimate:
        """The estimate for the window of this number, from a table of its one column."""
        return next(self.follow(index, column)).estimate(0)

    def follow(self, first: int, table: Table) -> Iterator[Run]:
        """The estimates for the windows of a table: the same as `step` would give for each."""
        total = table.count.shape[1]
        # The turn that angles are given in follows from the window before.
        at_a_time = 1 if self.problem.angles else total
        for start in range(0, total, at_a_time):
            moves = self._series.moves(first + start, table[:, start : start + at_a_time])
            while len(moves):
                run = self._while_steady(moves[: self._holding.ahead]) or self._in_full(moves[:1])
                moves = moves[len(run) :]
                yield run

    def excuse(self, rows: Mask, since: float) -> None:
        """Call before `step` for a window from which these sensors are left out on purpose.

        Their open incidents end, and their absence does not count as silence.
        """
        for row in np.flatnonzero(rows & self._offsets.register.rows).tolist():
            self._spans.restart(self._offsets.end(row, since))
            self._holding.release()
        for each in self._symptoms:
            for row in np.flatnonzero(rows & each.register.rows).tolist():
                each.register.end(row, since)
        self._silence.excuse(self._recent, rows, since + self.width)

    def _while_steady(self, moves: Moves) -> Run | None:
        if not len(moves):
            return None
        uneventful = np.all([each.uneventful(moves) for each in self._symptoms], axis=0)
        run = self._holding.judge(moves[: leading(uneventful)])
        if not run:
            return None
        if len(run) < len(moves):
            self._holding.release()
        moves, self._judged_windows = moves[: len(run)], self._judged_windows + len(run)
        self._recent.take(moves)
        self._watch(moves, run)
        return self._drift.widened(run, moves.off_centre)

    def _in_full(self, moves: Moves) -> Run:
        move, count, verdict = moves[0], int(moves.measurements[0]), None
        self._recent.take(moves)
        habits, moving = self._recent.habits(move), False
        if habits:
            stepped = habits.stepped(move)
            claims, moving = habits.claims(move, stepped), bool(np.any(stepped > 0))
        if habits and not np.isnan(claims.offset).any():
            estimate, verdict = self._estimate(habits, claims, moves, moving)
        else:
            estimate = unanswered(self.problem, *self._too_little(count), count)
        estimate = replace(estimate, since=moves.since[0], until=moves.until[0], moving=moving)
        run = Run.of(estimate)
        if self._recent.reviewed or not self._noisiness.uneventful(moves)[0]:
            self._noisiness.judge(self._recent, move)
        self._watch(moves, run)
        if not habits:
            return run
        like = self._unless_disputed(self._unless_frozen(habits.scope, estimate))
        if verdict and not self._disputed and self._judged_windows >= MEMORY:
            self._holding.hold(habits, move, like, verdict, self._alarm)
        return self._drift.widened(replace(run, like=like), moves.off_centre)

    def _watch(self, moves: Moves, run: Run) -> None:
        residual = np.where(run.like.status == "inconsistent", np.nan, run.residual)
        began = np.full(residual.shape[1], np.inf)
        for row, incident in self._offsets.register.open.items():
            began[row] = incident.since
        self._recent.distrust(self._offsets.register.rows, began)
        self._silence.watch(self._recent, moves)
        allowed = residual if run.allowed is None else run.allowed
        self._freezes.watch(self._recent, moves, residual, allowed)
        self._noisiness.watch(moves)
        incidents = [[*each.register.open] for each in (self._offsets, *self._symptoms)]
        self._holding.note((run.like.status, run.like.moving, incidents), len(run))

    def _estimate(
        self, habits: Habits, claims: Claims, moves: Moves, moving: bool
    ) -> tuple[Estimate, Verdict | None]:
        since, until, count = moves.since[0], moves.until[0], int(moves.measurements[0])
        self._judged_windows += 1
        # Rounded up to a power of two, so that few quantiles are computed.
        early = _AT_FIRST / 4 ** min((self._judged_windows - 1).bit_length(), 8)
        self._alarm = (FALSE_ALARM + early) / min(self._judged_windows, len(LENGTHS))
        scope, evidence = habits.scope, weigh(habits.scope, claims, self._alarm)
        verdict = self._judged(scope, evidence, since)
        if verdict is None:
            self._spans.restart(until)
            whole = self._judge.whole(scope, evidence)
            return report.inconsistent(scope, evidence, whole, count), None
        fit = verdict.fit
        figures = np.array([fit.residual, allowance(evidence, fit).limit]) * fit.system.scale
        self._spans.add(moves.since, scope, evidence, *figures)
        before = self._known(scope)
        if not moving:  # or else the allowances are too wide to tell
            self._follow(scope, claims, evidence, verdict, since)
        self._begin(scope, evidence, verdict, until, before)
        if (disagreement := self._judge_spans(habits, evidence, since, until)) is not None:
            whole = self._judge.whole(scope, disagreement)
            return report.inconsistent(scope, disagreement, whole, count, evidence.means), None

        known = self._known(scope)
        if not np.array_equal(scope.with_hosts(known), scope.with_hosts(verdict.convicted)):
            verdict = self._judge(scope, evidence, known) or verdict
        return report.consistent(scope, evidence, verdict, count, known), verdict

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
        self, habits: Habits, evidence: Evidence, since: float, until: float
    ) -> Evidence | None:
        """Open incidents for what longer spans convict. Returns an inconsistent one, if any."""
        scope = habits.scope
        kept, known = len(self._spans.starts), self._known(scope)
        aside = known if scope.counts_faults else scope.with_hosts(known)
        rest = self._judge.rest(scope, evidence, aside)
        for span in self._spans.longer(scope, evidence, habits.lasting):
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

    def _follow(
        self, scope: Scope, claims: Claims, evidence: Evidence, verdict: Verdict, since: float
    ) -> None:
        """Close the incidents of those that read honestly again."""
        fit = verdict.fit
        if not (known := self._known(scope) & fit.determines(fit.system.rows)).any():
            return
        allowed = allowance(evidence, fit, np.flatnonzero(known))
        errors = (allowed.limit - allowed.bias) / student(self._alarm / len(known), claims.freedom)
        figures = np.array([fit.residual, errors, allowed.bias, allowed.limit]) * fit.system.scale
        for row, own in zip(np.flatnonzero(scope.heard)[known], figures.T[known], strict=True):
            if self._offsets.follow(row, since, *own.tolist()):
                self._spans.restart(self._offsets.end(row, since))

    def _unless_frozen(self, scope: Scope, estimate: Estimate) -> Estimate:
        """Stuck sensors agree with each other whatever happens, so they vouch for nothing."""
        stuck = self._freezes.stale[scope.heard]
        if len(np.unique(scope.groups[stuck])) <= scope.max_liars:
            return estimate
        if (safe := scope.protected(~stuck)).all():
            return estimate
        names = listing(scope.names(stuck))
        reason = f"The readings of {names} are stuck, so the value may be out of date."
        if estimate.status == "inconsistent":
            return replace(estimate, reason=f"{reason} {estimate.reason}")
        return replace(report.protecting(estimate, safe), status="degraded", reason=reason)

    def _unless_disputed(self, estimate: Estimate) -> Estimate:
        """Too many liars can pass for one in a single window. So after inconsistent windows, an
        explanation that needs a liar is trusted only once it has held for as long as they did."""
        if estimate.status == "inconsistent":
            self._disputed = min(self._disputed + 1, _LONGEST_DOUBT)
            return estimate
        disputed, self._disputed = self._disputed, max(self._disputed - 1, 0)
        blamed = [*estimate.suspects, *estimate.doubtful]
        if not (disputed and blamed and estimate.status == "ok"):
            return estimate
        reason = (
            "The sensors were inconsistent until lately. They now agree without "
            f"{listing(blamed)}, but too briefly to trust."
        )
        return replace(estimate, status="degraded", reason=reason)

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
