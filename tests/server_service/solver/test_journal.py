"""A tracker that starts afresh neither doubles a stored incident nor drops one."""

import numpy as np

from server_service.solver.journal import Journal
from truemean import Problem
from truemean.tracking.incidents import Incident

PROBLEM = Problem(np.ones((3, 1)), sensors="abc")
ALL, NOT_A = np.ones(3), np.array([0, 1, 1])


def test_an_incident_found_again_keeps_its_stored_start():
    journal = Journal(PROBLEM, [Incident("a", "offset", 5, 6, size=2)], 100)
    again = Incident("a", "offset", 100, 101, size=2)
    journal.update([again], 100, ALL)
    assert (journal.ongoing, journal.unwritten) == ([Incident("a", "offset", 5, 6, size=2)], [])
    again.until = 120
    journal.update([], 121, ALL)
    assert (journal.ongoing, journal.unwritten) == ([], [Incident("a", "offset", 5, 6, 120, 2)])


def test_a_dead_sensors_silence_lasts_until_it_reports():
    journal = Journal(PROBLEM, [Incident("a", "silent", 5, 20)], 100)
    for since in range(100, 200):
        journal.update([], since, NOT_A)
    assert len(journal.ongoing) == 1
    journal.update([], 200, ALL)
    assert (journal.ongoing, journal.unwritten) == ([], [Incident("a", "silent", 5, 20, 200)])


def test_a_lie_that_is_not_found_again_ends_once_the_longest_span_has_passed():
    journal = Journal(
        PROBLEM, [Incident("a", "offset", 5, 6), Incident("gone", "stuck", 1, 2)], 100
    )
    for since in range(100, 131):
        journal.update([], since, ALL)
    assert [each.sensor for each in journal.ongoing] == ["a"]
    journal.update([], 131, ALL)
    assert [(each.sensor, each.until) for each in journal.unwritten] == [("gone", 100), ("a", 100)]


def test_an_open_incident_ends_when_its_readings_are_forgotten():
    journal = Journal(PROBLEM, [Incident(name, "offset", 5, 6) for name in "abc"], 100)
    journal.end_forgotten(np.array([1, 99, np.inf]), 100)
    assert [each.sensor for each in journal.ongoing] == ["a"]
    assert journal.unwritten == [Incident(name, "offset", 5, 6, 100) for name in "bc"]
