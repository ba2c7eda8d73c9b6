"""Honest sensors are not independent and Gaussian, and must not be accused for it."""

import numpy as np
import pytest
from scipy.signal import lfilter

import truemean
from tests.support import trials
from truemean import Problem
from truemean.estimators.robust import robust
from truemean.statistics import Statistics

pytestmark = pytest.mark.filterwarnings("error")
FIVE = np.ones((5, 1))


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def holds(estimate, truth):
    return estimate.status == "ok" and estimate.low[0] <= truth <= estimate.high[0]


def test_tolerance_excuses_standing_offsets_and_widens_the_interval(rng):
    readings = [20 + offset + rng.normal(size=5000) / 10 for offset in (0.5, 0.3, 0.1, 0.4, 9)]
    assert truemean.fit(Problem(FIVE), readings).status == "inconsistent"
    estimate = truemean.fit(Problem(FIVE, tolerance=0.5), readings)
    assert holds(estimate, 20)
    assert estimate.suspects == ["s5"]


@pytest.mark.parametrize("count", [300, 5000])
def test_strongly_autocorrelated_noise_is_covered(count, rng):
    def wander():
        return lfilter([1], [1, -0.97], rng.normal(size=count + 200))[200:]

    runs = [truemean.fit(Problem(FIVE), [wander() for _ in FIVE]) for _ in range(100)]
    assert np.mean([holds(run, 0) for run in runs]) >= 0.95
    assert sum(bool(run.suspects) for run in runs) <= 1


@pytest.mark.parametrize("noise", [0, 0.02, 0.1, 0.5])
def test_quantised_sensors_are_covered_and_not_accused(noise, rng):
    for truth in rng.uniform(20, 21, 20):
        readings = [
            np.round((truth + noise * rng.normal(size=2000)) / step) * step
            for step in (0.5, 0.5, 1, 0.0625, 0.1)
        ]
        estimate = truemean.fit(Problem(FIVE), readings)
        assert holds(estimate, truth)
        assert not estimate.suspects


@pytest.mark.parametrize("sigma", [1.0, None])
def test_a_single_reading_each_is_enough(sigma, rng):
    matrix = rng.normal(size=(30, 2))
    world = trials.World(Problem(matrix, 2, sigma=sigma), np.array([3.0, 4.0]))
    covered = 0
    for _ in range(40):
        readings = world.honest(rng, 1)
        readings[3] += 100
        estimate = truemean.fit(world.problem, readings)
        assert estimate.suspects == ["s4"]
        covered += world.covered(estimate)
    assert covered >= 38


def test_a_half_life_follows_a_moving_mean_and_forgets_a_silent_sensor(rng):
    problem, statistics = Problem(FIVE, half_life=10), Statistics.empty(5, 10)
    for row, rate in enumerate((1, 2, 5, 50, 5)):
        times = np.arange(0, 100 if row == 4 else 300, 1 / rate)
        statistics.add(row, 30.0 * (times > 100) + rng.normal(size=len(times)), times)
    estimate = robust(problem, statistics, 300)
    assert holds(estimate, 30)
    assert not estimate.suspects
    assert np.isnan(estimate.residual).tolist() == [False] * 4 + [True]


def test_a_jump_that_all_sensors_share_accuses_nobody(rng):
    readings = [
        np.repeat([0.0, 100.0], [before, 1000 - before]) + rng.normal(size=1000)
        for before in (500, 500, 500, 500, 520)
    ]
    estimate = truemean.fit(Problem(FIVE), readings)
    assert (estimate.status, estimate.suspects) == ("ok", [])


def test_real_delay_noise_is_covered(data, rng):
    assert trials.delay_coverage(trials.delay_traces(data), 2000, 50, 150, rng) >= 0.9


def test_a_stuck_weather_station_is_named_as_the_pressure_moves_away(data):
    weather = trials.replay_weather(data, 1662840000, 1662852000)
    assert max(weather.errors) < 30
    assert weather.v05_far > 10
    assert (weather.v05_missed, weather.healthy_named, weather.not_ok) == (0, 0, 0)
