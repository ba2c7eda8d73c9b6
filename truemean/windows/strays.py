"""Finds the few readings of a recording whose dates cannot be right."""

import numpy as np

from truemean.arrays import Indices, Mask, Vector
from truemean.errors import listing
from truemean.files.errors import counted
from truemean.files.times import moment
from truemean.problem import Problem
from truemean.ranking import beyond_liars
from truemean.windows.cells import Cells

_FEW = 0.01  # of the times at which readings were taken
_FAR = 100  # usual gaps; no sensor that is merely slow waits so long
_ENOUGH = 10  # times of reading, to know what gap is usual


def among(problem: Problem, rows: Indices, times: Vector) -> Mask:
    """The readings at either end that are few, and far from all the others.

    Far is further than the rest of the recording is long. Where at most m sensors are involved,
    it is enough to be far beyond the usual gap.
    """
    rows, times = rows.astype(np.intp), np.ascontiguousarray(times)
    if len(distinct := np.unique(times)) <= _ENOUGH:
        return np.zeros(len(times), dtype=bool)
    late = _trailing(problem, rows, times, distinct)
    return late | _trailing(problem, rows, -times, -distinct[::-1])


def _trailing(problem: Problem, rows: Indices, times: Vector, distinct: Vector) -> Mask:
    gaps, few = np.diff(distinct), max(int(_FEW * len(distinct)), 1)
    newest = np.full(len(problem.sensors), np.nan)
    np.fmax.at(newest, rows, times)
    witnessed = beyond_liars(newest, problem.groups, max(problem.max_liars, 1))
    before = distinct[-few - 1 : -1]
    far = gaps[-few:] > _FAR * np.quantile(gaps, 1 - 10 * _FEW)
    # From past the few at the other end, which may be strays themselves.
    far &= (before >= witnessed) | (gaps[-few:] > before - distinct[few])
    return times > (before[far.argmax()] if far.any() else np.inf)


def note(problem: Problem, cells: Cells) -> str:
    """What to tell the user of the cells that were left out."""
    readings = counted(int(cells["count"].sum()), "reading")
    names = listing([problem.sensors[row] for row in np.unique(cells["row"])])
    dates = listing([moment(time) for time in np.unique(cells["time"]).tolist()], most=2)
    return f"left out {readings} of {names} dated {dates}, far from all the others."
