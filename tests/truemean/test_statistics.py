import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from truemean.statistics import RECORD, Statistics

readings = st.lists(st.tuples(st.integers(0, 2), st.floats(-1e6, 1e6)), min_size=1, max_size=200)


def arrays(pairs):
    rows, values = zip(*pairs, strict=True)
    return np.array(rows), np.array(values)


@given(readings)
def test_records_hold_each_sensors_count_mean_and_scatter(pairs):
    rows, values = arrays(pairs)
    statistics = Statistics.empty(3)
    statistics.add(rows, values)
    for row in set(rows):
        own, record = values[rows == row], statistics.records[row]
        assert record["count"] == len(own)
        assert record["mean"] == pytest.approx(own.mean(), abs=1e-6)
        assert record["scatter"] == pytest.approx(own.var() * len(own), rel=1e-9, abs=1e-6)


@given(readings, st.integers(1, 50))
def test_a_batch_equals_its_parts(pairs, size):
    rows, values = arrays(pairs)
    whole, parts = Statistics.empty(3), Statistics.empty(3)
    whole.add(rows, values)
    for start in range(0, len(rows), size):
        parts.add(rows[start : start + size], values[start : start + size])
    for field in RECORD.names:
        np.testing.assert_allclose(parts.records[field], whole.records[field], 1e-9, 1e-6)


def test_small_noise_survives_a_large_mean():
    noise = np.random.default_rng(0).normal(size=10_000) * 1e-3
    statistics = Statistics.empty(1)
    for batch in np.split(1e9 + noise, 100):
        statistics.add(0, batch)
    assert statistics.records["scatter"][0] / 10_000 == pytest.approx(noise.var(), rel=1e-3)


@pytest.mark.parametrize("order", [[0, 1], [1, 0]])
def test_a_reading_one_half_life_older_weighs_half_in_any_order(order):
    statistics = Statistics.empty(1, half_life=60)
    for value, time in np.array([(3.0, 0.0), (6.0, 60.0)])[order]:
        statistics.add(0, np.array([value]), time)
    assert statistics.records["mean"][0] == pytest.approx(5)


def test_records_round_trip_and_a_copy_is_left_alone():
    statistics = Statistics.empty(2)
    statistics.add(1, np.arange(100.0))
    statistics.refuse(np.array([0, 0]))
    restored = Statistics.from_bytes(map(statistics.to_bytes, range(2)), None)
    snapshot = restored.copy()
    restored.add(0, np.ones(5))
    assert snapshot.records.tobytes() == statistics.records.tobytes()
    assert (snapshot.measurements, restored.measurements) == (100, 105)
    assert snapshot.records["refused"].tolist() == [2, 0]
