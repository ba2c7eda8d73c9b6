"""A mute ends a sensor's incidents, and is not itself a silence."""

import numpy as np
import pytest

from server_service.solver.muting import judge_window
from server_service.store.mutes import Mute, Mutes
from truemean import Problem
from truemean.statistics import Statistics
from truemean.tracking.replay import columns
from truemean.tracking.tracker import Tracker
from truemean.windows.timeline import Timeline

PROBLEM = Problem(np.ones((5, 1)), sensors="abcde", sigma=0.1, window=10)


def incidents(level_of_a, mute=(301, 601)):
    """Of 1,000 s in which `a` is muted from 300 to 600, and reads this; NaN for nothing."""
    rng, times = np.random.default_rng(0), np.arange(1000) + 0.5
    statistics = Statistics.empty(5, timeline=Timeline.empty(5, 10))
    for row in range(5):
        values = rng.normal(level_of_a(times) if row == 0 else 0 * times, 0.1)
        statistics.add(row, values[values == values], times[values == values])
    tracker, mutes = Tracker(PROBLEM, 10), Mutes(PROBLEM, [Mute("a", "why", *mute)])
    for index, column in columns(statistics.timeline.cells, 5, 10, 0, 100):
        judge_window(tracker, mutes, index, column)
    return [(each.sensor, each.kind, each.since, each.until) for each in tracker.incidents]


@pytest.mark.parametrize(
    ("level", "expected"),
    [
        (lambda t: np.where((t > 300) & (t < 600), np.nan, 0), []),
        (lambda t: np.where((t > 300) & (t < 600), 9, 0), []),
        (lambda t: np.where(t > 300, np.nan, 0), [("a", "silent", 600, None)]),
        (lambda t: np.where((t > 100) & (t < 600), np.nan, 0), [("a", "silent", 100, 300)]),
        (lambda t: np.where((t > 100) & (t < 600), 9, 0), [("a", "offset", 100, 300)]),
        (lambda t: 9.0 * (t > 100), [("a", "offset", 100, 300), ("a", "offset", 600, None)]),
    ],
    ids=["unplugged", "on the bench", "never back", "dead before", "repaired", "not repaired"],
)
def test_incidents_lie_outside_the_mute(level, expected):
    assert incidents(level) == expected


def test_a_sensor_that_is_muted_from_the_first_window_to_the_last_has_no_incident():
    assert incidents(lambda t: np.where(t < 500, 9, np.nan), mute=(-1, 2000)) == []
