"""Leaves muted sensors out of windows and periods, by the rules in `store/mutes.py`."""

from dataclasses import replace
from itertools import compress

import numpy as np

from server_service.store.mutes import Mutes
from truemean.arrays import Mask
from truemean.errors import listing
from truemean.estimate import Estimate
from truemean.problem import Problem
from truemean.tracking.tracker import Tracker
from truemean.windows.table import Table


def judge_window(tracker: Tracker, mutes: Mutes, index: int, column: Table) -> Estimate:
    """`Tracker.step`, without the sensors that are muted at the window's end."""
    muted = mutes.rows_at((index + 1) * tracker.width)
    if not muted.any():
        return tracker.step(index, column)
    tracker.excuse(muted, index * tracker.width)
    rest = {
        name: np.where(muted[:, None], 0 if name in ("count", "weight") else np.nan, figures)
        for name, figures in vars(column).items()
    }
    return naming_muted(tracker.step(index, Table(**rest)), tracker.problem, muted)


def naming_muted(estimate: Estimate, problem: Problem, muted: Mask) -> Estimate:
    """An estimate that falls short says who is muted, since that may be why."""
    if estimate.reason is None or not muted.any():
        return estimate
    names = listing(list(compress(problem.sensors, muted)))
    return replace(estimate, reason=f"{estimate.reason} Muted: {names}.")
