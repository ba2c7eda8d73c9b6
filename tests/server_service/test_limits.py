import pytest

from server_service.limits import ALONE_SECONDS, ALONE_SPEEDUP, BURST_SECONDS, Allowances


def in_company(now):
    allowances = Allowances()
    allowances.spend("other", 0, now)
    return allowances


def test_a_burst_is_free_and_what_goes_beyond_it_is_waited_for():
    allowances = in_company(now=100)
    allowances.spend("busy", BURST_SECONDS, now=100)
    assert allowances.wait("busy", now=100) == 0
    allowances.spend("busy", 3, now=100)
    assert allowances.wait("busy", now=101) == pytest.approx(2)
    assert allowances.wait("busy", now=103) == 0
    assert allowances.wait("other", now=100) == 0


def test_a_long_silence_earns_no_more_than_a_burst():
    allowances = Allowances()
    allowances.spend("busy", 1, now=0)
    allowances.spend("other", 0, now=10_000)
    allowances.spend("busy", BURST_SECONDS + 1, now=10_000)
    assert allowances.wait("busy", now=10_000) == pytest.approx(1)


def test_a_sensor_goes_faster_only_while_it_is_alone():
    allowances, later = in_company(now=0), 2 * ALONE_SECONDS
    allowances.spend("busy", ALONE_SPEEDUP * BURST_SECONDS, later)
    assert allowances.wait("busy", later) == pytest.approx(0)
    allowances.spend("other", 0, later)
    allowances.spend("busy", 1, later)
    allowances.spend("busy", 1, later)
    assert allowances.wait("busy", later) == pytest.approx(2)
