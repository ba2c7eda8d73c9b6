"""An incident is one stretch of one sensor's misbehaviour."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from typing import Any, Literal, TypeAlias

import numpy as np

from truemean.arrays import Mask

Kind: TypeAlias = Literal["offset", "noisy", "stuck", "silent"]


@dataclass
class Incident:
    """Times are in Unix seconds.

    Attributes:
        since: When it began, as far as the readings show.
        named: The end of the window in which it was noticed.
        until: None while it lasts.
        size: In the sensor's unit. For an offset, its average; for a noisy sensor, its standard
            deviation; for a stuck one, the furthest it was off. None for a silent one.
    """

    sensor: str
    kind: Kind
    since: float
    named: float
    until: float | None = None
    size: float | None = None

    def overlaps(self, other: "Incident") -> bool:
        """Whether the two are of one sensor and kind, and share some time."""
        ends = [math.inf if each.until is None else each.until for each in (self, other)]
        alike = (self.sensor, self.kind) == (other.sensor, other.kind)
        return alike and max(self.since, other.since) < min(ends)

    def to_json(self) -> dict[str, Any]:
        """As `GET /v1/incidents` lists it."""
        return asdict(self)


class Register:
    """The open incidents of one kind, by row. Each is added to `log` as it opens."""

    def __init__(self, kind: Kind, sensors: Sequence[str], log: list[Incident]) -> None:
        self._kind, self._sensors, self._log = kind, sensors, log
        self.open: dict[int, Incident] = {}
        self.rows: Mask = np.zeros(len(sensors), dtype=bool)

    def begin(self, row: int, since: float, named: float) -> Incident:
        """Open one."""
        self.open[row] = Incident(self._sensors[row], self._kind, float(since), float(named))
        self.rows[row] = True
        self._log.append(self.open[row])
        return self.open[row]

    def end(self, row: int, until: float) -> None:
        """Close one."""
        incident = self.open.pop(row)
        incident.until, self.rows[row] = max(float(until), incident.since), False
