"""Every sensor's cells, in two parts, so that taking a reading touches only a small one."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from truemean.arrays import Indices
from truemean.windows.cells import CELL, Cells, merged, pack, unpack
from truemean.windows.ladder import MOST_OF_A_WIDTH, folded, ladder

ROOM = 16
_FINEST_BYTES = MOST_OF_A_WIDTH * CELL.itemsize


@dataclass
class Timeline:
    """The cells of some sensors, by row, as the bytes that a store keeps.

    Attributes:
        window: The problem's, with which the cells nest.
        recent: The cells added lately, in any order and perhaps several to a window.
        past: The others, merged and folded.
        room: How many recent cells a sensor may have before they join its past.
    """

    window: float | None
    recent: list[bytes]
    past: list[bytes]
    room: int = ROOM

    @classmethod
    def empty(cls, sensors: int, window: float | None, room: int = ROOM) -> Self:
        """Sensors that have sent nothing, whose cells will nest with this window."""
        return cls(window, [b""] * sensors, [b""] * sensors, room)

    @classmethod
    def holding(cls, cells: Cells, sensors: int, window: float | None) -> Self:
        """Just these cells, which are sorted by row."""
        dumps = pack(cells)
        return cls(window, [b""] * sensors, [dumps.get(row, b"") for row in range(sensors)])

    def copy(self) -> Self:
        """A snapshot that later readings leave alone."""
        return replace(self, recent=self.recent.copy(), past=self.past.copy())

    @property
    def widths(self) -> tuple[float, ...]:
        """Those that cells can have, from the finest."""
        return ladder(self.window)

    def latest(self, rows: Indices) -> Cells:
        """The newest cells of these sensors, which are numbered from 0 in this order."""
        # Folding puts each sensor's finest cells first.
        return unpack([self.past[row][:_FINEST_BYTES] + self.recent[row] for row in rows.tolist()])

    @cached_property
    def cells(self) -> Cells:
        """All of them, in no order."""
        rows = np.arange(len(self.past))
        return unpack(self.past + self.recent, np.concatenate((rows, rows)))

    def add(self, cells: Cells) -> None:
        """Take in cells that are sorted by row."""
        vars(self).pop("cells", None)
        full = []
        for row, dump in pack(cells).items():
            self.recent[row] += dump
            if len(self.recent[row]) > self.room * CELL.itemsize:
                full.append(row)
        if full:
            self._tidy(full)

    def replace(self, rows: list[int], others: "Timeline") -> None:
        """Give these sensors the cells of those, in their order."""
        vars(self).pop("cells", None)
        for row, recent, past in zip(rows, others.recent, others.past, strict=True):
            self.recent[row], self.past[row] = recent, past

    def _tidy(self, rows: list[int]) -> None:
        still_full = []
        for row, dump in pack(merged(self._of(self.recent, rows))).items():
            self.recent[row] = dump
            if 2 * len(dump) > self.room * CELL.itemsize:
                still_full.append(row)
        if not still_full:
            return
        for row in still_full:
            self.past[row], self.recent[row] = self.past[row] + self.recent[row], b""
        for row, dump in pack(folded(self._of(self.past, still_full), self.window)).items():
            self.past[row] = dump

    @staticmethod
    def _of(part: list[bytes], rows: list[int]) -> Cells:
        return unpack([part[row] for row in rows], np.array(rows))
