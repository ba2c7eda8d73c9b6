"""Quick versions of benchmarks/accuracy.py, and the statuses."""

import numpy as np
import pytest

import truemean
from tests.support import trials
from truemean import Problem, paper

pytestmark = pytest.mark.filterwarnings("error")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("row", range(7))
@pytest.mark.parametrize("lie", ["offset", "scale", "sign-flip", "constant", "sleeper", "1e30"])
def test_a_gross_liar_is_named_and_moves_nothing(row, lie, rng):
    world = trials.paper_world()
    readings, _ = trials.attacked(world, lie, rng, [row])
    estimate = truemean.fit(world.problem, readings)
    assert (estimate.status, estimate.suspects) == ("ok", [f"p{row + 1}"])
    assert np.linalg.norm(estimate.value - world.oracle(readings, [row])[0]) < 0.1
    assert abs(estimate.residual[row]) > estimate.allowed[row]


@pytest.mark.parametrize(("errors", "most"), [(1000, 1.05), (5, 1.6)])
def test_error_and_width_stay_near_the_oracles(errors, most, rng):
    error, width = trials.against_oracle(trials.paper_world(), 0, errors, 200, rng)
    assert error <= most
    assert width <= 2.2


@pytest.mark.parametrize(
    "world",
    [trials.paper_world(), trials.gaussian_world(14, 2, 3), trials.gaussian_world(120, 4, 3)],
    ids=["m=1", "m=3", "m=3 by the local bound"],
)
@pytest.mark.trial
def test_intervals_cover_under_every_attack(world, rng):
    results = [trials.coverage(world, lie, 12, rng) for lie in [*trials.LIES, "adaptive"]]
    covered, accused = np.mean(results, axis=0)
    assert covered >= 0.95
    assert accused <= 0.01


@pytest.mark.trial
def test_polling_does_not_accuse_the_honest(rng):
    assert not any(trials.ever_accused(trials.paper_world(), 2000, rng) for _ in range(10))


@pytest.mark.parametrize(("height", "liars"), [(7, 1), (12, 3), (200, 3)])
def test_one_liar_too_many_is_inconsistent(height, liars, rng):
    world = trials.gaussian_world(height, 2, liars)
    readings = world.honest(rng)
    for row in range(liars + 1):
        readings[row] += rng.uniform(50, 100)
    estimate = truemean.fit(world.problem, readings)
    assert (estimate.status, estimate.suspects) == ("inconsistent", [])
    assert np.isnan(estimate.low).all()
    assert not estimate.protected.any()
    assert estimate.doubtful == list(world.problem.sensors[: liars + 1])
    assert np.all(np.abs(estimate.value - world.truth) < 4 * estimate.error)


@pytest.mark.parametrize("row", range(5))
def test_a_protected_unknown_is_right_where_the_recovery_condition_fails(row, rng):
    world = trials.World(Problem(paper.PARTIAL_RECOVERY), np.array([3.0, 4.0]))
    estimate = truemean.fit(world.problem, trials.attacked(world, "offset", rng, [row])[0])
    assert (estimate.status, estimate.protected.tolist()) == ("degraded", [True, False])
    assert estimate.value[0] == pytest.approx(3, abs=0.2)
    assert world.covered(estimate)
    # Either of the last two rows could explain a disagreement between them.
    assert estimate.suspects == ([f"s{row + 1}"] if row < 3 else [])


def test_the_guarantee_covers_only_the_sensors_heard_from(rng):
    readings = [rng.normal(size=50), rng.normal(size=50), []]
    estimate = truemean.fit(Problem(np.ones((3, 1))), readings)
    assert (estimate.status, estimate.protected.tolist()) == ("degraded", [False])
    assert "nothing from s3" in estimate.reason


def test_an_unknown_that_one_sensor_alone_sees_has_no_interval():
    estimate = truemean.fit(Problem([[1, 0]] * 3 + [[0, 1]], sigma=1), [5, 5, 5, 9])
    assert estimate.value == pytest.approx([5, 9])
    assert np.isnan(estimate.high).tolist() == [False, True]


@pytest.mark.parametrize("heard", [1, 2])
def test_the_first_sensors_to_speak_are_not_accused(heard):
    estimate = truemean.fit(Problem(np.ones((5, 1)), 2, sigma=1), [20] * heard + [[]] * (5 - heard))
    assert (estimate.status, estimate.suspects) == ("degraded", [])
    assert np.isnan(estimate.low).all()


def test_one_sleeper_too_many_is_inconsistent(rng):
    world = trials.paper_world()
    readings = world.honest(rng)
    readings[6][200:] += 500
    readings[1][200:] -= 900
    assert truemean.fit(world.problem, readings).status == "inconsistent"


def test_it_waits_while_the_noise_is_unknown():
    estimate = truemean.fit(Problem(np.eye(2), max_liars=0), [1.5, 2.5])
    assert estimate.status == "waiting"
    assert "sigma" in estimate.reason


@pytest.mark.parametrize("name", ["abilene", "ieee14", "ieee118"])
def test_no_single_liar_moves_a_protected_unknown(data, name, rng):
    world = trials.public_world(data, name)
    rows = rng.choice(len(world.means), 6, replace=False)
    worst, covered = trials.worst_move(world, rows, (6, 1e6), rng)
    assert worst < 6
    assert covered >= 0.9
