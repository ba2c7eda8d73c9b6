import pytest

from server_service.limits import BURST_SECONDS, Allowance


def test_a_burst_is_free_and_what_goes_beyond_it_is_waited_for():
    allowance = Allowance()
    allowance.spend(BURST_SECONDS, now=100)
    assert allowance.wait(now=100) == 0
    allowance.spend(3, now=100)
    assert allowance.wait(now=101) == pytest.approx(2)
    assert allowance.wait(now=103) == 0


def test_a_long_silence_earns_no_more_than_a_burst():
    allowance = Allowance()
    allowance.spend(1, now=0)
    allowance.spend(BURST_SECONDS + 1, now=10_000)
    assert allowance.wait(now=10_000) == pytest.approx(1)
