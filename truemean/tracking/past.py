"""The last few windows of some figures, kept so that adding one copies no others, as a rule."""

import numpy as np

from truemean.arrays import Matrix

_SPARE = 16  # windows, after which those that are kept are moved to the front


class Past:
    """At most `length` windows."""

    def __init__(self, figures: int, length: int, sensors: int) -> None:
        self._room, self._length = np.empty((figures, length + _SPARE, sensors)), length
        self._start = self._end = 0

    @property
    def kept(self) -> Matrix:
        """For each figure, a row for each window, oldest first. It may be written to."""
        return self._room[:, self._start : self._end]

    def add(self, new: Matrix) -> None:
        """Add windows, shaped as `kept`."""
        new = new[:, -self._length :]
        count = new.shape[1]
        self._start = max(self._start, self._end + count - self._length)
        if self._end + count > self._room.shape[1]:
            kept, self._start, self._end = self.kept, 0, self._end - self._start
            self._room[:, : self._end] = kept
        self._room[:, self._end : self._end + count] = new
        self._end += count

    def forget(self, count: int) -> None:
        """Drop so many of the oldest."""
        self._start += count
