"""The experiments: which trials each runs, and how their outcomes become tables."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import groupby, product
from typing import get_args

import numpy as np

from truemean import paper
from truemean.arrays import Matrix
from truemean.attacks import ATTACKS
from truemean.certificate import check
from truemean.problem import Mode, Problem, Steps
from truemean.study import theorem
from truemean.study.momentum_attacks import MOMENTUM_ATTACKS
from truemean.study.moving import moving
from truemean.study.plan import Plan
from truemean.study.served import ESTIMATORS
from truemean.study.simulation import baselines, simulate
from truemean.study.tables import Table
from truemean.study.trial import Outcome, Trial

MODES: tuple[Mode, ...] = ("sync", "async")
SERVICES = ["least-squares", "algorithm1", "two-timescale", "l1", "robust"]
FITTED = 16  # a slope is fitted to the checkpoints within this factor of the last


def errors(outcomes: list[Outcome]) -> Table:
    """The Euclidean error of the answer and of the last iterate, and f; means over the runs."""

    def distances(outcome: Outcome, points: Matrix) -> Matrix:
        return np.asarray(np.linalg.norm(points - outcome.trial.mean, axis=1))

    return [
        outcome.row(
            error=distances(outcome, outcome.answer).mean(),
            standard_error=distances(outcome, outcome.answer).std(ddof=1)
            / math.sqrt(outcome.trial.runs),
            iterate_error=distances(outcome, outcome.iterate).mean(),
            objective=theorem.objective(outcome.trial, outcome.answer),
        )
        for outcome in outcomes
    ]


def why(plan: Plan) -> Iterator[Trial]:
    """A network as they come: sensors with rates from 1× to 4×, and liars that add 1000."""
    yield plan.trial(
        plan.problem(),
        rates=np.linspace(1, 4, plan.sensors),
        methods=["least-squares", "algorithm1", "two-timescale", "robust", "oracle"],
        checkpoints=plan.doublings(2**17, 11),
    )


def panels(plan: Plan) -> Iterator[Trial]:
    """The six panels of the paper's figure."""
    settings = product(MODES, [(1, 0.9), (1, 0.5), (10, 0.5)])
    for panel, (mode, (scale, decay)) in zip("abcdef", settings, strict=True):
        averaged = ["algorithm1 averaged"] if mode == "sync" else []
        ours = ["algorithm1", *averaged, "two-timescale", "robust"]
        yield plan.trial(
            plan.problem(scale, mode=mode),
            labels={"panel": panel, "mode": mode, "scale": scale, "decay": decay},
            sigma=100,
            shared_draw=True,
            attack="baruch",
            decay=decay,
            methods=[*baselines(mode == "sync"), *ours, *ESTIMATORS, "oracle"],
            checkpoints=plan.doublings(2**13 if mode == "sync" else 2**16, 9),
        )


def rates(plan: Plan) -> Iterator[Trial]:
    """The main theorem. Constant step sizes are tuned for one n, so each n is a trial."""
    for mode, steps, sigma in product(MODES, get_args(Steps), (1, 100)):
        trials = [plan.doublings(2**20, 11)]
        if steps != "decaying":
            trials = [[n] for n in plan.doublings(2**18, 9)[::2]]
        for stops in trials:
            yield plan.trial(
                plan.problem(mode=mode, steps=steps, horizon=stops[-1]),
                labels={"mode": mode, "steps": steps, "sigma": sigma},
                sigma=sigma,
                runs=5 * plan.runs,  # a slope needs more, and they cost little
                methods=["algorithm1 averaged" if mode == "sync" else "algorithm1"],
                checkpoints=stops,
            )


def bounds(outcomes: list[Outcome]) -> Table:
    """The objective beside both bounds, which are blank if K is undefined or too costly."""
    k = check(outcomes[0].trial.problem).K or math.nan
    table = []
    for _, group in groupby(outcomes, lambda outcome: outcome.trial.labels):
        series = list(group)
        measured = [theorem.objective(outcome.trial, outcome.answer) for outcome in series]
        late = [outcome.n for outcome in series if FITTED * outcome.n >= series[-1].n]
        slope = theorem.slope(late, measured[-len(late) :])
        table += [
            outcome.row(
                objective=objective,
                bound=theorem.bound(outcome.trial, outcome.n, k, restored=False),
                restored_bound=theorem.bound(outcome.trial, outcome.n, k, restored=True),
                slope=slope,
                K=k,
            )
            for outcome, objective in zip(series, measured, strict=True)
        ]
    return table


def unevenness(plan: Plan) -> Iterator[Trial]:
    """Rates in even steps from the first sensor's to the last's, which is `ratio` times that."""
    for ratio in (1, 1.1, 1.5, 2, 4, 10):
        yield plan.trial(
            plan.problem(),
            labels={"ratio": ratio},
            rates=np.linspace(1, ratio, plan.sensors),
            methods=[*SERVICES, *ESTIMATORS, "oracle"],
            checkpoints=plan.doublings(2**16, 2),
        )


def liars(plan: Plan) -> Iterator[Trial]:
    """Ever more liars, on the matrix as it is and with three sensors for each row."""
    for copies in (1, 3):
        problem = plan.problem(copies=copies)
        most = min(2 * problem.max_liars + 2, len(problem.sensors) - 1)
        for count in np.unique(np.linspace(0, most, 9).round().astype(int)).tolist():
            yield plan.trial(
                problem,
                count,
                labels={
                    "sensors": len(problem.sensors),
                    "max_liars": problem.max_liars,
                    "liars": count,
                },
                methods=[*SERVICES, *ESTIMATORS, "oracle"],
                checkpoints=plan.doublings(2**15, 2),
            )


def attacks(plan: Plan) -> Iterator[Trial]:
    """Every method against every attack."""
    for mode, attack in product(MODES, [*ATTACKS, *MOMENTUM_ATTACKS]):
        yield plan.trial(
            plan.problem(mode=mode),
            labels={"mode": mode, "attack": attack},
            attack=attack,
            methods=[*baselines(mode == "sync"), *SERVICES, *ESTIMATORS, "oracle"],
            checkpoints=plan.doublings(2**11 if mode == "sync" else 2**13, 4),
        )


def partial(plan: Plan) -> Iterator[Trial]:
    """The paper's example of partial recovery, on its own matrix; each row lies in turn."""
    problem = Problem(paper.PARTIAL_RECOVERY, bounds=(0, 30), mode="sync")
    for row, sensor in enumerate(problem.sensors):
        yield plan.trial(
            problem,
            labels={"liar": sensor},
            mean=paper.MEAN[:2],
            lying=[row],
            methods=[*SERVICES, *ESTIMATORS, "oracle"],
            checkpoints=plan.doublings(2**12, 7),
        )


def errors_by_unknown(outcomes: list[Outcome]) -> Table:
    """Each unknown's mean absolute error, beside the verdict on (A2′) with U = that unknown."""
    problem = outcomes[0].trial.problem
    verdicts = [check(problem, u=u[:, None]).partial for u in np.eye(len(problem.unknowns))]
    return [
        outcome.row(unknown=name, condition=verdict and verdict.condition, error=error)
        for outcome in outcomes
        for name, verdict, error in zip(
            problem.unknowns,
            verdicts,
            np.abs(outcome.answer - outcome.trial.mean).mean(axis=0),
            strict=True,
        )
    ]


@dataclass(frozen=True)
class Experiment:
    """Trials to simulate, and how to tabulate them."""

    trials: Callable[[Plan], Iterator[Trial]]
    table: Callable[[list[Outcome]], Table] = errors

    def __call__(self, plan: Plan, progress: Callable[[float], None]) -> Table:
        return self.table(simulate(list(self.trials(plan)), progress))


EXPERIMENTS: dict[str, Callable[[Plan, Callable[[float], None]], Table]] = {
    "why": Experiment(why),
    "panels": Experiment(panels),
    "theorem": Experiment(rates, bounds),
    "unevenness": Experiment(unevenness),
    "liars": Experiment(liars),
    "attacks": Experiment(attacks),
    "partial": Experiment(partial, errors_by_unknown),
    "moving": moving,
}
