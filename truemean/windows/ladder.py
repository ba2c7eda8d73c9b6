"""The widths that cells have. Each is a multiple of the last, so that cells nest."""

from functools import cache
from itertools import pairwise

import numpy as np

from truemean.arrays import Vector
from truemean.windows.cells import Cells, merged, split

_DAY = 86_400
ROUND = (1, 5, 10, 30, 60, 300, 600, 1800, 3600, 10_800, 21_600, 43_200, _DAY)

# Cells fold into a width only once they are this many of that width old. So any stretch that
# reaches the present can still be cut into so many windows.
DEPTH = 32

MOST_OF_A_WIDTH = 360  # cells, which are kept of the width that the problem asks for
_REACH = 2e10  # seconds: from the oldest age that the server accepts to far beyond any clock
_WIDEST_RUNG = 6  # times the one below, as among the round widths


@cache
def ladder(window: float | None) -> tuple[float, ...]:
    """The round widths that nest with this window, and doublings where there are none."""
    window = window or 1.0
    widths = [float(width) for width in ROUND if width < window and window % width == 0]
    widths.append(window)
    while widths[-1] * DEPTH < _REACH:
        last = widths[-1]
        above = (width for width in ROUND if last < width <= _WIDEST_RUNG * last)
        widths.append(float(next((width for width in above if width % last == 0), 2 * last)))
    return tuple(widths)


@cache
def _kept(window: float | None) -> tuple[float, ...]:
    """How many cells are kept of each width but the last. Finer ones span `DEPTH` of it already."""
    return tuple(
        MOST_OF_A_WIDTH if width == window else DEPTH * (min(above / width, _WIDEST_RUNG) - bool(k))
        for k, (width, above) in enumerate(pairwise(ladder(window)))
    )


def span_cells(
    row: int, values: Vector, starts: Vector, ends: Vector, changes: Vector, window: float | None
) -> Cells:
    """Cells for values that stood from `starts` to `ends`, as wide as folding would leave them."""
    widths, parts, top = ladder(window), [], ends.max()
    for width, above, kept in zip(widths, widths[1:], _kept(window), strict=False):
        bottom = (top - kept * width) // above * above
        part = split(row, values, np.maximum(starts, bottom), np.minimum(ends, top), changes, width)
        part["count"] *= part["time"] - part["weight"] / 2 > bottom + width / 1e3
        parts.append(merged(part))
        if (top := bottom) <= starts.min():
            break
    return np.concatenate(parts)


def folded(cells: Cells, window: float | None) -> Cells:
    """The same readings in a bounded number of cells: each sensor's oldest go up the ladder."""
    cells, widths = merged(cells), ladder(window)
    # Cells made under another window join the next width that this ladder has.
    rungs = np.minimum(np.searchsorted(widths, cells["width"]), len(widths) - 1)
    cells["width"] = np.array(widths)[rungs]
    done, rising = [], cells[:0]
    for rung, width in enumerate(widths[:-1]):
        level = cells[rungs == rung]
        if len(rising):
            level = merged(np.concatenate((level, rising)), width)
        newer = np.searchsorted(level["row"], level["row"], "right") - np.arange(len(level))
        stays = newer <= _kept(window)[rung]
        done.append(level[stays])
        rising = level[~stays]
        if not len(rising) and rung >= rungs.max(initial=0):
            break
    else:
        done.append(merged(np.concatenate((cells[rungs == len(widths) - 1], rising)), widths[-1]))
    whole = np.frombuffer(bytearray().join(part.tobytes() for part in done), cells.dtype)
    return whole.take(np.argsort(whole["row"], kind="stable"))
