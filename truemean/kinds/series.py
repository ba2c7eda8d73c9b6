"""The rule for each kind of reading. Each takes one sensor's batch, oldest first, and its trail."""

from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from truemean.arrays import Vector
from truemean.kinds.angles import direction, nearest
from truemean.kinds.trail import HISTORY
from truemean.windows.table import quantile

# Median deviations, or eight standard ones. From nine readings that is loose enough to spare all
# but one honest reading in a few hundred, and those on both sides alike.
_FAR = 12.0
_FEWEST = 3  # readings to judge the next one by
_PLAUSIBLE = 4.0  # times a counter's last increase
_REGISTERS = np.sort([2.0**8, 2.0**16, 2.0**24, 2.0**32, 2.0**64, *10.0 ** np.arange(2, 13)])


class Spans(NamedTuple):
    """Values, each of which stands for the time from its start to its end."""

    values: Vector
    starts: Vector
    ends: Vector


def despiked(new: Spans, trail: Any) -> Spans:
    """The readings that are near the median of the last few, or that agree three in a row.

    So the first two after a real step are held back, and returned along with the third.
    """
    values = new.values
    series = np.concatenate((trail["history"], values))
    trail["history"] = series[-HISTORY:]
    before = sliding_window_view(series[:-1], HISTORY)
    middle = quantile(before, 0.5)
    deviations = np.abs(before - middle[:, None])
    # A coarse sensor's median deviation is 0, so its smallest one stands in, if that is not rare.
    least = np.where(deviations > 0, deviations, np.inf).min(axis=1)
    common = np.sum(deviations == least[:, None], axis=1) >= _FEWEST
    spread = np.maximum(quantile(deviations, 0.5), np.where(common, least / _FAR, 0) * (1 + 1e-9))
    near = (
        np.abs(values[:, None] - np.column_stack((middle, before[:, -2:])))
        <= _FAR * spread[:, None]
    )
    judged = ~np.isnan(before[:, -_FEWEST])
    third = judged & near[:, 1:].all(axis=1)
    kept = np.append([False, False], third | (judged & near[:, 0]))
    kept[:-2] |= third
    kept[1:-1] |= third
    times = np.concatenate((trail["doubted"], np.array(new[1:])), axis=1)
    kept &= ~np.isnan(times[1])  # those two were returned before
    trail["doubted"] = np.where(kept[-2:], np.nan, times[:, -2:])
    return Spans(series[HISTORY - 2 :][kept], *times[:, kept])


def unwrapped(values: Vector, period: float, trail: Any) -> Vector:
    """Each angle, turned by whole periods to lie nearest to the direction of the last three.

    One glitch cannot turn that direction far, so it adds no turn to all that follow.
    """
    series = np.append(trail["angles"], values)
    headings = direction(sliding_window_view(series, 3).T, period)
    start = headings[0] if np.isnan(trail["heading"]) else trail["heading"]
    headings = np.unwrap(np.append(start, headings), period=period)[1:]
    trail["angles"], trail["heading"] = series[-2:], headings[-1]
    return nearest(values, headings, period)


def held(values: Vector, times: Vector, limit: float, trail: Any) -> Spans:
    """Each earlier value, for as long as it stood. The last still does, so it is in the trail."""
    fresh = ~(times < trail["time"])
    values, times = np.append(trail["value"], values[fresh]), np.append(trail["time"], times[fresh])
    trail["value"], trail["time"] = values[-1], times[-1]
    ends = np.minimum(times[1:], times[:-1] + limit)
    stood = ends > times[:-1]
    return Spans(values[:-1][stood], times[:-1][stood], ends[stood])


def rates(totals: Vector, times: Vector, trail: Any) -> Spans:
    """A counter's increase per second, between each reading and the one before."""
    # Of readings with one time, the last has all the news.
    fresh = np.append(times[1:] > times[:-1], True) & ~(times <= trail["time"])
    totals, times = np.append(trail["value"], totals[fresh]), np.append(trail["time"], times[fresh])
    starts, rises = times[:-1].copy(), np.diff(totals)
    found = rises / np.diff(times)
    k = 0
    for drop in [0, *np.flatnonzero(rises < 0).tolist()]:
        k = max(k, drop)
        while k < len(rises) and (rises[k] < 0 or not np.isnan(trail["peak"])):
            trail["rate"] = found[k - 1] if k and found[k - 1] > 0 else trail["rate"]
            found[k], starts[k] = _after(totals[k], totals[k + 1], times[k], times[k + 1], trail)
            k += 1
    trail["value"], trail["time"] = totals[-1], times[-1]
    if np.any(found > 0):
        trail["rate"] = found[found > 0][-1]
    known = ~np.isnan(found)
    return Spans(found[known], starts[known], times[1:][known])


def _after(old: float, new: float, then: float, now: float, trail: Any) -> tuple[float, float]:
    """The rate at or after a drop, NaN if there is no telling, and since when.

    A drop is a wrap if the register's size then gives about the last rate. Otherwise the counter
    was reset at some unknown moment, or gave one false reading and comes back to where it was.
    """
    peak, since, usual = float(trail["peak"]), float(trail["peak_time"]), float(trail["rate"])
    if new < old:
        size = float(_REGISTERS[np.searchsorted(_REGISTERS[:-1], old, "right")])
        if 0 <= (wrapped := (size - old + new) / (now - then)) <= _PLAUSIBLE * usual:
            return wrapped, then
        trail["peak"], trail["peak_time"] = old, then
        return np.nan, then
    if new == old:
        return np.nan, then  # still down, so it is not yet known which
    trail["peak"] = np.nan
    plain, resumed = (new - old) / (now - then), (new - peak) / (now - since)
    if resumed >= 0 and not abs(plain - usual) <= abs(resumed - usual):
        return resumed, since
    return plain, then
