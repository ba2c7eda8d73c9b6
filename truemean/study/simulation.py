"""Draws the trials' readings, lets the liars at them, and feeds them to the methods."""

from collections.abc import Callable, Hashable, Iterator
from itertools import product

import numpy as np

from truemean.arrays import Matrix
from truemean.study.aggregators import AGGREGATORS
from truemean.study.batch import Batch, shape_of
from truemean.study.liars import Watchers, sane, worker_attack
from truemean.study.method import Method
from truemean.study.served import Served
from truemean.study.stepping import Bucketed, Buffered, Plain, Published
from truemean.study.trial import Outcome, Trial

_FORMS: dict[str, type[Method]] = {"": Plain, "bucketed": Bucketed, "buffered": Buffered}
# A batch's largest array, Krum's of N×N×d for each run, is kept near this many numbers.
_MOST_ENTRIES = 2**22


def baselines(synchronous: bool) -> list[str]:
    """The names of the aggregating methods."""
    forms = ["", " bucketed"] if synchronous else [" buffered"]
    return [name + form for form in forms for name in AGGREGATORS]


def simulate(trials: list[Trial], progress: Callable[[float], None]) -> list[Outcome]:
    """The outcomes by trial, method and checkpoint. `progress` is told the fraction done."""
    jobs = list(_jobs(trials))
    total, done = sum(batch.like.checkpoints[-1] for _, batch in jobs), 0

    def advance(steps: int) -> None:
        nonlocal done
        done += steps
        progress(done / total)

    outcomes = [outcome for kind, batch in jobs for outcome in _run(kind(batch), advance)]
    return sorted(outcomes, key=lambda o: (trials.index(o.trial), o.trial.methods.index(o.method)))


def _jobs(trials: list[Trial]) -> Iterator[tuple[type[Method], Batch]]:
    alike: dict[Hashable, list[Trial]] = {}
    for trial in trials:
        alike.setdefault((shape_of(trial), *trial.methods), []).append(trial)
    for group in alike.values():
        first = group[0]
        size = max(_MOST_ENTRIES // (first.runs * len(first.matrix) * first.matrix.size), 1)
        for kind, start in product(
            dict.fromkeys(map(_kind, first.methods)), range(0, len(group), size)
        ):
            names = [name for name in first.methods if _kind(name) is kind]
            yield kind, Batch(names, group[start : start + size])


def _kind(name: str) -> type[Method]:
    first, _, form = name.partition(" ")
    if first in AGGREGATORS:
        return _FORMS[form]
    return Published if first == "algorithm1" else Served


def _run(method: Method, advance: Callable[[int], None]) -> Iterator[Outcome]:
    batch, watchers = method.batch, Watchers(method)
    networks = [_Network(trial) for trial in batch.trials]
    chunk = int(np.clip(2**18 // method.y.size, 1, 1024))
    for checkpoint in batch.like.checkpoints:
        while steps := min(chunk, checkpoint - method.n):
            drawn = [network.readings(method.n, steps) for network in networks]
            readings = np.tile(np.concatenate(drawn, axis=1), (1, len(batch.names), 1))
            _feed(method, watchers, readings)
            advance(steps)
        answers, iterates = (x.reshape(*batch.shape, -1) for x in (method.answer(), method.x))
        for (i, name), (j, trial) in product(enumerate(batch.names), enumerate(batch.trials)):
            yield Outcome(trial, name, checkpoint, answers[i, j], iterates[i, j])


def _feed(method: Method, watchers: Watchers, readings: Matrix) -> None:
    sent = ~np.isnan(readings)
    readings[~sent] = 0
    if not watchers:
        method.feed(sent, readings)
        return
    for senders, values in zip(sent, readings, strict=True):
        watchers.rewrite(senders, values)
        method.feed(senders[None], values[None])


class _Network:
    """A trial's sensors. Every method gets the same readings, however they are cut into chunks."""

    def __init__(self, trial: Trial) -> None:
        self._trial, self._attack = trial, worker_attack(trial)
        self._noise, self._turns, self._cunning = np.random.default_rng(trial.seed).spawn(3)

    def readings(self, n: int, steps: int) -> Matrix:
        """Those from step n on, of shape (steps, runs, N); NaN where a sensor sends nothing."""
        trial, attack, readings = self._trial, self._attack, self._honest(steps)
        if attack and not attack.informed:
            elapsed = np.arange(n, n + steps, dtype=np.float64)[:, None, None]
            lies = sane(attack(readings, elapsed, self._cunning))
            readings = np.where(trial.honest, readings, lies)
        if trial.synchronous:
            return readings
        rates = trial.rates * np.where(trial.honest, 1, attack.rate if attack else 1)
        senders = self._turns.choice(len(rates), (steps, trial.runs, 1), p=rates / rates.sum())
        return np.where(senders == np.arange(len(rates)), readings, np.nan)

    def _honest(self, steps: int) -> Matrix:
        trial = self._trial
        rows, width = trial.matrix.shape
        if trial.shared_draw:
            noise = self._noise.standard_normal((steps, trial.runs, width)) @ trial.matrix.T
        else:
            noise = self._noise.standard_normal((steps, trial.runs, rows)) * trial.norms
        return np.asarray(trial.matrix @ trial.mean + trial.sigma * noise)
