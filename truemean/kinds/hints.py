"""Notices readings that look like another kind than the problem says, and names the setting."""

from collections.abc import Callable

import numpy as np

from truemean.arrays import Vector
from truemean.errors import listing
from truemean.kinds.intake import by_sensor
from truemean.problem import Problem
from truemean.windows.cells import Cells, merged

_FEWEST = 20  # readings at different times, to see a pattern
_MOST = 2000  # of a sensor's latest are looked at
_MOST_SENSORS = 200  # likewise, evenly spread


def hints(problem: Problem, cells: Cells) -> list[str]:
    """A sentence for each pattern that most of the plain sensors show."""
    plain = np.flatnonzero(~problem.special & ~problem.is_law)
    chosen = plain[:: len(plain) // _MOST_SENSORS + 1]
    wanted = np.flatnonzero(np.isin(cells["row"], chosen) & (cells["width"] == problem.finest))
    latest = (
        wanted[own[-_MOST:]] for _, own in by_sensor(cells["row"][wanted], cells["time"][wanted])
    )
    cells = merged(cells.take(np.concatenate([wanted[:0], *latest])))
    found: dict[str, list[str]] = {advice: [] for advice in _PATTERNS}
    for row, own in by_sensor(cells["row"], cells["time"]):
        if len(own) >= _FEWEST:
            values, times = cells["mean"][own], cells["time"][own]
            if advice := next((k for k, shows in _PATTERNS.items() if shows(values, times)), None):
                found[advice].append(problem.sensors[row])
    # What no more than m sensors do is a fault, which the estimate deals with.
    return [
        f"The readings of {listing(names)} {advice}"
        for advice, names in found.items()
        if len(names) > problem.max_liars
    ]


def _counter(values: Vector, _: Vector) -> bool:
    """It rises often, and never falls but to under half."""
    rises = np.diff(values)
    resets = values[1:] < values[:-1] / 2
    rising = np.mean(rises > 0) > 0.5 and np.all((rises >= 0) | resets)
    return bool(values.min() >= 0 and rising and resets.mean() < 0.1)


def _angle(values: Vector, _: Vector) -> bool:
    """It stays within 360 degrees, and again and again leaps from one end to the other."""
    within = 0 <= values.min() <= values.max() <= 360 or np.abs(values).max() <= 180
    sizes = np.abs(np.diff(values))
    leaps = (sizes > 300) & (sizes < 360)
    return bool(within and leaps.sum() >= 3 and leaps.sum() > np.sum((sizes > 120) & (sizes < 240)))


def _glitches(values: Vector, _: Vector) -> bool:
    """Lone readings lie 20 times further from both neighbours than readings usually move."""
    steps = np.diff(values)
    if not (moves := np.abs(steps[steps != 0])).size:
        return False
    lone = np.minimum(np.abs(steps[:-1]), np.abs(steps[1:])) * (steps[:-1] * steps[1:] < 0)
    return bool(np.any(lone > 20 * np.median(moves)))


def _on_change(values: Vector, times: Vector) -> bool:
    """Some values stand 20 times longer than most, and weighing by that would move the mean."""
    gaps = np.diff(times)
    shift = np.average(values[:-1], weights=gaps) - values.mean()
    long = np.sum(gaps > 20 * np.median(gaps))
    return bool(long >= 2 and abs(shift) > values.std() and np.mean(np.diff(values) == 0) < 0.2)


_PATTERNS: dict[str, Callable[[Vector, Vector], bool]] = {
    'only rise, as a running total does. If its rate is wanted, set kind = "counter".': _counter,
    "leap by nearly 360, as an angle does. If they are in degrees, set period = 360.": _angle,
    'seem to be sent only on change. If each stands until the next, set kind = "held".': _on_change,
    "have lone glitches, which count in the mean. If they should not, set despike = true, or list "
    "their value under ignore.": _glitches,
}
