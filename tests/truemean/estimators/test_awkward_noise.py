"""Weights and margins have no units and no bias."""

import numpy as np
import pytest

from tests.support import networks, trials
from truemean import Problem, fit

pytestmark = pytest.mark.filterwarnings("error")
FIVE, TWO_GROUPS = np.ones((5, 1)), np.repeat(np.eye(2), 5, axis=0)


@pytest.fixture
def rng():
    return np.random.default_rng(0)


def holds(estimate, truth):
    return estimate.status == "ok" and np.all((estimate.low <= truth) & (truth <= estimate.high))


def test_skewed_noise_does_not_bias_the_weights(rng):
    outside, unbounded, accused = networks.many_alike(lambda: rng.exponential(size=100) - 1, 60)
    assert (outside <= 0.1, unbounded, accused) == (True, 0, 0)


def test_nor_does_real_delay_noise(data, rng):
    traces = trials.delay_traces(data)
    outside, unbounded, accused = networks.many_alike(
        lambda: rng.choice(traces[rng.integers(6)], 100), 40
    )
    assert (outside <= 0.1, unbounded, accused) == (True, 0, 0)


@pytest.mark.parametrize("liar", [0, 5])
@pytest.mark.parametrize("times", [1e5, 1e8])
def test_a_far_more_precise_group_and_a_liar_that_claims_more_still(times, liar, rng):
    readings = np.repeat([[3.0], [7.0]], 5, axis=0) + rng.normal(size=(10, 50)) / np.repeat(
        [[times], [1]], 5, axis=0
    )
    readings[liar] = 30 + 1e-11 * rng.normal(size=50)
    estimate = fit(Problem(TWO_GROUPS), readings)
    assert holds(estimate, [3, 7])
    assert estimate.suspects == [f"s{liar + 1}"]
    assert np.all((estimate.high - estimate.low) * [times, 1] < 1)


def test_a_tiny_unknown_beside_a_huge_one_keeps_its_digits(rng):
    readings = np.vstack([rng.normal(1e-6, 1e-9, (5, 100)), rng.normal(1e9, 1, (5, 100))])
    estimate = fit(Problem(TWO_GROUPS), readings)
    assert holds(estimate, [1e-6, 1e9])
    assert estimate.high[0] - estimate.low[0] < 1e-9


@pytest.mark.parametrize(("count", "width"), [(50, 0.15), (20_000, 0.003)])
def test_exact_counts_of_a_rare_event_get_a_narrow_interval_that_holds(count, width, rng):
    runs = [fit(Problem(FIVE, resolution=0), rng.random((5, count)) < 0.01) for _ in range(30)]
    assert np.mean([holds(run, 0.01) for run in runs]) >= 0.9
    assert max(run.high[0] - run.low[0] for run in runs) < width
    assert not any(run.suspects for run in runs)


@pytest.mark.parametrize("resolution", [None, [1, 1, 1, 1, 0.01]])
def test_integer_sensors_at_zero_do_not_accuse_a_finer_one(resolution, rng):
    readings = [*np.zeros((4, 500)), rng.normal(0.3, 0.01, 500)]
    estimate = fit(Problem(FIVE, resolution=resolution), readings)
    assert holds(estimate, 0.3)
    assert not estimate.suspects
    assert holds(fit(Problem(FIVE), np.zeros((5, 500))), 0.4)


def test_a_liars_two_close_readings_lend_nobody_a_variance(rng):
    for _ in range(50):
        readings = [rng.normal(size=2), rng.normal() + np.array([0, 1e-6]), *rng.normal(size=4)]
        estimate = fit(Problem(np.ones((6, 1))), readings)
        assert (estimate.status, set(estimate.suspects) <= {"s2"}) == ("ok", True)


@pytest.mark.trial
def test_one_far_noisier_sensor_with_two_readings_gets_nobody_accused(rng):
    scales = np.array([[1000], [1], [1], [1], [1]])
    runs = [fit(Problem(FIVE), scales * rng.normal(size=(5, 2))) for _ in range(200)]
    assert sum(bool(run.suspects) or run.status != "ok" for run in runs) <= 2


@pytest.mark.parametrize("height", [3, 30, 1000])
def test_liars_on_a_slow_ramp_cost_little(height, rng):
    assert networks.slow_ramp(trials.gaussian_world(200, 10, 3), height, 5, rng) < 1.15


@pytest.mark.parametrize("size", [20, 1e6])
def test_a_quarter_in_league_with_one_reading_each_move_nothing(size, rng):
    for _ in range(4):
        matrix, readings = rng.normal(size=(60, 2)), rng.normal(size=60)
        liars = np.argsort(-np.abs(matrix[:, 0]))[:15]
        readings[liars] += size * matrix[liars, 0]
        estimate = fit(Problem(matrix, 15), readings)
        assert holds(estimate, 0)
        assert np.abs(estimate.value).max() < 1.5


@pytest.mark.parametrize("own_noise", [0, 0.5])
@pytest.mark.parametrize(("height", "width", "liars"), [(5, 1, 1), (20, 3, 1), (100, 3, 3)])
def test_a_draw_that_all_sensors_share_is_covered(height, width, liars, own_noise, rng):
    world = trials.gaussian_world(height, width, liars)
    covered, error = networks.shared_draw(world, 40, rng, own_noise)
    assert covered >= 0.85  # 95% in the long run; benchmarks/moving.py has that
    assert error <= 1.1


@pytest.mark.parametrize(("level", "gains", "suspects"), [(200, 1.09, []), (8, 0, ["s4"])])
def test_a_relative_tolerance_suits_both_smoke_and_clean_air(level, gains, suspects, rng):
    readings = (level + 2 * rng.normal(size=(4, 200))) * np.array([[0.92], [0.98], [1.04], [gains]])
    estimate = fit(Problem(np.ones((4, 1)), tolerance=2, relative_tolerance=0.1), readings)
    assert holds(estimate, level)
    assert estimate.suspects == suspects
    assert estimate.value == pytest.approx([level], rel=0.05)


def test_a_step_with_few_readings_is_called_moving_and_accuses_nobody():
    readings = [[21.4, 24.5], [21.6, 24.5], [21.5, 24.5], [21.5]]
    estimate = fit(Problem(np.ones((4, 1)), sigma=0.2), readings)
    assert (estimate.moving, estimate.suspects) == (True, [])
    assert not fit(Problem(np.ones((4, 1)), sigma=0.2), [[21.4, 21.5]] * 4).moving
