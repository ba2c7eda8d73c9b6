"""What a contestant of the study has to do."""

from abc import ABC, abstractmethod

import numpy as np

from truemean.arrays import Mask, Matrix
from truemean.study.batch import Batch


class Method(ABC):
    """A server under attack, in each lane of a batch.

    Attributes:
        x, y: What it now holds for the unknowns and for the sensors' means.
        counts: How many readings each sensor has sent.
        n: How many steps it was fed. A step is a reading, or a synchronous round.
    """

    def __init__(self, batch: Batch) -> None:
        self.batch = batch
        lanes, rows, width = batch.matrix.shape
        self.x = batch.box.project(np.zeros((lanes, width)))
        self.y = np.zeros((lanes, rows))
        self.counts = np.zeros((lanes, rows), np.intp)
        self.n = 0

    @abstractmethod
    def feed(self, sent: Mask, readings: Matrix) -> None:
        """Take the readings that were sent. Both have the shape (steps, lanes, N)."""

    @abstractmethod
    def answer(self) -> Matrix:
        """The estimate of each lane."""

    @abstractmethod
    def next_y(self, sent: Mask, readings: Matrix) -> Matrix:
        """What y would be after one step with these readings."""

    def predicted(self) -> Matrix:
        """Ax."""
        return np.asarray(np.matvec(self.batch.matrix, self.x))

    def momenta(self, y: Matrix) -> Matrix:
        """Sensor j's momentum is this multiple of aⱼ. With γ = 0 it is the gradient."""
        return self.predicted() - y
