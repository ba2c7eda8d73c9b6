import numpy as np

from truemean.statistics import Statistics
from truemean.windows.frontier import Frontier
from truemean.windows.timeline import Timeline


def test_a_split_is_that_of_all_the_cells_while_readings_come_early_and_late():
    rng, frontier = np.random.default_rng(0), Frontier(5)
    statistics = Statistics.empty(5, None, Timeline.empty(5, 1.0, room=4))
    for now in range(100, 200):
        times = now - rng.choice([0, 0, 0, 50], 6) * rng.random(6)
        statistics.add(rng.integers(4, size=6), rng.normal(size=6), times)
        timeline, time = statistics.timeline.copy(), now - rng.choice([0, 2, 30])
        weight, later = frontier.split(timeline, time)
        early = timeline.cells["time"] < time
        expected = np.bincount(timeline.cells["row"], timeline.cells["weight"] * early, 5)
        np.testing.assert_allclose(weight, expected)
        assert sorted(later.tolist()) == sorted(timeline.cells[~early].tolist())
