"""The benchmarks of durability, in short: real servers, workers and PostgreSQL."""

import pytest

from benchmarks import crashes, growth, replicas
from tests.support.server import Server
from truemean import Problem
from truemean.files import problem_file

pytestmark = [pytest.mark.timeout(600), pytest.mark.trial]


@pytest.fixture
def saved(tmp_path):
    return problem_file.save(Problem([[1.0], [2.0]], 0, horizon=1000), tmp_path)


@pytest.fixture
def server(saved, tmp_path):
    with Server(saved, tmp_path / "state") as running:
        yield running


def test_killing_the_server_loses_and_doubles_nothing(server):
    tally = crashes.kill_server(server, kills=2)
    assert not tally.errors(server)
    tally.add("s1", [0.0])
    assert list(tally.errors(server)) == ["s1"]


def test_killing_a_spooling_worker_loses_and_doubles_nothing(server, tmp_path):
    tally, _ = crashes.kill_spooling_worker(server, tmp_path / "spool", kills=3)
    assert not tally.errors(server)


def test_replicas_outlive_each_other_and_the_database(saved, postgres):
    url = postgres.database()
    with Server(saved, url) as first, Server(saved, url) as second:
        tally = replicas.mishaps([first, second], postgres, means=[5, 10], rounds=1)
        assert not tally.errors(first) and not tally.errors(second)
        assert replicas.disagreement([first, second], tally.counts.total()) < 1e-9


def test_ten_times_the_measurements_take_no_more_room(server):
    few, many = growth.footprints(server, [10**6, 10**7])
    assert many.memory - few.memory < 36e6  # half of what the values alone would take
    assert many.database < 500e3 and many.log < 2e6
