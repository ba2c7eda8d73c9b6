import os
import socket

import numpy as np
import pytest

from tests.support.server import wait_for
from tests.support.worker import take
from truemean.errors import InputError
from worker_service.sources import ping
from worker_service.sources.ping import IcmpPing, TcpPing
from worker_service.sources.polled import Schedule

QUICK = Schedule(every=0.001, timeout=0.05)


def is_round_trip(reading):
    return isinstance(reading, float) and reading > 0


@pytest.fixture
def icmp():
    try:
        return IcmpPing("127.0.0.1", QUICK)
    except InputError as error:
        return (pytest.fail if os.environ.get("TRUEMEAN_NO_SKIPS") else pytest.skip)(str(error))


def test_tcp_through_a_closed_port_and_dropped_handshakes():
    with socket.socket() as listener:
        listener.bind(("127.0.0.1", 0))
        stream = TcpPing(f"localhost:{listener.getsockname()[1]}", QUICK).read()
        wait_for(lambda: take(stream, 1) == ["Connection refused"])
        listener.listen(1)
        wait_for(lambda: is_round_trip(*take(stream, 1)))
        # With its queue full, the system drops further handshakes as a network would.
        wait_for(lambda: take(stream, 1) == ["no answer within 0.05 s"])
        listener.listen(128)
        wait_for(lambda: is_round_trip(*take(stream, 1)))


def test_a_resent_handshake_is_not_taken_for_a_round_trip():
    with socket.create_server(("127.0.0.1", 0), backlog=0) as listener:
        address = listener.getsockname()
        with socket.create_connection(address):
            stream = TcpPing(f"127.0.0.1:{address[1]}", Schedule(timeout=10)).read()
            assert take(stream, 1) == ["no answer within 0.9 s"]


def test_icmp_times_an_echo_from_loopback(icmp):
    stream = icmp.read()
    wait_for(lambda: is_round_trip(*take(stream, 1)))


def test_with_30_percent_of_probes_lost_the_mean_is_unbiased(icmp, monkeypatch):
    """Real echoes, on a clock that moves only by the delays that the path adds."""
    rng, delays, real_socket = np.random.default_rng(0), [], ping._icmp_socket

    class Path(socket.socket):
        def send(self, packet):
            self.lost, delay = rng.random() < 0.3, rng.gamma(4, 5)
            if not self.lost:
                delays.append(delay)
                super().send(packet)

        def settimeout(self, _):
            super().settimeout(0.001 if self.lost else 60)

    class Clock:
        def perf_counter():
            return sum(delays) / 1000

    monkeypatch.setattr(ping, "_icmp_socket", lambda af: Path(fileno=real_socket(af).detach()))
    monkeypatch.setattr(ping, "time", Clock)
    icmp.schedule = Schedule(every=0.001, timeout=60)
    readings = take(icmp.read(), 200)
    round_trips = [reading for reading in readings if isinstance(reading, float)]
    assert 40 < len(readings) - len(round_trips) < 80
    assert round_trips == pytest.approx(delays)
    assert np.mean(round_trips) == pytest.approx(20, abs=3 * 10 / len(round_trips) ** 0.5)
