"""What a recording says of the settings for sensors that all read one quantity."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from truemean.tracking.result import Track
from truemean.windows.table import quantile

_MOST_WINDOWS = 2000  # are looked at, evenly spread
_ROUND_SIZES = (1, 1.5, 2, 3, 5, 7, 10)
# Offsets wander, so a tolerance needs room beyond the largest that was seen.
_ROOM = 1.5


@dataclass(frozen=True)
class Furthest:
    """The unconvicted sensor that usually stands furthest from the estimate, and how far."""

    sensor: str
    offset: float

    @property
    def tolerance(self) -> float:
        """A round tolerance that covers it."""
        least = _ROOM * self.offset
        power = 10.0 ** math.floor(math.log10(least))
        return next(size * power for size in _ROUND_SIZES if size * power >= least)


def furthest(track: Track, sensors: Sequence[str]) -> Furthest | None:
    """By the median over the windows that are ok, so that a passing fault has no say."""
    spread = range(0, len(track.windows), len(track.windows) // _MOST_WINDOWS + 1)
    windows = [track.windows[k] for k in spread if track.status[k] == "ok"]
    if not windows:
        return None
    residuals = [np.where(np.isin(sensors, x.suspects), np.nan, x.residual) for x in windows]
    offsets = np.abs(np.nan_to_num(quantile(np.transpose(residuals), 0.5)))
    row = int(offsets.argmax())
    return Furthest(sensors[row], float(offsets[row])) if offsets[row] > 0 else None
