import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from truemean import Problem
from truemean.statistics import Statistics
from truemean.windows.cells import order_by
from truemean.windows.ladder import DEPTH, ladder
from truemean.windows.pace import Pace
from truemean.windows.table import Table
from truemean.windows.timeline import Timeline

NOW, YEAR = 1.8e9, 365 * 86_400


@given(st.lists(st.tuples(*[st.integers(0, 2)] * 3), max_size=8), st.booleans())
def test_the_quick_order_is_that_of_a_stable_sort(rows, in_order):
    rows = sorted(rows) if in_order else rows
    order = order_by(*np.reshape(rows, (-1, 3)).T)
    assert order.tolist() == sorted(range(len(rows)), key=rows.__getitem__)


def timed(sensors, window=None):
    return Statistics.empty(sensors, timeline=Timeline.empty(sensors, window))


@given(
    st.lists(st.tuples(st.integers(0, 1), st.floats(-1e3, 1e3), st.floats(0, 59.9)), min_size=1),
    st.integers(1, 20),
)
def test_a_reading_lands_in_its_own_window_in_any_order_and_batches(readings, size):
    rows, values, times = map(np.array, zip(*readings, strict=True))
    statistics = timed(2, 20)
    for start in range(0, len(rows), size):
        part = slice(start, start + size)
        statistics.add(rows[part], values[part], NOW + np.floor(times[part] * 8) / 8)
    table = Table.of(statistics.timeline.cells, 2, 20, int(NOW // 20), 3)
    for row, column in np.ndindex(2, 3):
        own = values[(rows == row) & (times // 20 == column)]
        assert table.count[row, column] == len(own)
        if len(own):
            assert table.mean[row, column] == pytest.approx(own.mean(), abs=1e-9)
            assert table.scatter[row, column] == pytest.approx(own.var() * len(own), abs=1e-6)


@pytest.mark.parametrize("window", [None, 0.25, 7, 20, 90, 3600, 7 * 86_400])
def test_the_widths_nest_with_the_window(window):
    widths = np.array(ladder(window))
    assert (window or 1) in widths
    assert not np.any(widths[1:] % widths[:-1])


def test_two_years_fit_in_bounded_cells_that_are_finer_for_the_recent_past():
    statistics, rng = timed(1), np.random.default_rng(0)
    ages = np.geomspace(2 * YEAR, 1, 100_000)
    values = rng.normal(size=len(ages))
    for part in np.array_split(np.arange(len(ages)), 200):
        statistics.add(0, values[part], NOW - ages[part])
    cells = statistics.timeline.cells
    assert len(cells) < 1000
    assert cells["count"].sum() == len(ages)
    assert cells["count"] @ cells["mean"] == pytest.approx(values.sum())
    assert NOW - cells["time"].min() > 1.9 * YEAR
    assert np.all(cells["width"] <= np.maximum((NOW - cells["time"]) / (DEPTH - 2), 1))


def test_false_ages_fill_only_the_liars_own_cells():
    statistics, rng = timed(2), np.random.default_rng(0)
    statistics.add(0, np.arange(100.0), NOW + np.arange(100))
    honest = statistics.timeline.cells.copy()
    for _ in range(20):
        statistics.add(1, np.zeros(20_000), NOW - 10 ** rng.uniform(0, 10, 20_000))
    cells = statistics.timeline.cells
    assert cells[cells["row"] == 0].tobytes() == honest.tobytes()
    assert len(cells) < 1500


def test_records_from_cells_equal_those_from_the_readings():
    statistics, rng = timed(2), np.random.default_rng(0)
    statistics.add(np.arange(4000) % 2, rng.normal(5, 2, 4000), NOW + np.arange(4000) / 10)
    again = Statistics.from_cells(statistics.timeline.cells, 2, None)
    for field in ("count", "mean", "scatter", "weight", "weight_squared", "step"):
        np.testing.assert_allclose(again.records[field], statistics.records[field])


@pytest.mark.parametrize("liars_gap", [0.01, 60, 86_400])
@pytest.mark.parametrize(("gap", "window"), [(0.1, 1), (60, 60), (61, 60), (300, 300)])
def test_no_liar_chooses_the_window(gap, window, liars_gap):
    statistics = timed(5)
    for row, own in enumerate([gap] * 4 + [liars_gap]):
        statistics.add(row, np.zeros(100), NOW + row + own * np.arange(100))
    assert Pace.of(statistics.timeline.cells, 5).window(Problem(np.ones((5, 1)))) == window
