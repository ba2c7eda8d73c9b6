"""The default estimator: the long-run mean, without the sensors that the rest contradict.

1. Each sensor's own record says how far off its mean could honestly be (`alone`).
2. Where the sensors move together, that movement is taken out of their errors (`together`).
3. The latest stretch is judged first, so that a sensor that has turned bad is named.
4. The whole period is judged (`verdict`), and the intervals allow for noise that sensors share.
"""

from dataclasses import replace
from functools import cached_property

import numpy as np

from truemean.estimate import Estimate
from truemean.estimators import report
from truemean.estimators.alone import claims_alone
from truemean.estimators.blocks import blocks_of
from truemean.estimators.disagreement import learned_tolerance
from truemean.estimators.evidence import Claims, Evidence, weigh
from truemean.estimators.l1 import l1
from truemean.estimators.lull import Lull
from truemean.estimators.noise import shown_step
from truemean.estimators.scope import Scope, heard_from, scope_of
from truemean.estimators.together import Together
from truemean.estimators.verdict import Judge, Verdict
from truemean.problem import Problem
from truemean.ranking import beyond_liars
from truemean.statistics import Statistics

FALSE_ALARM = 1e-3  # the chance that honest sensors ever seem to disagree, however often we look


def robust(problem: Problem, statistics: Statistics, now: float) -> Estimate:
    """The estimate, with intervals that hold whatever `max_liars` sensors say, and suspects."""
    return Robust()(problem, statistics, now)


class Robust:
    """`robust`, for one thread that asks again as readings arrive.

    On a large problem it keeps its factorisations while the weights stay close and the same sensors
    stand out, and skips the comparison of blocks in a `lull`. Its answers are then as sound as
    fresh ones, but not equal to them.
    """

    def __init__(self) -> None:
        self._alone, self._together, self._latest = Judge(), Judge(), Judge()
        self._lull = Lull()

    def __call__(self, problem: Problem, statistics: Statistics, now: float) -> Estimate:
        everyone = scope = scope_of(problem, heard_from(statistics, now))
        while scope.heard.any():
            claims, restless = claims_alone(scope, statistics, now)
            weighing = _Weighing(scope, statistics, claims)
            if not (unknown := np.isnan(claims.error + weighing.tolerance)).any():
                return self._estimate(weighing, now, restless)
            # A sensor whose errors cannot be judged has no say, if the others will do.
            scope = scope_of(problem, scope.among_all(~unknown))
            if not np.array_equal(scope.determined, everyone.determined):
                break
        return report.unjudged(everyone, l1(problem, statistics, now))

    def _estimate(self, weighing: "_Weighing", now: float, restless: bool) -> Estimate:
        scope, statistics, judge = weighing.scope, weighing.statistics, self._alone
        if self._lull.lasts(scope, statistics, weighing.claims):
            return weighing.report(judge(scope, weighing.evidence, self._lull.convicted), judge)
        whole = judge.whole(scope, weighing.evidence)
        if (blocks := blocks_of(scope, whole.rank, statistics, now)) is None:
            estimate = weighing.report(judge(scope, weighing.evidence), judge)
            return replace(estimate, moving=restless)
        together = Together(scope, blocks, whole)
        if together.shared and blocks.complete:
            judge, weighing = self._together, weighing.of(together.claims(weighing.claims))
        return replace(self._compared(weighing, judge, together), moving=together.moving)

    def _compared(self, weighing: "_Weighing", judge: Judge, together: Together) -> Estimate:
        scope, evidence = weighing.scope, weighing.evidence
        latest = together.latest(weighing.claims, weighing.steps)
        lately = latest and weighing.weigh(latest)
        recent = lately and self._latest(scope, lately)
        if lately and not recent:
            whole = self._latest.whole(scope, lately)
            return report.inconsistent(scope, lately, whole, weighing.count, evidence.means)
        known = recent.convicted if recent else None
        verdict = judge(scope, evidence, known)
        widened = verdict and together.widened(verdict)
        estimate = weighing.report(widened, judge)
        if lately and recent and (shown := report.turned(estimate, scope, lately, recent)):
            return shown
        if verdict and widened is verdict and not (together.shared or verdict.fit.system.small):
            self._lull.begin(scope, weighing.statistics, weighing.claims, known)
        return estimate


class _Weighing:
    """One set of long-run claims, and the evidence that they make."""

    def __init__(self, scope: Scope, statistics: Statistics, claims: Claims) -> None:
        self.scope, self.statistics, self.claims = scope, statistics, claims
        self.count, records = statistics.measurements, statistics.records
        self.steps = shown_step(records["step"], scope.problem.kind == "held")[scope.heard]
        self.tolerance = learned_tolerance(scope, claims.means)
        # The chance is shared among looks at each doubling of data, the k-th getting 6/(πk)².
        readings = beyond_liars(records["count"][scope.heard] * 1.0, scope.groups, scope.max_liars)
        look = 1 + np.floor(np.log2(np.fmax(readings, 1)))
        self._alarm = FALSE_ALARM * 6 / (np.pi * look) ** 2

    def of(self, claims: Claims) -> "_Weighing":
        return _Weighing(self.scope, self.statistics, claims)

    def weigh(self, claims: Claims) -> Evidence:
        return weigh(
            self.scope, replace(claims, offset=claims.offset + self.tolerance), self._alarm
        )

    @cached_property
    def evidence(self) -> Evidence:
        return self.weigh(self.claims)

    def report(self, verdict: Verdict | None, judge: Judge) -> Estimate:
        scope, evidence = self.scope, self.evidence
        if verdict is None:
            return report.inconsistent(scope, evidence, judge.whole(scope, evidence), self.count)
        return report.consistent(scope, evidence, verdict, self.count)
