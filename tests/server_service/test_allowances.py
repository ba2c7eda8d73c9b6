import pytest

from server_service.allowances import Allowances
from server_service.limits import (
    ALONE_SECONDS,
    ALONE_SPEEDUP,
    BURST_SECONDS,
    BUSY_SHARE,
    BUSY_SLOWDOWN,
)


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


class Machine:
    """A server's clocks, and a light sensor that keeps the others company."""

    def __init__(self):
        self.now = self.worked = 0.0
        self.allowances = Allowances(lambda: self.worked)

    def run(self, seconds, busy):
        for _ in range(round(100 * seconds)):
            self.now, self.worked = self.now + 0.01, self.worked + 0.01 * busy
            self.allowances.spend("light", 1e-4, self.now)

    def price(self, sensor, **how):
        """The wait that a second's allowance costs a sensor that has spent nothing."""
        self.allowances.spend(sensor, 1, self.now, **how)
        return self.allowances.wait(sensor, self.now) + BURST_SECONDS


def test_a_busy_server_slows_those_who_ask_much_and_then_recovers():
    machine = Machine()
    machine.run(5, busy=0.9 * BUSY_SHARE)
    assert machine.price("before") == pytest.approx(1)
    machine.run(0.2, busy=1)
    assert machine.price("during") == pytest.approx(BUSY_SLOWDOWN)
    assert machine.price("parser", timed=True) == pytest.approx(1)
    machine.run(5, busy=1)
    assert machine.allowances.wait("light", machine.now) == 0
    machine.run(0.5, busy=0)
    assert machine.price("in a pause") > BUSY_SLOWDOWN / 2
    machine.run(5, busy=0)
    assert machine.price("after") == pytest.approx(1)


@pytest.mark.parametrize("capacity", [0.2, 0.5, 1])
def test_a_flood_gets_about_the_busy_share_of_a_slow_or_a_fast_machine(capacity):
    """`capacity` is how much of one allowance the machine could serve."""
    machine = Machine()
    for _ in range(2_000):
        machine.run(0.01, busy=min(1 / machine.allowances.load.slowdown / capacity, 1))
    assert 0.7 * BUSY_SHARE < machine.worked / machine.now < 1.2 * BUSY_SHARE
