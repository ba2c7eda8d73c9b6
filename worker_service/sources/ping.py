"""Round-trip times to a host, in milliseconds. A lost probe is no reading."""

import os
import socket
import struct
import sys
import time
from dataclasses import replace
from typing import Any

from truemean.errors import InputError
from worker_service.channel import split_address
from worker_service.sources import Readings
from worker_service.sources.kinds import Kind, alone
from worker_service.sources.polled import TIMED, Polled, Schedule

# The system resends a lost SYN after a second, and that wait would pass for a round trip.
_BEFORE_RESENDING_SECONDS = 0.9


class TcpPing(Polled):
    """Times the handshake of a TCP connection. It needs an open port, and no privilege."""

    def __init__(self, address: str, schedule: Schedule) -> None:
        timeout = min(schedule.timeout, _BEFORE_RESENDING_SECONDS)
        super().__init__(address, replace(schedule, timeout=timeout))
        self._host, self._port = split_address(address)

    def poll(self) -> Readings:
        *others, last = _resolve(self._host, self._port)
        for family, address in others:  # "localhost" may be ::1 first, and the port on 127.0.0.1
            try:
                return self._connect(family, address)
            except ConnectionRefusedError:
                continue
        return self._connect(*last)

    def _connect(self, family: int, address: Any) -> Readings:
        with socket.socket(family, socket.SOCK_STREAM) as probe:
            probe.settimeout(self.schedule.timeout)
            start = time.perf_counter()
            probe.connect(address)
            return [1000 * (time.perf_counter() - start)]


class IcmpPing(Polled):
    """Times an ICMP echo."""

    def __init__(self, host: str, schedule: Schedule) -> None:
        super().__init__(host, schedule)
        if sys.platform == "win32":
            raise InputError("--ping does not work on Windows. Use --tcp-ping.")
        try:
            _icmp_socket(socket.AF_INET).close()
        except PermissionError:
            raise InputError(
                "This user may not send ICMP. Allow its group in the sysctl "
                "net.ipv4.ping_group_range, or use --tcp-ping."
            ) from None

    def poll(self) -> Readings:
        family, address = _resolve(self.name, 0)[0]
        request, reply = (8, 0) if family == socket.AF_INET else (128, 129)
        payload = os.urandom(16)  # tells this probe's echo from a late one, and from others'
        with _icmp_socket(family) as probe:
            probe.connect(address)
            packet = _echo(request, payload)
            start = time.perf_counter()
            probe.send(packet)
            while (left := start + self.schedule.timeout - time.perf_counter()) > 0:
                probe.settimeout(left)
                answer = probe.recv(1500)[-len(packet) :]  # an IP header may come before it
                if answer[0] == reply and answer.endswith(payload):
                    return [1000 * (time.perf_counter() - start)]
        raise self.too_late()


def _resolve(host: str, port: int) -> list[tuple[int, Any]]:
    """Look the host up before the stopwatch starts."""
    try:
        found = socket.getaddrinfo(host, port, type=socket.SOCK_STREAM)
    except UnicodeError:
        raise InputError(f"{host!r} is no host name.") from None
    return [(family, address) for family, *_, address in found]


def _icmp_socket(family: int) -> socket.socket:
    protocol = socket.IPPROTO_ICMP if family == socket.AF_INET else socket.IPPROTO_ICMPV6
    try:
        return socket.socket(family, socket.SOCK_DGRAM, protocol)
    except PermissionError:
        return socket.socket(family, socket.SOCK_RAW, protocol)


def _echo(kind: int, payload: bytes) -> bytes:
    """An echo request, with the checksum of RFC 1071."""
    body = payload[:2] + b"\0\1" + payload  # an identifier, and the sequence number 1
    total = (kind << 8) + sum(word for (word,) in struct.iter_unpack("!H", body))
    return struct.pack("!BBH", kind, 0, -total % 0xFFFF) + body


KINDS = [
    Kind(
        "--ping HOST",
        "Time ICMP echoes, in ms.",
        alone(lambda settings: IcmpPing(settings["ping"], Schedule.of(settings))),
        takes=TIMED,
    ),
    Kind(
        "--tcp-ping HOST:PORT",
        "Time TCP connects, in ms.",
        alone(lambda settings: TcpPing(settings["tcp_ping"], Schedule.of(settings))),
        takes=TIMED,
    ),
]
