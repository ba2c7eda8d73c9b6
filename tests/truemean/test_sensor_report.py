import numpy as np
import pytest

from truemean import Problem
from truemean.estimators.robust import robust
from truemean.sensor_report import sensor_reports
from truemean.statistics import Statistics


def test_each_state_comes_with_its_reason():
    problem = Problem(np.ones((7, 1)))
    statistics, rng = Statistics.empty(7), np.random.default_rng(0)
    for row, (offset, end) in enumerate([(0, 100), (0, 100), (0, 100), (50, 100), (0, 40)]):
        statistics.add(row, 20 + offset + rng.normal(size=end + 1), np.arange(end + 1.0))
    statistics.refuse(np.array([5, 5]))

    reports = sensor_reports(problem, statistics, robust(problem, statistics, 100), 100)

    honest, _, _, liar, silent, refused, absent = reports
    assert (honest.state, honest.reason, honest.count, honest.rate) == ("ok", None, 101, 1)
    assert abs(honest.residual) < honest.allowed
    assert liar.state == "suspect"
    assert liar.residual == pytest.approx(50, abs=1)
    assert (silent.state, silent.age) == ("silent", 60)
    assert (refused.state, refused.reason) == ("waiting", "All 2 readings were refused.")
    assert (absent.state, absent.mean, absent.age, absent.residual) == ("waiting", None, None, None)
