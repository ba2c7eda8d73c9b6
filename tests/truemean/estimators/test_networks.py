"""Many faults, hosts and laws. These are quick versions of benchmarks/networks.py."""

import numpy as np
import pytest

import truemean
from tests.support import networks, trials
from truemean import InputError, Problem
from truemean.sensor_report import sensor_reports
from truemean.statistics import Statistics

pytestmark = pytest.mark.filterwarnings("error")
BALANCE = {
    "matrix": [*np.repeat(np.eye(3), 2, axis=0), [1, -1, -1]],
    "sensors": ["i1", "i2", "p1", "p2", "q1", "q2", "law"],
    "sigma": 1,
}


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("share", [0.01, 0.05])
def test_bad_meters_are_found_as_well_as_by_the_largest_residual_test(data, share, rng):
    world = networks.grid(data, max_faults="10%")
    _, methods, bounded, covered = networks.bad_meters(world, share, 3, rng)
    found, false, error = methods.pop("truemean")
    assert all(found >= theirs[0] and false <= theirs[1] for theirs in methods.values())
    assert error <= 1.15
    assert (bounded >= 0.9, covered) == (True, 1)


def test_too_many_faults_are_explained_and_max_faults_is_suggested(data, rng):
    world = networks.grid(data)
    readings, bad = world.means + networks.SIGMA * rng.normal(size=490), [3, 77, 150, 260, 400]
    readings[bad] += 1
    estimate = truemean.fit(world.problem, readings)
    assert (estimate.status, estimate.suspects) == ("inconsistent", [])
    assert estimate.doubtful == [world.problem.sensors[row] for row in bad]
    assert "max_faults to 5" in estimate.reason
    assert "tolerance of" not in estimate.reason
    assert not estimate.protected.any()
    assert np.all(np.abs(estimate.value - world.truth) < 5 * estimate.error)


@pytest.mark.parametrize("name", ["ieee14", "ieee118", "abilene", "geant", "germany50"])
def test_three_liars_leave_every_protected_unknown_an_interval(data, name, rng):
    world = networks.with_liars(trials.public_world(data, name), 3)
    protected, bounded, width = networks.honest_widths(world, rng)
    assert protected == bounded > 0
    assert width <= 6
    inconsistent, outside, accused = networks.league(world, 4, rng)
    assert (inconsistent, accused) == (0, 0)
    assert outside <= 1


@pytest.mark.parametrize("lie", [lambda y: y + 3, lambda y: y * 1.2], ids=["offset", "gain"])
def test_a_lying_prober_is_named_and_every_link_stays_right(data, lie, rng):
    world = networks.probed_from_both_ends(data, "geant")
    hosts = sorted(set(world.problem.hosts))
    named, right = np.mean([networks.lying_prober(world, host, lie, rng) for host in hosts], axis=0)
    assert named == 1
    assert right >= 0.9


def test_only_the_wrong_sensors_of_a_suspect_host_are_suspects():
    problem = Problem(np.ones((7, 1)), sigma=1, hosts=[*"aaabbcd"])
    estimate = truemean.fit(problem, [50, 0.5, -70, 0, 1, -1, 0])
    assert (estimate.suspects, estimate.suspect_hosts) == (["s1", "s3"], ["a"])
    assert estimate.value == pytest.approx([0])


@pytest.mark.parametrize("estimator", ["robust", "l1", "least-squares"])
def test_the_flows_balance_exactly(estimator):
    problem = Problem(**BALANCE, equals={"law": 0})
    estimate = truemean.fit(problem, [101, 101.4, 59, 59.6, 39, 39.2, 0], estimator)
    assert (estimate.status, estimate.suspects, estimate.measurements) == ("ok", [], 6)
    assert estimate.value @ [1, -1, -1] == pytest.approx(0, abs=1e-12)


def test_a_law_convicts_a_sensor_and_is_never_blamed_itself():
    problem = Problem(**BALANCE, equals={"law": 7})
    estimate = truemean.fit(problem, [107, 107, 60, 90, 40, 40, []])
    assert (estimate.suspects, estimate.value) == (["p2"], pytest.approx([107, 60, 40]))
    estimate = truemean.fit(problem, [107, 107, 50, 50, 40, 40, []])
    assert estimate.status == "inconsistent"
    assert "law" not in estimate.doubtful
    assert estimate.value @ [1, -1, -1] == pytest.approx(7)


def test_laws_that_contradict_each_other_are_refused():
    with pytest.raises(InputError, match="contradict"):
        Problem([[1, 0], [0, 1], [1, 1], [2, 2]], equals={"s3": 1, "s4": 3})


def test_a_disagreement_that_convicts_nobody_leaves_both_doubtful():
    problem = Problem([[1, 0]] * 3 + [[0, 1]] * 2, sigma=1)
    estimate = truemean.fit(problem, [0, 0, 0, 10, 50])
    assert (estimate.suspects, estimate.doubtful) == ([], ["s4", "s5"])


def test_a_sensor_that_nothing_can_check_is_flagged_and_has_no_allowance():
    problem, statistics = Problem([[1, 0]] * 3 + [[0, 1]], sigma=1), Statistics.empty(4)
    statistics.add(np.arange(4), np.array([5.0, 5, 5, 9]))
    reports = sensor_reports(problem, statistics, truemean.fit(problem, [5, 5, 5, 9]), 0)
    assert [report.flag for report in reports] == [None, None, None, "unchecked"]
    assert reports[3].allowed is None


@pytest.mark.parametrize("seed", range(40))
def test_neither_the_order_of_rows_nor_any_unit_changes_the_verdict(seed):
    rng = np.random.default_rng(seed)
    height, width, liars = [(8, 2, 1), (14, 3, 2), (90, 5, 3)][seed % 3]
    matrix = rng.normal(size=(height, width)) * (rng.random((height, width)) < 0.7)
    noise = 10 ** rng.uniform(-0.5, 0.5, height)
    readings = (matrix @ rng.normal(size=width))[:, None]
    readings = readings + noise[:, None] * rng.normal(size=(height, rng.choice([12, 100])))
    wrong = rng.choice(height, rng.integers(liars + 2), replace=False)
    readings[wrong] += rng.choice([0.5, 2, 10, 1e4], (len(wrong), 1))
    names, declared = np.array([f"s{row}" for row in range(height)]), seed % 2

    def verdict(order, rows, columns):
        scaled, sigma = (
            rows[:, None] * matrix * columns,
            (rows * noise)[order] if declared else None,
        )
        problem = Problem(scaled[order], liars, sensors=names[order], sigma=sigma)
        estimate = truemean.fit(problem, (rows[:, None] * readings)[order])
        return estimate.status, sorted(estimate.suspects)

    units = [10 ** rng.uniform(-6, 6, n) * rng.choice([-1, 1], n) for n in (height, width)]
    plain = verdict(np.arange(height), np.ones(height), np.ones(width))
    assert verdict(rng.permutation(height), np.abs(units[0]), units[1]) == plain
