import math

import numpy as np
import pytest
from scipy import stats

from truemean.errors import InputError
from worker_service.simulation import Plan, Simulation


def acted(plan, until):
    """The times and values of a plan's readings, taken one by one."""
    simulation, times, values = Simulation(plan), [], []
    while simulation.due < until:
        times.append(simulation.due)
        values += simulation.take(simulation.due).tolist()
    return np.array(times), np.array(values)


def test_an_honest_sensor_is_gaussian_with_random_gaps():
    times, values = acted(Plan(mean=5, noise=2, rate=20, seed=0), until=100)
    assert stats.kstest(values, "norm", (5, 2)).pvalue > 0.001
    assert stats.kstest(np.diff(times), "expon", (0, 1 / 20)).pvalue > 0.001


def test_a_seed_fixes_the_readings_however_they_are_collected():
    plan = Plan(mean=5, seed=0, count=200, attack="noise")
    simulation, at_once = Simulation(plan), []
    while simulation.due < math.inf:
        at_once += simulation.take(1e9).tolist()
    assert len(at_once) == 200
    assert at_once == acted(plan, until=math.inf)[1].tolist()


def test_a_flood_starts_with_its_lie():
    times, values = acted(Plan(mean=0, rate=5, seed=0, attack="flood", attack_delay=40), until=44)
    assert np.array_equal(values > 500, times >= 40)
    assert (times < 40).sum() / 40 == pytest.approx(5, rel=0.25)
    assert (times >= 40).sum() / 4 == pytest.approx(500, rel=0.1)


def test_silence_sends_nothing():
    assert not len(acted(Plan(mean=0, attack="silence"), until=10)[1])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"mean": math.nan}, "mean must be a finite number"),
        ({"mean": "5"}, "mean must be a finite number"),
        ({"rate": 0}, "above zero"),
        ({"noise": -1}, "zero or more"),
        ({"seed": 1.5}, "whole number"),
        ({"attack_size": 3}, "needs an attack"),
    ],
)
def test_a_bad_plan_is_refused(settings, message):
    with pytest.raises(InputError, match=message):
        Plan(**{"mean": 0, **settings})
