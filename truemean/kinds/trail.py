"""What must be remembered of a sensor between one batch of readings and the next."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

HISTORY = 9  # readings, of which four can be glitches without moving their median

# Stores keep these bytes, so a change here is a new version of their format. NaN is "none yet".
TRAIL = np.dtype(
    [
        ("history", "<f8", HISTORY),  # the latest raw readings, glitches included
        ("doubted", "<f8", (2, 2)),  # the starts and ends of the last two, if they were left out
        ("angles", "<f8", 2),  # the last two angles
        ("heading", "<f8"),  # their direction, unwrapped
        ("value", "<f8"),  # the value that stands, or a counter's latest total
        ("time", "<f8"),
        ("rate", "<f8"),  # a counter's latest, per second
        ("peak", "<f8"),  # the total from which a counter has just dropped
        ("peak_time", "<f8"),
    ]
)

Trails: TypeAlias = NDArray[Any]


def blank(sensors: int) -> Trails:
    """For sensors that have sent nothing."""
    return np.full((sensors, TRAIL.itemsize // 8), np.nan).view(TRAIL)[:, 0]
