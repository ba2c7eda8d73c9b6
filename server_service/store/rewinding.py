"""Repairs the state after the clock has been wrong, without knowing which time was the right one.

Cells dated after the clock would mix with the readings that are yet to come, so they are set aside.
If the clock later leaps over their time, it was the clock that was behind, and they return. If
readings are taken at that time instead, their dates were wrong, and they go. The sensors' long-run
records keep every reading either way.
"""

import numpy as np

from server_service.store.database import Database
from server_service.store.series import Series
from truemean.problem import Problem
from truemean.windows.cells import Cells, unpack
from truemean.windows.ladder import folded

_NEAR = 600.0  # seconds; a cell so close to one that was taken since has been overtaken


def rewind(database: Database, series: Series, problem: Problem, now: float, ahead: bool) -> None:
    """Bring the state into line with the clock. `ahead` says whether some reading is after it."""
    everyone = range(len(problem.sensors))
    with database.reading():
        if not ahead and not series.ahead(everyone):
            return
    with database.writing():
        locked = series.lock(everyone)
        records, timeline, aside = locked.entries["record"], locked.timeline, series.ahead(everyone)
        for row in sorted(aside.keys() | set(np.flatnonzero(records["newest"] > now).tolist())):
            kept = unpack([timeline.past[row] + timeline.recent[row]])
            parts = _sorted_out(kept, unpack([aside.get(row, b"")]), now)
            timeline.past[row], aside[row] = (folded(x, problem.window).tobytes() for x in parts)
            timeline.recent[row] = b""
        series.write(locked)
        series.set_ahead(aside)
        database.execute("UPDATE runs SET horizon = ? WHERE horizon > ?", [now, now])
        database.execute("UPDATE row_changes SET time = ? WHERE time > ?", [now, now])


def _sorted_out(kept: Cells, aside: Cells, now: float) -> tuple[Cells, Cells]:
    """One sensor's cells to keep, and those to set aside."""
    future = kept["time"] > now
    times = np.sort(kept["time"][~future])
    around = np.searchsorted(times, [aside["time"] - _NEAR, aside["time"] + _NEAR])
    # The moments just after the clock's leap are near the cells that it leapt over.
    overtaken = (
        np.minimum(around[1], np.searchsorted(times, aside["time"].max(initial=0))) > around[0]
    )
    passed = aside["time"] <= now
    return (
        np.concatenate((kept[~future], aside[passed & ~overtaken])),
        np.concatenate((kept[future], aside[~passed])),
    )
