"""On a large problem, the comparison of blocks is skipped only while it could find nothing."""

from importlib import import_module
from unittest.mock import Mock

import numpy as np
import pytest
from scipy import sparse

from truemean import Problem
from truemean.estimators import regression
from truemean.estimators.blocks import blocks_of
from truemean.estimators.robust import Robust, robust
from truemean.estimators.scope import scope_of
from truemean.statistics import Statistics
from truemean.windows.timeline import Timeline

SENSORS, UNKNOWNS = 200, 10


class World:
    """A reading a second from every sensor, and one estimator that is asked again and again."""

    def __init__(self, seed):
        self.rng = np.random.default_rng(seed)
        self.problem = Problem(sparse.random_array((SENSORS, UNKNOWNS), density=0.5, rng=self.rng))
        self.statistics = Statistics.empty(SENSORS, timeline=Timeline.empty(SENSORS, None))
        self.running, self.now = Robust(), 1.8e9

    def run(self, seconds, shift=0, sensors=SENSORS):
        for _ in range(seconds):
            self.now += 1
            values = shift + self.rng.normal(size=SENSORS)
            self.statistics.add(np.arange(sensors), values[:sensors], self.now)
        return self.running(self.problem, self.statistics, self.now)

    def afresh(self):
        return robust(self.problem, self.statistics, self.now)


@pytest.fixture
def comparisons(monkeypatch):
    """Makes every problem count as large, and counts the comparisons."""
    monkeypatch.setattr(regression, "_MOST_FOR_SVD", 0)
    counted = Mock(wraps=blocks_of)
    monkeypatch.setattr(import_module("truemean.estimators.robust"), "blocks_of", counted)
    return counted


@pytest.fixture(params=range(2))
def world(request, comparisons):
    world = World(request.param)
    assert world.run(400).status == "ok"
    return world


def test_more_of_the_same_is_seldom_compared_but_not_never(world, comparisons):
    for _ in range(30):
        estimate = world.run(4)
        assert (estimate.status, estimate.suspects, estimate.moving) == ("ok", [], False)
    assert 3 <= comparisons.call_count <= 10
    fresh = world.afresh()
    assert estimate.high - estimate.low == pytest.approx(fresh.high - fresh.low, rel=0.2)


@pytest.mark.parametrize("lie", [20, 1e6])
def test_nothing_is_skipped_from_when_a_sensor_turns_bad_until_it_is_named(world, comparisons, lie):
    for solves in range(2, 25):
        suspects = world.run(4, lie * (np.arange(SENSORS) == 7)).suspects
        assert comparisons.call_count == solves
    assert suspects == ["s8"]


def test_a_movement_that_no_one_sensor_shows_ends_it(world):
    shift = world.problem.design @ np.full(UNKNOWNS, 0.2)
    while not world.afresh().moving:
        estimate = world.run(4, shift)
        assert world.now < 1.8e9 + 500
    assert estimate.moving


def test_blocks_in_which_too_few_sensors_spoke_are_left_out():
    world = World(0)
    world.run(200, sensors=UNKNOWNS - 2)
    world.run(200)
    scope = scope_of(world.problem, np.ones(SENSORS, dtype=bool))
    blocks = blocks_of(scope, UNKNOWNS, world.statistics, world.now)
    assert np.isfinite(blocks.means).all()
