"""The average of the later half of the iterates, in memory that does not grow with their number."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from truemean.arrays import Matrix, Vector


@dataclass
class _Block:
    size: float
    weight: float | Matrix
    total: Vector


class TailAverage:
    """Σ αₜxₜ / Σ αₜ over t = k, ..., n, with k = ⌈n/2⌉ rounded down to five significant bits.

    Iterates are summed in blocks that lengthen as n grows, and old blocks are dropped whole.
    """

    def __init__(self) -> None:
        self.age = 0.0  # n + 1, less what has faded
        self._room = 0
        self._blocks: list[_Block] = []

    def add(self, x: Vector, weight: float | Matrix, count: int = 1) -> None:
        """Count the next iterate, or the mean of `count`. Independent runs may go in rows."""
        if self._room <= 0:
            self._blocks = [*self._recent(), _Block(0, 0, np.zeros_like(x))]
            self._room = self._block_size()
        block = self._blocks[-1]
        block.size += count
        block.weight += count * weight
        block.total += count * weight * x
        self._room -= count
        self.age += count

    def fade(self, factor: float) -> None:
        """Go on as if only this share of the iterates had been counted."""
        self.age *= factor
        self._room = min(self._room, self._block_size())

    def mean(self) -> Vector:
        """The average, once there is an iterate."""
        recent = self._recent()
        total: Vector = np.sum([block.total for block in recent], axis=0)
        return total / sum(block.weight for block in recent)

    def to_arrays(self) -> dict[str, Matrix]:
        """The state, to be stored."""
        blocks = [[block.size, block.weight, *block.total] for block in self._blocks]
        return {"tail": np.array(blocks), "tail_clock": np.array([self.age, self._room])}

    @classmethod
    def from_arrays(cls, state: dict[str, Matrix]) -> Self:
        """The inverse of `to_arrays`."""
        tail = cls()
        tail.age, tail._room = float(state["tail_clock"][0]), int(state["tail_clock"][1])
        tail._blocks = [_Block(row[0], row[1], row[2:].copy()) for row in state["tail"]]
        return tail

    def _block_size(self) -> int:
        return 1 << max(int(self.age).bit_length() - 5, 0)

    def _recent(self) -> list[_Block]:
        """The fewest blocks that hold the later half."""
        wanted = (self.age + 1) // 2
        for first in reversed(range(len(self._blocks))):
            wanted -= self._blocks[first].size
            if wanted <= 0:
                return self._blocks[first:]
        return self._blocks
