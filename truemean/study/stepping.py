"""The methods that move x at every step: Algorithm 1, and gradient descent with an aggregator."""

from abc import abstractmethod

import numpy as np

from truemean.arrays import Mask, Matrix, Vector
from truemean.estimators.iterative import rules
from truemean.estimators.iterative.tail import TailAverage
from truemean.study.aggregators import AGGREGATORS, bucket_means
from truemean.study.batch import Batch
from truemean.study.method import Method

GROUP_SIZE = 3


class Stepping(Method):
    """Keeps y by the paper's rule, and answers with the tail average of x."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self._problem = batch.like.problem
        self._tail = TailAverage()
        self._tail.add(self.x, self.alpha())

    def feed(self, sent: Mask, readings: Matrix) -> None:
        for senders, values in zip(sent, readings, strict=True):
            y = self.next_y(senders, values)
            self.x, self.y = self.next_x(senders, y), y
            self.counts += senders
            self.n += 1
            self._tail.add(self.x, self.alpha())

    def answer(self) -> Matrix:
        return self._tail.mean()

    def next_y(self, sent: Mask, readings: Matrix) -> Matrix:
        steps, horizon = self._problem.steps, self._problem.horizon
        if self.batch.like.synchronous:
            step = np.where(sent, rules.beta(steps, self.counts, horizon), 0.0)
            return rules.sync_mean_step(self.y, readings, step)
        step = np.where(sent.any(axis=1, keepdims=True), rules.beta(steps, self.n, horizon), 0.0)
        return rules.mean_step(self.y, sent, readings, step)

    @abstractmethod
    def next_x(self, sent: Mask, y: Matrix) -> Matrix:
        """The next iterate, given who sent a reading and the y that includes those readings."""

    @abstractmethod
    def alpha(self) -> float | Matrix:
        """The size of the next step."""


class Published(Stepping):
    """Algorithm 1, by the very rules that the server's `algorithm1` applies to one run."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        rows = self.y.shape[1]
        self._divisor = np.array([[rows if "averaged" in name else 1] for name, _ in batch.lanes])

    def next_x(self, sent: Mask, y: Matrix) -> Matrix:
        matrix, box = self.batch.matrix, self.batch.box
        if self.batch.like.synchronous:
            heard, step = sent | (self.counts > 0), self.alpha() / self._divisor
            return rules.sync_sign_step(self.x, matrix, self.y, step, box, heard)
        row, mean = np.vecmat(sent, matrix), np.vecdot(sent, self.y)
        return rules.sign_step(self.x, row, mean, self.alpha(), box)

    def alpha(self) -> float:
        return rules.alpha(self._problem.steps, self.n, self._problem.horizon)


class Plain(Stepping):
    """Gradient descent on the ℓ2 objective: x ← Π(x − α·AGG(m(1), ..., m(N)))."""

    def __init__(self, batch: Batch) -> None:
        self._decay = batch.each(lambda trial: [trial.decay])
        super().__init__(batch)
        self._aggregators = [AGGREGATORS[name.split()[0]] for name in batch.names]
        rows, liars = self.y.shape[1], self._problem.max_liars
        # Smaller groups than the paper's, where the liars could otherwise spoil half of them.
        self._group_size = int(np.clip((rows - 1) // max(2 * liars, 1), 1, GROUP_SIZE))

    def next_x(self, sent: Mask, y: Matrix) -> Matrix:
        return self._descend(self.momenta(y)[..., None] * self.batch.matrix)

    def alpha(self) -> Matrix:
        return np.power(self.n + 1.0, -self._decay)

    def _descend(self, vectors: Matrix, due: Mask | None = None) -> Matrix:
        """Step in the lanes that are due; by default, in all."""
        count = len(self._aggregators)
        directions = np.zeros_like(self.x).reshape(count, -1, self.x.shape[1])
        vectors = vectors.reshape(count, -1, *vectors.shape[1:])
        for k, aggregate in enumerate(self._aggregators):
            lanes = slice(None) if due is None else due.reshape(count, -1)[k]
            if len(chosen := vectors[k, lanes]):
                directions[k, lanes] = aggregate(chosen, self._problem.max_liars)
        return self.batch.box.project(self.x - self.alpha() * directions.reshape(self.x.shape))


class Bucketed(Plain):
    """Aggregates the means of random groups, with momentum γ = 1/(n+1)^0.9."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        self._momenta: Vector = np.zeros_like(self.y)
        self._rng = np.random.default_rng(batch.like.seed)

    def momenta(self, y: Matrix) -> Matrix:
        gamma: float = (self.n + 1) ** -0.9
        return (1 - gamma) * super().momenta(y) + gamma * self._momenta

    def next_x(self, sent: Mask, y: Matrix) -> Matrix:
        self._momenta = self.momenta(y)
        vectors = self._momenta[..., None] * self.batch.matrix
        return self._descend(bucket_means(vectors, self._group_size, self._rng))


class Buffered(Plain):
    """BASGD (Yang and Li, 2021): once each fixed group holds a report, aggregate, step, clear."""

    def __init__(self, batch: Batch) -> None:
        super().__init__(batch)
        rows = self.y.shape[1]
        groups = -(-rows // self._group_size)
        self._members = np.eye(groups)[:, np.arange(rows) % groups]
        self._reports, self._totals = np.zeros_like(self.y), np.zeros_like(self.y)

    def next_x(self, sent: Mask, y: Matrix) -> Matrix:
        self._reports += sent
        self._totals += sent * self.momenta(y)
        held = self._reports @ self._members.T
        full = held.min(axis=1) > 0
        if not full.any():
            return self.x
        totals = (self._members * self._totals[:, None]) @ self.batch.matrix
        self._reports[full] = self._totals[full] = 0
        return self._descend(totals / np.maximum(held, 1)[..., None], full)
